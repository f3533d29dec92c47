"""One simulated relay, for use from Python."""

import statistics
from dataclasses import replace

from hushrelay._errors import UserError
from hushrelay._measure.study.protocol import BASELINE_OPERATIONS
from hushrelay._measure.study.rows import signals_of
from hushrelay._relay.actuator.actuator import Actuator
from hushrelay._relay.loop.plan import standard_plan
from hushrelay._relay.loop.rig import RigRequest
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import REFERENCE, Direction, Load
from hushrelay._relay.relay import Relay
from hushrelay._relay.result import Result
from hushrelay._relay.tutor.catalogue import LearnerFactory, learner_name
from hushrelay._rigs.catalogue import open_rig
from hushrelay._rigs.simulated.factory import data_sheet_of
from hushrelay._rigs.simulated.virtual import SimulatedWitness, VirtualRig


def _opened(request: RigRequest) -> tuple[VirtualRig, SimulatedWitness]:
    rig = open_rig("simulated", request)
    assert isinstance(rig, VirtualRig)
    return rig, rig.witness()


def _standard_energies(request: RigRequest) -> dict[Direction, float]:
    """Of a twin, so that the relay itself starts new."""
    rig, witness = _opened(replace(request, run_seed=1))
    actuator, energies = Actuator(rig, request.profile), {direction: list[float]() for direction in Direction}
    for direction in [*Direction] * BASELINE_OPERATIONS:
        actuator.operate(standard_plan(request.profile, direction))
        energies[direction].append(witness.truth().impact_energy)
    return {direction: statistics.median(each) for direction, each in energies.items()}


class SimulatedRelay:
    def __init__(self, request: RigRequest, learner: str | LearnerFactory) -> None:
        rig, self._witness = _opened(request)
        self._witness.follow_gap()
        self._relay = Relay(rig, request.profile, learner)
        self._standard_energies = _standard_energies(request)
        self.profile = request.profile

    def switch(self, on: bool) -> Result:
        """One operation, heard and learned from. Asking for the present state moves nothing."""
        if on not in (True, False):
            raise TypeError(f"switch takes True or False, not {on!r}")
        direction = Direction.MAKE if on else Direction.BREAK
        outcome = self._relay.switch(direction)
        return replace(
            Result.of(outcome.operation, outcome.j_norm, outcome.hearing.sound),
            impact_norm=self._witness.truth().impact_energy / self._standard_energies[direction],
            impact_estimate=outcome.impact_estimate,
            trace=signals_of(outcome.operation, self._witness),
        )


def simulate(
    population: str, *, learner: str | LearnerFactory = "auto", seed: int = 0, load: str = "none"
) -> SimulatedRelay:
    """A new relay, drawn from `population` by `seed`, that knows only its data sheet. Raises ValueError."""
    if str(load).lower() not in list(Load):
        raise ValueError(f"load {load!r} is not one of {', '.join(Load)}")
    if not hasattr(seed, "__index__") or seed < 0:
        raise ValueError(f"seed must be a whole number from 0, not {seed!r}")
    sheet, options = data_sheet_of(str(population), int(seed)), {"population": str(population)}
    profile = replace(first_guess(sheet) if sheet else REFERENCE, load=Load(load.lower()))
    request = RigRequest(name="simulated", profile=profile, unit_seed=int(seed), options=options)
    try:
        return SimulatedRelay(request, learner if callable(learner) else learner_name(learner))
    except UserError as error:
        raise ValueError(str(error)) from error
