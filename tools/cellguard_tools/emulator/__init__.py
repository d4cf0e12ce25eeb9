"""A Raspberry Pi Pico without the Pico: the stock MicroPython image on the rp2040py emulator."""
