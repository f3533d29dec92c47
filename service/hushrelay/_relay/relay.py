"""One relay's three parts. The service gives each its own thread, and everyone else uses them in one."""

from hushrelay._relay.actuator.actuator import Actuator
from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.loop.plan import standard_plan
from hushrelay._relay.loop.rig import Ear, Rig
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._relay.result import Outcome
from hushrelay._relay.sound.listener import Hearing, Listener
from hushrelay._relay.tutor.catalogue import LearnerFactory
from hushrelay._relay.tutor.tutor import BASELINE_OPERATIONS, Tutor, TutorAction, TutorState


class Relay:
    def __init__(
        self,
        rig: Rig,
        profile: Profile,
        learner: str | LearnerFactory,
        ear: Ear | None = None,
        baseline_operations: int = BASELINE_OPERATIONS,
    ) -> None:
        self.rig = rig
        self.profile = profile
        self.actuator = Actuator(rig, profile)
        self.listener = Listener(ear or rig, profile)
        self.tutor = Tutor(profile, rig.drive, learner, baseline_operations)

    def switch(self, direction: Direction, *, standard: bool = False, number: int = 0) -> Outcome:
        """One operation, heard and learned from. `number` names it among the recent landings."""
        operation = self.move(direction, standard=standard)
        return self.tutor.learn(operation, self.hear(operation), number)

    def move(self, direction: Direction, *, standard: bool = False) -> Operation:
        return self.actuator.operate(
            standard_plan(self.profile, direction) if standard else self.tutor.plans[direction]
        )

    def hear(self, operation: Operation) -> Hearing:
        return self.listener.hear(operation, afresh=self.tutor.has_lost_latency)

    def act(self, action: TutorAction) -> TutorState | None:
        """Returns what a reset has erased, if anything."""
        if action == "reset":
            self.actuator.expect_another_unit()
        if action in ("reset", "baseline"):
            self.listener.start_from(())
        return self.tutor.act(action)
