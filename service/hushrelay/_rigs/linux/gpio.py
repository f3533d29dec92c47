"""A line of the GPIO character device, found by its name: numbers differ between boards and kernels."""

import os
import struct
from pathlib import Path

from hushrelay._errors import UserError
from hushrelay._rigs.linux.kernel import Ioctl, ask

DEVICES = Path("/dev")

# From linux/gpio.h, version 2 of the interface.
GET_CHIP_INFO, GET_LINE_INFO, GET_LINE = 0x8044B401, 0xC100B405, 0xC250B407
GET_VALUES, SET_VALUES = 0xC010B40E, 0xC010B40F
CHIP_INFO = struct.Struct("=64xI")  # the number of lines
LINE_INFO = struct.Struct("=32s32xI188x")  # name, offset
LINE_REQUEST = struct.Struct("=I252x32sQ264xII20xi")  # offset, consumer, flags, lines, edges to keep, descriptor
VALUES = struct.Struct("=QQ")  # levels, and their mask
EDGE_BYTES = 48
INPUT, OUTPUT, BOTH_EDGES = 1 << 2, 1 << 3, 3 << 4  # an output starts low, and edges are on the monotonic clock


def _offset_on(ioctl: Ioctl, chip: int, name: str) -> int | None:
    info = ask(ioctl, chip, GET_CHIP_INFO, CHIP_INFO.pack(0))
    for offset in range(CHIP_INFO.unpack(info)[0] if info else 0):
        line = ask(ioctl, chip, GET_LINE_INFO, LINE_INFO.pack(b"", offset))
        if line and LINE_INFO.unpack(line)[0].rstrip(b"\0") == name.encode():
            return offset
    return None


def find_line(ioctl: Ioctl, name: str) -> tuple[Path, int]:
    """The chip that has the line, and its offset there. It changes nothing."""
    hint = "`gpioinfo` lists the names"
    for path in sorted(DEVICES.glob("gpiochip*")):
        try:
            with path.open("r+b", buffering=0) as chip:
                offset = _offset_on(ioctl, chip.fileno(), name)
        except OSError as error:
            hint = f"cannot open {path}: {error.strerror}"
            continue
        if offset is not None:
            return path, offset
    raise UserError(f"no GPIO line is named {name!r}; {hint}")


def request_line(ioctl: Ioctl, name: str, flags: int = OUTPUT, kept_edges: int = 0) -> int:
    """Returns a descriptor that holds the line."""
    path, offset = find_line(ioctl, name)
    chip = os.open(path, os.O_RDWR)
    try:
        granted = ask(ioctl, chip, GET_LINE, LINE_REQUEST.pack(offset, b"hushrelay", flags, 1, kept_edges, 0))
    finally:
        os.close(chip)
    if granted is None:
        raise UserError(f"the GPIO line {name!r} is in use; stop any other hushrelay, or see by what in `gpioinfo`")
    return int(LINE_REQUEST.unpack(granted)[-1])


def set_level(ioctl: Ioctl, line: int, high: bool) -> None:
    if ask(ioctl, line, SET_VALUES, VALUES.pack(high, 1)) is None:
        raise OSError("a GPIO line refuses its level")


def is_high(ioctl: Ioctl, line: int) -> bool:
    if (values := ask(ioctl, line, GET_VALUES, VALUES.pack(0, 1))) is None:
        raise OSError("a GPIO line cannot be read")
    return bool(VALUES.unpack(values)[0] & 1)
