"""When a use of the rig has failed: what is to blame, and getting the coil off."""

from hushrelay._relay.contact.examiner import Examiner
from hushrelay._relay.loop.coil import Coil, CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.rig import RigError

_RIG_FAULTS = {fault.label: fault for fault in (Fault.SUPPLY, Fault.SHORTED_COIL)}
_LIKE_A_SHORTED_SWITCH = (Fault.SHORTED_COIL, Fault.DEAD_ADC, Fault.STUCK_ON)


def cause_of(error: BaseException, coil: Coil) -> tuple[Fault, str]:
    """A failing supply or board looks like a fault of the coil, so the rig is asked first."""
    if isinstance(error, CoilError):
        try:
            coil.check_rig()
        except Exception as cause:
            return cause_of(cause, coil)
        return error.fault, error.fault.explanation
    if isinstance(error, RigError):
        return _RIG_FAULTS.get(error.fault, Fault.BOARD), str(error)
    return Fault.RIG_ERROR, f"the rig raised {error!r}"


def cut_off(coil: Coil, examiner: Examiner, fault: Fault) -> bool:
    """Whether the coil is off. If `hold` fails, the loop's way to the rig may still work."""
    try:
        coil.switch_off()
    except Exception:
        is_commanded_off = False
    else:
        if fault not in _LIKE_A_SHORTED_SWITCH:
            return True
        is_commanded_off = True
    try:
        examiner.wait_for_decay()
    except Exception as error:
        return is_commanded_off and not (isinstance(error, CoilError) and error.fault is Fault.STUCK_ON)
    return True
