"""What is known of a rig from its name. Safe-off and the installer use it, so it loads no numpy or pydantic."""

from collections.abc import Mapping
from enum import Flag, auto
from typing import Any, NamedTuple

from hushrelay._errors import UserError
from hushrelay._rigs.linux import registers


class Access(Flag):
    """What of the computer a rig needs to be let at."""

    NONE = 0
    RAW_MEMORY = auto()
    BUSES = auto()  # SPI, PWM and GPIO, through the kernel
    I2C = auto()


class RigKind(NamedTuple):
    factory: str  # as module:name, like the next, so that each is imported only when it is needed
    options: str = ""  # a pydantic model. Importing it loads no numba and touches no hardware
    purpose: str = ""
    simulated: bool = False
    is_hat: bool = False
    is_earlier_circuit: bool = False
    distinct_options: tuple[str, ...] = ()  # no two relays may have the same value of one
    least_access: Access = Access.NONE

    def maps_registers(self, options: Mapping[str, Any]) -> bool:
        """On this machine. `options` need not have been checked."""
        if not self.is_hat:
            return Access.RAW_MEMORY in self.least_access
        if (interface := str(options.get("interface", "auto")).lower()) != "auto":
            return interface == "registers"
        try:
            registers.peripheral_base()
        except UserError:
            return False
        return True

    def access(self, options: Mapping[str, Any]) -> Access:
        return self.least_access | (Access.RAW_MEMORY if self.maps_registers(options) else Access.NONE)


SIMULATED = RigKind(
    "hushrelay._rigs.simulated.factory:open_rig",
    "hushrelay._rigs.simulated.factory:Options",
    "no hardware, to try things out",
    simulated=True,
)
HAT = RigKind(
    "hushrelay._rigs.hat.rig:open_rig",
    "hushrelay._rigs.hat.options:Options",
    "the hushrelay board on a Raspberry Pi",
    is_hat=True,
    distinct_options=("channel",),
    least_access=Access.BUSES | Access.I2C,
)
PI4 = RigKind(
    "hushrelay._rigs.earlier:open_pi4",
    "hushrelay._rigs.circuit:Pi4Options",
    "the earlier, hand-soldered circuit on a Raspberry Pi 4",
    is_earlier_circuit=True,
    distinct_options=("channel",),
    least_access=Access.RAW_MEMORY,
)
SPIDEV = RigKind(
    "hushrelay._rigs.earlier:open_spidev",
    "hushrelay._rigs.circuit:SpidevOptions",
    "the earlier, hand-soldered circuit on another Linux board",
    is_earlier_circuit=True,
    distinct_options=("device", "pwm"),
    least_access=Access.BUSES,
)
BUILT_IN = {"simulated": SIMULATED, "hat": HAT, "pi4": PI4, "spidev": SPIDEV}


def kind_of(rig: str) -> RigKind:
    """Any name that is not built in is that of an outside rig's factory."""
    return BUILT_IN.get(rig) or RigKind(rig, least_access=Access.BUSES)
