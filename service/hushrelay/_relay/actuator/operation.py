"""The frozen values that leave the actuator: what one operation did, and how the relay stands."""

import math
from dataclasses import dataclass, field

from hushrelay._relay.actuator.mains import Timing
from hushrelay._relay.contact.readings import Release
from hushrelay._relay.contact.signature import Contact, Signature
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import Plan
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.trace import Trace


@dataclass(frozen=True, eq=False, kw_only=True)
class Operation:
    plan: Plan
    trace: Trace  # of the planned move; its start is the operation's t = 0
    probe: Probe | None = None  # None if a fault came first
    holding_ohm: float | None = None  # the resistance at the holding current, which is the more exact
    fallback: bool = False
    fault: Fault = Fault.NONE
    missed_ticks: int = 0
    spoiled: bool = False  # it teaches nothing: stalls bent the move, or there was none
    timing: Timing | None = None  # None unless the load asks for it
    contact: Contact = Contact.UNKNOWN  # at its end
    release: Release | None = None  # of a breaking that showed it
    seated_share: float | None = None  # the signature's, at its end

    @property
    def completed(self) -> bool:
        """Nothing went wrong. Only a making can complete and yet leave the contact unknown."""
        return self.fault is Fault.NONE

    @property
    def resistance_ohm(self) -> float | None:
        return self.probe and self.probe.resistance_ohm(self.plan.current_offset_a, self.plan.voltage_offset_v)


@dataclass(frozen=True, kw_only=True)
class CoilStatus:
    """Between two uses of the rig."""

    contact: Contact = Contact.OPEN
    on: bool | None = False  # as published. A weld stays on, and any other unknown contact is None
    energised: bool = False
    fault: Fault = Fault.NONE
    reason: str | None = None  # of the fault, in words for a user
    signature: Signature = field(default_factory=Signature)
    holding_v: float | None = None
    resistance_ohm: float | None = None  # when it was last held
    drop_outs: int = 0  # how often the armature was found shaken open, and closed again, in the present closing
    tend_after_s: float = math.inf  # when `tend` next has something to do
    needs_standard_breaking: bool = False
    warnings: tuple[str, ...] = ()
