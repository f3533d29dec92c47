"""An actuator that is given standard plans, for tests of the contact."""

import contextlib

from hushrelay._relay.actuator.actuator import Actuator
from hushrelay._relay.contact.signature import Signature
from hushrelay._relay.loop.plan import standard_plan
from hushrelay._relay.model.relay import REFERENCE, Direction


class Operated(Actuator):
    def __init__(self, rig, profile=REFERENCE, cycles=0):
        super().__init__(rig, profile)
        self.rig, self.profile = rig, profile
        assert all(self.move(on).completed for on in (True, False) * cycles)

    @property
    def shown(self):
        return self.status.on, self.status.fault.label if self.status.fault else None

    def move(self, on, at_once=False):
        """None if the rig raised."""
        with contextlib.suppress(Exception):
            plan = standard_plan(self.profile, Direction.MAKE if on else Direction.BREAK)
            return self.operate(plan, at_once=at_once)

    def check(self):
        """Once, and again while that is due soon."""
        with contextlib.suppress(Exception):
            self.tend()
            while self.status.tend_after_s < 0.2:
                self.tend()

    def restarted(self):
        self.rig.hold(0.0)
        new = Operated(self.rig, self.profile)
        new.restore(Signature.model_validate_json(self.status.signature.model_dump_json()))
        new.inspect()
        return new
