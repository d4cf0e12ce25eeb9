"""One measured figure, as every benchmark reports it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    measured: str
    target: str = ""
    met: bool | None = None  # None for a baseline, or a figure that has no target

    def __str__(self) -> str:
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        return f"  {self.what:<58} {self.measured:<30} {self.target:<18} {verdict}".rstrip()
