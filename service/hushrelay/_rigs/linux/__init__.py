"""A computer's pins: through a Pi 4's mapped registers or the kernel's drivers. Tested on emulators only."""
