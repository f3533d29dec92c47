"""Opens the spidev rig."""

from hushrelay._relay.loop.rig import Rig, RigRequest
from hushrelay._rigs.spidev.options import Options


def open_rig(request: RigRequest) -> Rig:
    from hushrelay._rigs.spidev.kernel import linux
    from hushrelay._rigs.spidev.rig import SpidevRig

    return SpidevRig(Options.model_validate(request.options), linux())
