"""A scenario: a pack, and a script of what is done to it."""

from dataclasses import dataclass, field

from cellguard_tools.sim.cell import Cell
from cellguard_tools.sim.circuit import Path
from cellguard_tools.sim.devices import Device
from cellguard_tools.sim.pack import Pack
from cellguard_tools.units import format_quantity


@dataclass(frozen=True)
class Step:
    """Plug `device` in as `name`; with no device, unplug `name`; or set the cell; or only leave a note."""

    at_us: int
    name: str = ""
    device: Device | None = None
    for_us: int | None = None  # then it is unplugged again
    cell_v: float | None = None
    note: str = ""

    def apply(self, pack: Pack) -> None:
        if self.device:
            pack.plug(self.name, self.device)
        elif self.name:
            pack.unplug(self.name)
        elif self.cell_v is not None:
            pack.set_cell(self.cell_v)

    def __str__(self) -> str:
        if self.device:
            time = f", for {format_quantity(self.for_us / 1e6, 's')}" if self.for_us else ""
            action = f"plug {self.name} ({self.device}{time})"
        elif self.cell_v is not None:
            action = f"set the cell to {format_quantity(self.cell_v, 'V')}"
        else:
            action = f"unplug {self.name}" if self.name else ""
        return ": ".join(filter(None, (action, self.note)))


@dataclass(frozen=True)
class Scenario:
    title: str = ""
    description: str = ""
    part: str = "DW01H"  # a name or a part file, used unless the caller brings another part
    cell: Cell = field(default_factory=Cell)
    path: Path = field(default_factory=Path)
    first_connection_lock: bool = False
    steps: tuple[Step, ...] = ()  # in order of time
    duration_us: int = 0
