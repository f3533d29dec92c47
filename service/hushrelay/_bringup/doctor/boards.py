"""Checks of the computer and the board on it. No coil is driven, and no register is mapped."""

import contextlib
import os
import platform
from collections.abc import Iterator
from pathlib import Path

import psutil

from hushrelay._bringup.doctor.checks import Finding, verdict
from hushrelay._config.schema import Config
from hushrelay._errors import UserError
from hushrelay._rigs.circuit import KernelOptions, SpidevOptions
from hushrelay._rigs.hat import design
from hushrelay._rigs.hat.options import LINE_PINS, HeaderOptions
from hushrelay._rigs.hat.options import Options as HatOptions
from hushrelay._rigs.kinds import HAT, PI4, SPIDEV
from hushrelay._rigs.linux import kernel
from hushrelay._rigs.linux.gpio import find_line
from hushrelay._rigs.linux.pwm import find_channel
from hushrelay._rigs.linux.registers import peripheral_base
from hushrelay._service.systemd import CAP_SYS_RAWIO

_BOOT = "add the lines of deploy/config.txt to /boot/firmware/config.txt, and reboot"
_GRANT = "run `sudo deploy/install.sh --grant`, and then `sudo hushrelay-as-service doctor`"
_BLACKLIST = "put `blacklist snd_bcm2835` in /etc/modprobe.d/hushrelay.conf, and reboot"
_SYS = Path("/sys")


def _device(path: str, remedy: str) -> Finding:
    if not Path(path).exists():
        return Finding("FAIL", "board", f"{path} does not exist", remedy)
    return verdict(os.access(path, os.W_OK), "privileges", (f"{path} is writable", f"{path} is not writable"), _GRANT)


def _has_capability(bit: int) -> bool:
    lines = Path("/proc/self/status").read_text().splitlines()
    return any(line.startswith("CapEff:") and int(line.split()[1], 16) >> bit & 1 for line in lines)


def check_pi4(*, needed: bool) -> Iterator[Finding]:
    try:
        peripheral_base()
    except UserError as error:
        yield Finding("FAIL" if needed else "warn", "board", str(error), "the hat and spidev rigs need no Pi 4")
        return
    yield Finding("ok", "board", "a BCM2711")
    yield verdict(
        platform.machine() == "aarch64", "board", ("a 64-bit system", "a 32-bit system"), "install a 64-bit OS"
    )
    yield _device("/dev/mem", "use the Raspberry Pi kernel")
    texts = ("CAP_SYS_RAWIO is held", "CAP_SYS_RAWIO is missing")
    yield verdict(_has_capability(CAP_SYS_RAWIO), "privileges", texts, _GRANT)
    yield from check_rivals()


def check_rivals() -> Iterator[Finding]:
    rivals = [name for name in ("spi_bcm2835", "pwm_bcm2835") if (_SYS / "module" / name).exists()]
    rivals += {"pigpiod"} & {process.info["name"] for process in psutil.process_iter(["name"])}
    texts = ("no other driver of SPI0 or the PWM is loaded", f"{', '.join(rivals)} may be using SPI0 or the PWM")
    yield verdict(not rivals, "board", texts, f"stop pigpiod, {_BOOT}", "warn")
    texts = ("analog audio is off", "snd_bcm2835 is loaded, and analog audio shares the PWM's clock")
    yield verdict(not (_SYS / "module" / "snd_bcm2835").exists(), "board", texts, _BLACKLIST, "warn")


def _check_kernel(options: KernelOptions, devices: tuple[str, ...], pwms: tuple[str, ...]) -> Iterator[Finding]:
    """`devices` and `pwms` are the names of the options that hold them."""
    for key in devices:
        yield _device(getattr(options, key), f"enable SPI (dtparam=spi=on on a Pi), or correct options.{key}")
    if options.clock_warning:
        yield Finding("warn", "board", options.clock_warning, "lower options.spi_hz, or leave it out")
    for key in pwms:
        remedy = f"enable the board's PWM overlay, or correct options.{key}"
        try:
            yield _device(str(find_channel(getattr(options, key)).with_name("export")), remedy)
        except UserError as error:
            yield Finding("FAIL", "board", str(error), remedy)


def _check_lines(names: list[str], key: str) -> Finding:
    try:
        chips = {str(find_line(kernel.Syscall(kernel.linux().ioctl), name)[0]) for name in names}
    except UserError as error:
        return Finding("FAIL", "board", str(error), f"correct options.{key}, or {_GRANT}")
    return Finding("ok", "board", f"{', '.join(sorted(chips))} has {names[0] if len(names) == 1 else 'every line'}")


def check_spidev(options: SpidevOptions) -> Iterator[Finding]:
    yield from _check_kernel(options, ("device",), ("pwm",))
    if options.heartbeat_line:
        yield _check_lines([options.heartbeat_line], "heartbeat_line")
    elif options.heartbeat_file:
        yield _device(options.heartbeat_file, "name the pin as options.heartbeat_line instead")
    else:
        yield Finding("warn", "board", "no heartbeat feeds a dead-man gate", "set options.heartbeat_line")


def _hat_answers(device: str) -> bool:
    """It only names a register, and changes none."""
    with contextlib.suppress(OSError, UserError), contextlib.ExitStack() as stack:
        descriptor = kernel.open_until_exit(device, stack)
        kernel.write_i2c(kernel.Syscall(kernel.linux().ioctl), descriptor, design.HOLD_ADDRESS, bytes((design.MODE1,)))
        return True
    return False


def check_hat(options: HeaderOptions) -> Iterator[Finding]:
    if HAT.maps_registers(options.model_dump()):
        yield from check_pi4(needed=True)
    else:
        yield from _check_kernel(options, ("device", "amplifier_device"), ("leg_a_pwm", "leg_b_pwm"))
    yield _check_lines([options.line_name(pin) for pin in LINE_PINS], "lines")
    remedy = f"put `i2c-dev` in /etc/modules-load.d/hushrelay.conf, {_BOOT}; or correct options.hold_device"
    yield (bus := _device(options.hold_device, remedy))
    if bus.level == "ok":
        texts = ("the HAT answers", f"no HAT answers on {options.hold_device}")
        yield verdict(_hat_answers(options.hold_device), "board", texts, "switch the power off, and press the HAT home")


def check_rigs(config: Config) -> Iterator[Finding]:
    if any(relay.kind is PI4 for relay in config.relays.values()):
        yield from check_pi4(needed=True)
    if on_hat := next((relay for relay in config.relays.values() if relay.kind is HAT), None):
        yield from check_hat(HatOptions.model_validate(on_hat.options).header)
    for name, relay in config.relays.items():
        if relay.kind is SPIDEV:
            yield from check_spidev(SpidevOptions.model_validate(relay.options))
        elif relay.kind not in (PI4, HAT):
            yield Finding("ok", "board", f"relay {name!r} uses the rig {relay.rig}, which needs no check here")
