"""Opens the pi4 rig."""

from hushrelay._relay.loop.rig import Rig, RigRequest
from hushrelay._rigs.pi4.options import Options
from hushrelay._rigs.pi4.registers import map_registers, peripheral_base


def open_rig(request: RigRequest) -> Rig:
    peripheral_base()  # another board is refused before the wait for numba
    from hushrelay._rigs.pi4.rig import Pi4Rig, shared_board

    return Pi4Rig(shared_board(map_registers), Options.model_validate(request.options))
