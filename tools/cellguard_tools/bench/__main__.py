import argparse
import importlib
import sys

from cellguard_tools.errors import UserError

BENCHMARKS = ("pico", "accuracy", "circuit", "simulation", "logs")


def main() -> int:
    parser = argparse.ArgumentParser(prog="make bench", description="Measure the figures in docs/figures.md.")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
    names = parser.parse_args().names or BENCHMARKS
    if strange := set(names) - set(BENCHMARKS):
        parser.error(f"no such benchmark: {', '.join(sorted(strange))}")
    all_met = True
    for name in names:
        print(name, flush=True)
        try:
            figures = importlib.import_module(f"cellguard_tools.bench.{name}").run()
        except UserError as error:
            print(f"  not measured: {error}")
            all_met = False
            continue
        print(*figures, sep="\n", flush=True)
        all_met &= bool(figures) and not any(figure.failed for figure in figures)
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
