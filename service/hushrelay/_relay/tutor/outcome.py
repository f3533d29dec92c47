"""An operation, with all that was heard and made of it."""

from dataclasses import dataclass

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.learner import Believed, WhyStandard
from hushrelay._relay.sound.listener import Hearing


@dataclass(frozen=True, kw_only=True)
class Outcome:
    operation: Operation
    hearing: Hearing
    j_norm: float | None = None
    learned: bool = False
    impact_estimate: float | None = None  # the landing as the coil shows it, over a standard one
    contact_estimate_s: float | None = None  # when NO closed or parted, as the coil shows it
    why_standard: WhyStandard | None = None
    believed: Believed | None = None  # before this operation was learned from
    retreated: bool = False  # because of this operation
