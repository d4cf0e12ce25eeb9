"""Where the three chips differ. The addresses are those of ESP-IDF 5.5's headers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    ram: int
    timers: int
    timer_group_0: int  # group 1 follows it
    update_bit: int  # without which a watchdog takes no new setting
    alarm_routes: tuple[int, ...]  # for each core, where the interrupt watchdog's alarm goes
    alarm_line: int  # the one on which the panic handler listens
    uart: int
    usb_serial: int | None  # the USB Serial/JTAG block, where MicroPython uses it
    usb_cdc: bool
    # What `read_uv` makes of raw codes from 0 to 4095 at 11 dB, in equal steps: typical shapes, in mV.
    curve_mv: tuple[int, ...]


LAYOUTS = {
    "esp32": Layout(
        ram=0x3FFB0000,
        timers=4,
        timer_group_0=0x3FF5F000,
        update_bit=0,
        alarm_routes=(0x3FF00154, 0x3FF00268),
        alarm_line=26,
        uart=0x3FF40000,
        usb_serial=None,
        usb_cdc=False,
        curve_mv=(142, 554, 967, 1379, 1792, 2204, 2600, 2910, 3130),
    ),
    "esp32s3": Layout(
        ram=0x3FC90000,
        timers=4,
        timer_group_0=0x6001F000,
        update_bit=0,
        alarm_routes=(0x600C20DC, 0x600C28DC),
        alarm_line=24,
        uart=0x60000000,
        usb_serial=None,
        usb_cdc=True,
        curve_mv=(0, 430, 855, 1275, 1690, 2095, 2480, 2830, 3100),
    ),
    "esp32c3": Layout(
        ram=0x3FC80000,
        timers=2,
        timer_group_0=0x6001F000,
        update_bit=1 << 22,
        alarm_routes=(0x600C208C,),
        alarm_line=24,
        uart=0x60000000,
        usb_serial=0x60043000,
        usb_cdc=False,
        curve_mv=(0, 354, 706, 1053, 1398, 1742, 2081, 2412, 2730),
    ),
}
