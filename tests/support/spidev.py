"""An emulator of the system calls that the spidev rig makes, and the files that it opens."""

import numpy as np
from numba import carray, cfunc

from hushrelay._rigs.linux.kernel import Kernel
from hushrelay._rigs.native import pointer
from support import bench_circuit
from support.bench_circuit import C_FUNCTION, adc_frame, drive, spend


@cfunc(C_FUNCTION)
def ioctl(_descriptor, request, argument, _unused):
    fields = carray(pointer(argument), 32, np.uint8)
    if request == 0x40016B01:
        return 0 if fields[0] == 0 else -1
    if request != 0x40206B00 or fields[16] != 2 or fields[26] != 8:
        return -1
    spend(9000)
    frame, received = adc_frame(0), carray(pointer(carray(pointer(argument), 2, np.int64)[1]), 2, np.uint8)
    received[0], received[1] = frame >> 8, frame & 0xFF
    spend(15_000)
    return 2


@cfunc(C_FUNCTION)
def pwrite(_descriptor, text, length, offset):
    duty_ns = 0
    for letter in carray(pointer(text), length - 1, np.uint8):
        duty_ns = 10 * duty_ns + letter - 48
    if offset != 0 or not 0 <= duty_ns <= 10_000:
        return -1
    spend(5000)
    drive(0, duty_ns // 20 / 500)
    spend(1000)
    return length


EMULATED = Kernel(ioctl.address, pwrite.address, bench_circuit.clock_gettime.address, bench_circuit.pause)


def device_files(folder):
    """Returns the options that name them. The PWM is as another program might have left it."""
    channel = folder / "pwmchip0" / "pwm1"
    channel.mkdir(parents=True)
    for name, text in {"duty_cycle": "9000", "period": "20000", "enable": "0", "polarity": "inversed"}.items():
        (channel / name).write_text(text)
    (folder / "spidev0.0").touch()
    return {"device": str(folder / "spidev0.0"), "pwm": str(channel)}
