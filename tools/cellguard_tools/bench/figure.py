"""One measured figure, as every benchmark reports it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    measured: str
    target: str = ""
    met: bool | None = None  # None for a baseline, or a figure that has no target
    limit: str = ""  # why the hardware cannot meet the target; a miss is then stated, and is no failure

    @property
    def failed(self) -> bool:
        return self.met is not None and not self.met and not self.limit

    def __str__(self) -> str:
        verdict = "" if self.met is None else "met" if self.met else "MISSED"
        if verdict == "MISSED" and self.limit:
            verdict = f"stated limit: {self.limit}"
        return f"  {self.what:<58} {self.measured:<30} {self.target:<18} {verdict}".rstrip()
