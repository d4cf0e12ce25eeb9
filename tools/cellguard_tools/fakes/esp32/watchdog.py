"""A timer group's watchdog. Group 0's is ESP-IDF's task watchdog, and group 1's its interrupt watchdog."""

from collections.abc import Callable

from cellguard_tools.fakes.clock import Clock, Countdown
from cellguard_tools.fakes.memory import WORD, Block, field

_CONFIG, _FIRST_STAGE, _SECOND_STAGE, _FEED, _PROTECT = 0x48, 0x50, 0x54, 0x60, 0x64
_KEY = 0x50D83AA1
_ENABLE = 1 << 31
_INTERRUPT, _RESET_CPU, _RESET_SYSTEM = 1, 2, 3
_AS_ESP_IDF_SETS_IT = _ENABLE | _INTERRUPT << 29 | _RESET_SYSTEM << 27 | 7 << 18 | 7 << 15
_COUNT_US = 500


class Watchdog(Block):
    """Each stage runs out after its own time, and takes its action. Feeding goes back to the first."""

    def __init__(
        self, clock: Clock, update_bit: int, interrupt: Callable[[], None], reset: Callable[[str], None]
    ) -> None:
        self._update_bit = update_bit
        self._actions: dict[int, Callable[[], None]] = {
            _INTERRUPT: interrupt,
            _RESET_CPU: lambda: reset("panic"),
            _RESET_SYSTEM: lambda: reset("watchdog"),
        }
        self._countdown = Countdown(clock, self._run_out)
        self._written = {_CONFIG: 0, _FIRST_STAGE: 0, _SECOND_STAGE: 0, _PROTECT: 0}
        self._in_force = dict(self._written)
        self._stage = 0

    def configure(self, timeout_ms: int) -> None:
        """As ESP-IDF does: an interrupt, then after twice as long again a reset of the system."""
        counts = timeout_ms * 1000 // _COUNT_US
        self._written = {_CONFIG: _AS_ESP_IDF_SETS_IT, _FIRST_STAGE: counts & WORD, _PROTECT: 0}
        self._written[_SECOND_STAGE] = 2 * counts & WORD
        self._in_force = dict(self._written)

    def feed(self) -> None:
        self._stage = 0
        if self._in_force[_CONFIG] & _ENABLE:
            self._countdown.start(self._in_force[_FIRST_STAGE] * _COUNT_US)

    def stop(self) -> None:
        self._countdown.stop()

    def read(self, offset: int) -> int:
        return self._written[offset]

    def write(self, offset: int, value: int) -> None:
        if offset != _FEED and offset not in self._written:
            raise KeyError(offset)
        if offset == _PROTECT:
            self._written[offset] = value
        elif self._written[_PROTECT] != _KEY:
            return
        elif offset == _FEED:
            self.feed()
        else:
            self._written[offset] = value & ~self._update_bit if offset == _CONFIG else value
            if not self._update_bit or (offset == _CONFIG and value & self._update_bit):
                self._take_settings()

    def _take_settings(self) -> None:
        before, self._in_force = self._in_force, dict(self._written)
        if not self._in_force[_CONFIG] & _ENABLE:
            self.stop()
        elif not before[_CONFIG] & _ENABLE or before[_FIRST_STAGE] != self._in_force[_FIRST_STAGE]:
            self.feed()

    def _run_out(self) -> None:
        action = self._actions.get(field(self._in_force[_CONFIG], 29 - 2 * self._stage, 2))
        self._stage = 1 - self._stage
        self._countdown.start(max(1, self._in_force[_FIRST_STAGE + 4 * self._stage]) * _COUNT_US)
        if action:
            action()


class AlarmRoutes(Block):
    """The interrupt matrix's entries for the interrupt watchdog."""

    def __init__(self, addresses: tuple[int, ...], line: int) -> None:
        self._line = line
        self._lines = {address & 0xFFF: line for address in addresses}

    @property
    def heard(self) -> bool:
        return self._line in self._lines.values()

    def read(self, offset: int) -> int:
        return self._lines[offset]

    def write(self, offset: int, value: int) -> None:
        if offset not in self._lines:
            raise KeyError(offset)
        self._lines[offset] = value & 31
