"""Run a netlist in ngspice and read back its waveforms."""

import shutil
import subprocess
import tempfile
from array import array
from dataclasses import dataclass
from pathlib import Path

from cellguard_tools.circuit.netlist import node
from cellguard_tools.errors import UserError

MISSING = "ngspice is not installed (on Debian: apt-get install ngspice)"


def installed() -> bool:
    return shutil.which("ngspice") is not None


@dataclass(frozen=True)
class Result:
    """One value for each point of the analysis, by ngspice's name for the vector."""

    vectors: dict[str, list[float]]

    def volts(self, net: str, against: str = "GND") -> list[float]:
        if net == "GND":
            return [-volts for volts in self.volts(against)]
        trace = self.vectors[f"v({node(net)})"]
        if against == "GND":
            return trace
        return [a - b for a, b in zip(trace, self.volts(against), strict=True)]

    def final_v(self, net: str, against: str = "GND") -> float:
        return self.volts(net, against)[-1]

    @property
    def charging_a(self) -> list[float]:
        return self.vectors["i(vcell)"]

    @property
    def axis(self) -> list[float]:
        """The time in seconds, or the source that a sweep moves."""
        return next(iter(self.vectors.values()))

    def crossings(self, trace: list[float], level: float) -> list[float]:
        """Every place on the axis at which a trace passes through a level."""
        steps = zip(self.axis, self.axis[1:], trace, trace[1:], strict=False)
        return [
            start + (end - start) * (level - before) / (after - before)
            for start, end, before, after in steps
            if (before < level) != (after < level)
        ]


def simulate(netlist: str) -> Result:
    if not installed():
        raise UserError(MISSING)
    with tempfile.TemporaryDirectory() as folder:
        raw = Path(folder, "result.raw")
        command = ["ngspice", "--batch", "--no-spiceinit", f"--rawfile={raw}"]
        run = subprocess.run(command, input=netlist, capture_output=True, text=True, cwd=folder, timeout=120)
        # Its last resort for an operating point is a short transient, which ends before the filters settle.
        unsound = any(words in run.stdout + run.stderr for words in ("aborted", "Transient op"))
        if run.returncode or unsound or not raw.exists():
            raise RuntimeError(f"ngspice failed:\n{run.stderr[-2000:]}")
        header, _, data = raw.read_bytes().partition(b"Binary:\n")
    names = [line.split()[1] for line in header.decode().partition("\nVariables:\n")[2].splitlines()]
    values = array("d", data)
    return Result({name: list(values[column :: len(names)]) for column, name in enumerate(names)})
