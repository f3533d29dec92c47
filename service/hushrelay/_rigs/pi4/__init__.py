"""A Raspberry Pi 4's SPI0 and PWM0, through mapped registers. Tested on an emulator, never on a board."""
