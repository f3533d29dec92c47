"""A PWM channel in sysfs. It needs no numba, since safe-off uses it."""

import contextlib
import os
import re
import time
from pathlib import Path

from hushrelay._errors import UserError

DEFAULT_PWM = "header/pwm1"
NAME_PATTERN = r"^(/.*|[^/]+)/pwm\d+$"
CHIPS = Path("/sys/class/pwm")
COMPATIBLE = Path("/proc/device-tree/compatible")
_HEADER_DEVICES = ("20c000.pwm", "1f00098000.pwm")  # how the name ends up to the Pi 4, and on the Pi 5
_UDEV_PATIENCE_S = 3.0  # udev hands an exported channel's files to our group a moment later


def _put(path: Path, value: object) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)  # never created: a wrong path must fail
    try:
        os.write(descriptor, f"{value}\n".encode())
    finally:
        os.close(descriptor)


def _is_a_raspberry_pi() -> bool:
    return COMPATIBLE.exists() and b"raspberrypi," in COMPATIBLE.read_bytes()


def find_channel(name: str) -> Path:
    """`name` is a channel's path, or DEVICE/pwmN: a chip's number depends on the kernel, and its device does not."""
    if name.startswith("/"):
        return Path(name)
    device, _, channel = name.partition("/")
    if device == "header" and not _is_a_raspberry_pi():
        return CHIPS / "pwmchip0" / channel
    chips = {(chip / "device").resolve().name: chip for chip in sorted(CHIPS.glob("pwmchip*"))}
    for found, chip in chips.items():
        if found.endswith(_HEADER_DEVICES) if device == "header" else found == device:
            return chip / channel
    raise UserError(f"there is no PWM {name!r}; enable its overlay. The PWM devices are: {', '.join(chips) or 'none'}")


def force_off(channel: Path) -> None:
    """Zero duty, left enabled: a disabled PWM's level is not defined. A channel never exported is already off."""
    if channel.exists() and (channel / "duty_cycle").read_text().strip() != "0":
        _put(channel / "duty_cycle", 0)


def start(channel: Path, period_ns: int) -> int:
    """Export and enable the channel at zero duty. Returns a descriptor of its duty_cycle file."""
    try:
        if not channel.exists():
            _put(channel.parent / "export", re.sub(r"\D", "", channel.name))
        deadline_s = time.monotonic() + _UDEV_PATIENCE_S
        while not os.access(channel / "enable", os.W_OK) and time.monotonic() < deadline_s:
            time.sleep(0.05)
        force_off(channel)
        _put(channel / "period", period_ns)
        polarity = channel / "polarity"
        with contextlib.suppress(FileNotFoundError):
            if polarity.read_text().strip() != "normal":  # inverted, zero duty would be the full supply
                _put(polarity, "normal")
        _put(channel / "enable", 1)
        return os.open(channel / "duty_cycle", os.O_WRONLY)
    except OSError as error:
        cause = f"{error.strerror}; check the PWM overlay, the udev rule and options.pwm"
        raise UserError(f"cannot set up the PWM at {channel}: {cause}") from None
