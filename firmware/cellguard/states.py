"""The bits of a state, and what each does to the gates."""

from cellguard.compat import const

# Event logs store these, so none ever changes its meaning.
OVERCHARGE = const(1)
OVERDISCHARGE = const(2)
DISCHARGE_OVERCURRENT = const(4)
SHORT_CIRCUIT = const(8)
CHARGE_OVERCURRENT = const(16)
ZERO_VOLT = const(32)
FIRST_CONNECTION = const(64)
ASLEEP = const(128)
SENSOR_FAULT = const(256)  # this one and the next are a board's: an IC has neither
STOPPED = const(512)  # also a protector that has had no reading yet
CHARGER_OVERVOLTAGE = const(1024)

OVERLOAD = const(DISCHARGE_OVERCURRENT | SHORT_CIRCUIT)
CHARGE_OFF = const(OVERCHARGE | CHARGE_OVERCURRENT | ZERO_VOLT | CHARGER_OVERVOLTAGE | SENSOR_FAULT | STOPPED)
DISCHARGE_OFF = const(OVERDISCHARGE | OVERLOAD | FIRST_CONNECTION | SENSOR_FAULT | STOPPED)
EITHER_OFF = const(CHARGE_OFF | DISCHARGE_OFF)

PULL_NONE = const(0)
PULL_UP = const(1)
PULL_DOWN = const(2)
