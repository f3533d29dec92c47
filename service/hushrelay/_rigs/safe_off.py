"""Forces coils off after the service has died. It must be quick and hard to break: no numba, numpy or pydantic."""

import contextlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hushrelay._errors import UserError
from hushrelay._rigs.hat import design
from hushrelay._rigs.kinds import HAT, PI4, SPIDEV, kind_of
from hushrelay._rigs.linux import gpio, kernel, peripherals, pwm, registers


def fold_keys(table: Any) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()} if isinstance(table, Mapping) else {}


def _pi4_off(channel: registers.Channel) -> None:
    try:
        peripherals.stop_channel(registers.map_registers(), channel)
    except UserError:
        peripherals.drive_low(registers.map_gpio(), channel.pwm_pin)


def _hat_off(options: Mapping[str, Any]) -> None:
    """One line drops all four coils. Their duties are zeroed too, as far as can be, even if that line is taken."""
    ioctl, name = kernel.Syscall(kernel.linux().ioctl), f"GPIO{design.ENABLE_PIN}"
    try:
        os.close(gpio.request_line(ioctl, fold_keys(options.get("lines")).get(name.lower(), name)))
    finally:
        with contextlib.suppress(UserError, OSError), contextlib.ExitStack() as stack:
            descriptor = kernel.open_until_exit(options.get("hold_device", design.HOLD_DEVICE), stack)
            kernel.write_i2c(ioctl, descriptor, design.HOLD_ADDRESS, bytes((design.OUTPUT_STATES, design.OFF)))
        for channel, (key, default) in zip(registers.CHANNELS, design.DEFAULT_PWMS.items(), strict=True):
            with contextlib.suppress(UserError, OSError):
                if HAT.maps_registers(options):
                    _pi4_off(channel)
                else:
                    pwm.force_off(pwm.find_channel(options.get(key, default)))


def every_default_off() -> list[str]:
    """Without a config: the default PWMs. Returns what was switched off.

    A HAT's other pins may be something else's on a board without one, so its held coils are left to its gate.
    """
    with contextlib.suppress(UserError):
        default_pwm = pwm.find_channel(pwm.DEFAULT_PWM)
        if default_pwm.exists():  # the kernel owns the PWM, and its pins must stay its own
            pwm.force_off(default_pwm)
            return [str(default_pwm)]
    try:
        registers.peripheral_base()
    except UserError:
        return []
    for channel in registers.CHANNELS:
        _pi4_off(channel)
    return [f"GPIO{channel.pwm_pin}" for channel in registers.CHANNELS]


def relay_off(name: str, settings: Mapping[str, Any], folder: Path) -> str:
    """`settings` is a relay's table, unchecked, so that a mistake elsewhere in the config stops nothing."""
    rig, options = str(settings.get("rig")).strip(), fold_keys(settings.get("options"))
    kind = kind_of(rig.lower())
    if kind.simulated:
        return "simulated, so there is no coil"
    if kind is HAT:
        _hat_off(options)
        return "the HAT's bridges are off"
    if kind is PI4:
        channel = registers.CHANNELS[int(options.get("channel", 0))]
        _pi4_off(channel)
        return f"GPIO{channel.pwm_pin} is low"
    if kind is SPIDEV:
        pwm.force_off(pwm.find_channel(options.get("pwm", pwm.DEFAULT_PWM)))
        return "its PWM is at zero duty"

    from hushrelay._files.profile import DataSheetTable, load_profile
    from hushrelay._relay.loop.rig import RigRequest
    from hushrelay._rigs.catalogue import open_rig

    if "data_sheet" in settings:
        profile = DataSheetTable.model_validate(settings["data_sheet"]).profile()
    else:
        profile = load_profile(folder / Path(settings["profile"]).expanduser() if "profile" in settings else None)
    open_rig(rig, RigRequest(name=name, profile=profile, options=settings.get("options", {}))).close()
    return "its rig was opened and closed"
