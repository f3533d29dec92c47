"""The rig of the `reference` and `rough` populations, whose relays follow the paper's model."""

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hushrelay._relay.loop.rig import Drive, RigRequest
from hushrelay._relay.model.relay import REFERENCE
from hushrelay._rigs.simulated.acoustics import WINDOW_S
from hushrelay._rigs.simulated.plant import WIRING, set_up_plant
from hushrelay._rigs.simulated.population import CYCLE_VARIED, WEAR_OPERATIONS, WORN, Population, draw_unit
from hushrelay._rigs.simulated.setting import USUAL, Setting
from hushrelay._rigs.simulated.virtual import Board, Pose, VirtualRig, simulated_drive


class SimulatedRig(VirtualRig):
    """A unit drawn from a population. `paced` runs it on the monotonic clock instead of as fast as it can."""

    def __init__(
        self,
        request: RigRequest,
        population: Population,
        *,
        paced: bool = False,
        tick_s: float = 1e-5,
        setting: Setting = USUAL,
    ) -> None:
        profile, paper = request.profile, Drive()
        current_scale = profile.rated_a / REFERENCE.rated_a
        supply_v = paper.supply_v * profile.rated_v / REFERENCE.rated_v
        drive = simulated_drive(supply_v, paper.full_scale_a * current_scale, population, paced, tick_s, setting)
        super().__init__(request, population, drive, WIRING, setting)
        self._unit = unit = draw_unit(population, profile, self._unit_random)
        self._operations = 0
        set_up_plant(self._plants, unit.model, self._cycle_random)
        self._plants["restitution"] = population.restitution
        noise_a = population.current_noise_a * current_scale
        board = Board(unit.supply_gain, unit.sensor_gain, unit.sensor_offset_a, noise_a, unit.latency_s)
        self._wire_up(board, profile.rated_v, WINDOW_S * profile.time_scale)

    @contextlib.contextmanager
    def _operating(self) -> Iterator[None]:
        """Draw this cycle's parameters. Wear stops growing after WEAR_OPERATIONS makings, as a run-in does."""
        worn_share = min(self._operations / (2 * WEAR_OPERATIONS), 1.0)
        self._operations += 1
        factors = dict.fromkeys((*CYCLE_VARIED, *WORN), 1.0)
        for name, wear in zip(WORN, self._unit.wear, strict=True):
            factors[name] += wear * worn_share
        for name in CYCLE_VARIED:
            factors[name] *= 1.0 + self._population.cycle_sigma * self._cycle_random.standard_normal()
        for name, factor in factors.items():
            self._plants[name] = getattr(self._unit.model, name) * factor
        yield

    def _angles_rad(self) -> tuple[NDArray[np.float64], ...]:
        return self._plants["theta_rad"], np.zeros(1), self._plants["theta_max_rad"]

    def _pose(self, plants: NDArray[np.void]) -> Pose:
        theta_rad, no_rad, max_rad = (float(plants[name][0]) for name in ("theta_rad", "theta_no_rad", "theta_max_rad"))
        return Pose(theta_rad <= 1e-3 * max_rad, theta_rad >= 0.99 * max_rad, theta_rad <= no_rad)

    def _set_series_resistance(self, resistance_ohm: float) -> None:
        self._plants["resistance_ohm"] = self._unit.model.resistance_ohm + resistance_ohm
