"""The BCM2711's registers, and mapping them. Nothing is mapped before the board has been recognised."""

import ctypes
import mmap
import os
import time
from pathlib import Path
from typing import NamedTuple, Protocol

from hushrelay._errors import UserError

# Blocks, as offsets from the peripheral base.
CLOCK, GPIO, SPI, PWM = 0x101000, 0x200000, 0x204000, 0x20C000

PWMCTL, PWMDIV = 0xA0, 0xA4
CLOCK_PASSWORD, CLOCK_BUSY, CLOCK_KILL, CLOCK_ENABLE, CLOCK_PLLD = 0x5A000000, 1 << 7, 1 << 5, 1 << 4, 6

FSEL0, SET0, CLR0 = 0x00, 0x1C, 0x28
OUTPUT, ALT0 = 1, 4

SPI_CS, SPI_FIFO, SPI_CLK = 0x00, 0x04, 0x08
SPI_FLUSH, SPI_ACTIVE, SPI_DONE = 0x30, 1 << 7, 1 << 16
SPI_PINS = (9, 11)  # SDATA and SCLK; the ADC takes no data in
SPI_OUT_PIN = 10

PWM_CTL, PWM_STA, PWM_DMAC = 0x00, 0x04, 0x08
PWM_BUS_ERROR, PWM_ALL_ERRORS = 1 << 8, 0x13C
PWM_STEPS = 1250  # of a 125 MHz clock: 100 kHz
PWM_PERIOD_S = 1e-5  # of every board, through the kernel too


class Channel(NamedTuple):
    """The wiring of one relay."""

    pwm_pin: int
    select_pin: int
    chip_select: int
    range_register: int
    data_register: int
    enable_bits: int  # mark-space mode, running


CHANNELS = (Channel(13, 8, 0, 0x20, 0x24, 0x8100), Channel(12, 7, 1, 0x10, 0x14, 0x0081))

DEVICE_TREE = Path("/proc/device-tree")
_PAGE = 4096


class Registers(Protocol):
    """Blocks of registers: mapped memory, or an emulator."""

    hook: int  # 0, or a C function `int f(kind, address, value)` that jitted code calls in place of each access
    clock_gettime: int  # 0 for the C library's

    def address(self, block: int) -> int: ...
    def read(self, block: int, offset: int) -> int: ...
    def write(self, block: int, offset: int, value: int) -> None: ...
    def pause(self, duration_s: float) -> None: ...


def peripheral_base(device_tree: Path = DEVICE_TREE) -> int:
    """Raises UserError on any board but a Pi 4, Pi 400 or CM4."""
    try:
        compatible = (device_tree / "compatible").read_bytes().rstrip(b"\0").split(b"\0")
    except OSError:
        compatible = [b"a machine without a device tree"]
    if b"brcm,bcm2711" not in compatible:
        found = compatible[0].decode(errors="replace")
        raise UserError(f"mapping registers needs a Raspberry Pi 4 or CM4 (BCM2711), and this is {found}")
    try:
        ranges = (device_tree / "soc" / "ranges").read_bytes()
    except OSError as error:
        raise UserError(f"cannot read the peripherals' address from the device tree: {error.strerror}") from None
    base = int.from_bytes(ranges[4:8]) or int.from_bytes(ranges[8:12])
    if base != 0xFE000000:
        raise UserError(f"the peripherals are at {base:#x}, not 0xfe000000; remove arm_peri_high from config.txt")
    return base


class MappedRegisters:
    hook = clock_gettime = 0

    def __init__(self, device: Path, offsets: dict[int, int]) -> None:
        """Map each block from its offset in `device`, for the life of this object."""
        try:
            descriptor = os.open(device, os.O_RDWR | os.O_SYNC)
            try:
                self._pages = {block: mmap.mmap(descriptor, _PAGE, offset=at) for block, at in offsets.items()}
            finally:
                os.close(descriptor)
        except OSError as error:
            raise UserError(f"cannot map {device}: {error.strerror}; `hushrelay doctor` says what is missing") from None

    def address(self, block: int) -> int:
        return ctypes.addressof(ctypes.c_uint32.from_buffer(self._pages[block]))

    def read(self, block: int, offset: int) -> int:
        return ctypes.c_uint32.from_buffer(self._pages[block], offset).value

    def write(self, block: int, offset: int, value: int) -> None:
        ctypes.c_uint32.from_buffer(self._pages[block], offset).value = value

    def pause(self, duration_s: float) -> None:
        time.sleep(duration_s)


def map_registers() -> MappedRegisters:
    base = peripheral_base()
    return MappedRegisters(Path("/dev/mem"), {block: base + block for block in (CLOCK, GPIO, SPI, PWM)})


def map_gpio() -> MappedRegisters:
    """The pins alone, which needs less privilege."""
    peripheral_base()
    return MappedRegisters(Path("/dev/gpiomem"), {GPIO: 0})
