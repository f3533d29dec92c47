"""Test pulses: small steps of the coil's voltage that show the gap, and are too weak to move the armature."""

from dataclasses import replace

import numpy as np

from hushrelay._relay.contact.readings import IncrementalFlux, agree, joined, read_incremental, read_reluctance
from hushrelay._relay.contact.signature import LOWERED_SHARE
from hushrelay._relay.loop.coil import Coil
from hushrelay._relay.loop.probe import PROBE_SHARE
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.data_sheet import scaled_reference
from hushrelay._relay.model.physics import inductance_h
from hushrelay._relay.model.relay import Profile

_PULSE_SHARE = 1.5 * PROBE_SHARE  # of the rated voltage. Its current peaks where the probe's does
_COLDEST = 0.9  # of the profile's resistance. A coil with less may be one that needs more current
_HIGHEST_LOWERED = 0.8  # of the held voltage
_RECOVERY, _FULL_RECOVERY = 0.5, 5.0  # in steps, after a step down: the second before another
_SHORTEST_STEP_S = 1.5e-3  # any faster, and eddy currents hide the gap
_LONGEST_STEP_S = 0.06
_MOST_CORRECTIONS = 5  # of a step's length, each by at most fourfold
_LEAST_TICKS = 16  # in a step
_LIKE_THE_MAINS_S = (6e-3, 20e-3)  # pulses of such steps cannot be told from hum
_FITTING = (0.7, 1.4)  # a step's length that needs no correcting, in time constants
_MOST_TRIES = 8  # of a measurement that stalls spoil
_USUAL, _PLAUSIBLE = 0.7, (0.2, 2.5)  # a step's length, over a guessed model's time constant
_ROWS_PER_STEP = 60


def rescaled(profile: Profile, step_s: float | None) -> Profile:
    """A guessed model takes all its times from the data sheet's operate time. If that is far out, guess again."""
    if step_s is None or not profile.model_is_guess:
        return profile
    model = profile.model
    slower = step_s * model.resistance_ohm / inductance_h(model, model.theta_max_rad)
    if _PLAUSIBLE[0] <= slower <= _PLAUSIBLE[1]:
        return profile
    again = scaled_reference(profile.rated_v, model.resistance_ohm, profile.time_scale * slower / _USUAL)
    return replace(
        profile,
        model=again.model,
        contact_s=again.contact_s,
        final_s=again.final_s,
        contact_limit_s=again.contact_limit_s,
    )


class Pulses:
    """Its steps last about one time constant of the open coil, which it measures, since a data sheet may be far out."""

    def __init__(self, coil: Coil) -> None:
        self._coil = coil

    def expected_step_s(self) -> float:
        model = self._coil.profile.model
        return self._usable(inductance_h(model, model.theta_max_rad) / model.resistance_ohm)

    def find_step(self, known_s: float | None) -> tuple[float, float | None]:
        """With the coil off: a step's length that suits it, and the reluctance that such steps meet."""
        step_s = known_s or self.expected_step_s()
        for _ in range(_MOST_CORRECTIONS):
            per_h = self._repeatable_per_h(step_s)
            if not per_h or known_s:
                break
            better_s = self._usable(1.0 / max(per_h * self._coil.resistance_ohm, 0.25 / step_s))
            if _FITTING[0] <= step_s / better_s <= _FITTING[1]:
                return step_s, per_h
            step_s = self._usable(max(better_s, 0.25 * step_s))
        return known_s or self.expected_step_s(), per_h if known_s else None

    def reluctance_per_h(self, step_s: float) -> float | None:
        """With the coil off: two pulses, which are always the same, and so leave the iron the same."""
        for _ in range(_MOST_TRIES):
            if (per_h := read_reluctance(self._pulses(step_s), step_s, self._coil.resistance_ohm)) is not None:
                return per_h
            self.let_decay(step_s)
        return None

    def step_down(self, step_s: float, resistance_ohm: float) -> tuple[IncrementalFlux | None, list[Trace]]:
        """With the coil on: lower its current for a step. A stall there does no harm."""
        held_v, warmth = self._coil.held_v, resistance_ohm / self._coil.profile.model.resistance_ohm
        low_v, traces = held_v * min(LOWERED_SHARE * max(warmth, _COLDEST), _HIGHEST_LOWERED), []
        for _ in range(_MOST_TRIES):
            traces.append(self._coil.step(low_v, step_s))
            incremental = read_incremental(traces[-1], held_v, low_v, step_s, resistance_ohm)
            traces.append(self._coil.step(held_v, step_s * (_RECOVERY if incremental else _FULL_RECOVERY)))
            if incremental:
                break
        return incremental, traces

    def step_up(self, full_v: float, step_s: float, resistance_ohm: float) -> tuple[IncrementalFlux | None, Trace]:
        """With the coil held low. It is left at `full_v`."""
        held_v = self._coil.held_v
        step = self._coil.step(full_v, step_s)
        return read_incremental(step, held_v, full_v, step_s, resistance_ohm) if held_v < full_v else None, step

    def let_decay(self, step_s: float) -> None:
        self._coil.step(0.0, 3.0 * step_s)

    def _repeatable_per_h(self, step_s: float) -> float | None:
        last_per_h = None
        for _ in range(_MOST_CORRECTIONS):
            per_h = self.reluctance_per_h(step_s)
            self.let_decay(step_s)
            if per_h is None or (last_per_h is not None and agree(per_h, last_per_h)):
                return per_h
            last_per_h = per_h
        return None

    def _pulses(self, step_s: float) -> Trace:
        """Short steps are one burst, which a busy interpreter cannot stretch. But any stall would end a long one."""
        voltages_v = np.array([1.0, 0.0, 1.0]) * _PULSE_SHARE * self._coil.profile.rated_v
        if step_s > _LIKE_THE_MAINS_S[0]:
            steps = [self._coil.step(voltage_v, step_s) for voltage_v in voltages_v]
            self._coil.step(0.0, 0.0)
            return joined(steps)
        rows_v = np.append(voltages_v[0], np.repeat(voltages_v, _ROWS_PER_STEP))
        return self._coil.play(rows_v.tolist(), step_s / _ROWS_PER_STEP, 0.0, 2.0 * self._coil.drive.tick_s)

    def _usable(self, step_s: float) -> float:
        shorter_s, longer_s = _LIKE_THE_MAINS_S
        if shorter_s < step_s < longer_s:
            step_s = shorter_s if step_s**2 < shorter_s * longer_s else longer_s
        return max(min(step_s, _LONGEST_STEP_S), _SHORTEST_STEP_S, _LEAST_TICKS * self._coil.drive.tick_s)
