"""Count the charge that the cell gives until it is empty. Copy this to the board as main.py."""

import time

import cellguard

MS_PER_HOUR = 3_600_000

# The loop reads no file and prints nothing, so it never holds the tick up for long.
guard = cellguard.start(hang_ms=45)
try:
    given_ma_ms = 0
    before = status = guard.status()
    while "overdischarge" not in status["faults"]:
        time.sleep_ms(100)
        guard.poll()
        before, status = status, guard.status()
        given_ma_ms -= (status["current_ma"] or 0) * (status["time_ms"] - before["time_ms"])
finally:
    guard.stop()
print(f"The cell gave {given_ma_ms / MS_PER_HOUR:.2f} mAh")
