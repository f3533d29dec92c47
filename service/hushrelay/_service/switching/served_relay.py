"""All that the service keeps about one relay.

Its actuator, listener and tutor each belong to a thread. The event loop only reads the statuses that they last gave.
"""

import hashlib
import json
import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TypeVar

from hushrelay._config.schema import RelayConfig
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.contact.signature import Signature
from hushrelay._relay.loop.rig import RigError
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.relay import Relay
from hushrelay._relay.tutor.tutor import TutorState
from hushrelay._relay.tutor.wear import heat_warnings
from hushrelay._service.recorder.recorder import Subject
from hushrelay._service.storage.formats import Stored, Winding, setup_of
from hushrelay._service.storage.ledger import ContactRecord
from hushrelay._service.storage.store import MOST_RESET_COPIES, NUMBERS_SET_ASIDE
from hushrelay._service.switching.switchboard import WaitReason

_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)
_NEVER_SEEN_MOVING = (
    "was only taken to be open when its interlocked partner closed: its coil is sound and off, but a weld cannot be "
    "ruled out until it has been switched on once"
)


@dataclass(eq=False)
class ServedRelay:
    name: str
    config: RelayConfig
    parts: Relay
    checked_s: float = 0.0  # when it last moved or was tended
    stored_on: bool = False
    waiting_for: WaitReason | None = None  # the rule that holds an ON back
    waiting_until: datetime | None = None
    training_cycles_left: int = 0
    training_cycles: int = 0  # in all; 0 unless it is training
    operations: int = 0
    number: int = 0  # of the latest operation
    has_operated: bool = False  # since the service started
    is_trusted_unseen: bool = False  # an interlocked partner has closed, though nothing could show this one open
    unsaved_resets: deque[Stored] = field(default_factory=deque)

    def __post_init__(self) -> None:
        self.learning = self.parts.tutor.status
        options = {key: self.config.options[key] for key in self.config.kind.distinct_options} or self.config.options
        place = json.dumps([self.config.rig, options], sort_keys=True, default=str)
        self.wiring = hashlib.sha256(place.encode()).hexdigest()[:8]
        self.take_coil_status()
        self.quiet_s = self.parts.listener.span_s  # how long after an operation's start another click spoils its sound

    @property
    def subject(self) -> Subject:
        number, fault = self.number if self.has_operated else 0, self.coil.fault.label if self.coil.fault else None
        return Subject(self.name, self.parts.profile, self.parts.rig.drive, number, fault, self.learning.run)

    @property
    def check_due_s(self) -> float:
        return self.checked_s + self.coil.tend_after_s

    @property
    def resistance_ohm(self) -> float | None:
        return self.coil.resistance_ohm or self.learning.wear.resistance_ohm

    def method(self, direction: Direction) -> str:
        """How the next operation will move."""
        is_standard = direction is Direction.BREAK and self.coil.needs_standard_breaking
        return "standard" if is_standard else self.learning.plans[direction].method

    def warnings(self) -> list[str]:
        first_ohm = self.learning.wear.first_resistance_ohm
        heat = heat_warnings(self.resistance_ohm, self.config.resistance_20c_ohm, first_ohm)
        unseen = [_NEVER_SEEN_MOVING] if self.is_trusted_unseen and self.coil.signature.open_per_h is None else []
        return [*self.coil.warnings, *unseen, *heat, *self.learning.warnings]

    def guarded(self, use_rig: Callable[[], _Result]) -> _Result | None:
        """On the switching thread. A user's rig may raise anything, and the other relays carry on."""
        try:
            return use_rig()
        except Exception as error:
            is_repeat = self.coil.fault and self.coil.reason == self.parts.actuator.status.reason
            if not (is_repeat or isinstance(error, RigError)):
                _log.error("the rig of relay %r failed", self.name, exc_info=error)
            return None

    def take_coil_status(self, operation: Operation | None = None) -> None:
        """Once a use of the rig has ended."""
        self.coil = self.parts.actuator.status
        self.contact_record = ContactRecord.of(self.wiring, self.coil.signature)
        if operation:
            self.operations += 1
            self.number += 1
            self.has_operated = True

    def take_signature(self, signature: Signature) -> None:
        """Before the switching thread has the actuator."""
        self.parts.actuator.restore(signature)
        self.take_coil_status()

    def keep_copy(self, erased: TutorState | None) -> None:
        if erased and len(self.unsaved_resets) < MOST_RESET_COPIES:
            self.unsaved_resets.append(self.snapshot(erased, final=True))

    def learned(self) -> TutorState:
        """On the learning thread."""
        return self.parts.tutor.state()

    def snapshot(self, learned: TutorState, *, final: bool) -> Stored:
        return Stored(
            **dict(learned),
            setup=setup_of(self.config.rig, self.parts.profile),
            winding=Winding.of(self.config.rig, self.parts.profile),
            on=self.stored_on,
            operations=self.operations,
            numbered_to=self.number + (0 if final else NUMBERS_SET_ASIDE),
            signature=self.coil.signature,
        )

    def restore(self, stored: Stored) -> bool:
        """Before any thread has its part. Returns False if what was learned belongs to another rig or coil."""
        self.operations, self.number = stored.operations, stored.numbered_to
        parts, winding = self.parts, Winding.of(self.config.rig, self.parts.profile)
        is_edited = stored.setup != setup_of(self.config.rig, parts.profile)
        is_same = not is_edited or (stored.winding is not None and stored.winding.may_be(winding))
        signature = stored.signature
        if is_edited and not (is_same and signature.yardstick):
            signature = signature.but(seated_share=None, incremental_share=None).for_another_unit()
        if is_same or any(signature.faults):  # first, since a weld also outlasts a damaged learner
            self.take_signature(signature)
        if is_same:
            wear = stored.wear.model_copy(update={"first_seated_share": None}) if is_edited else stored.wear
            parts.tutor.restore(stored.model_copy(update={"wear": wear}))
            parts.listener.start_from(stored.learned.latencies_s)
            self.learning, self.stored_on = parts.tutor.status, stored.on
        return is_same
