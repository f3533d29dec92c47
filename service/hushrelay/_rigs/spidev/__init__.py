"""Any Linux board's spidev and sysfs PWM. Tested on an emulator, never on a board."""
