"""What a model makes of an operation that it has not seen: running freely, and held to the measurement."""

from typing import NamedTuple

import numpy as np

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import binning as r
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation.fit import fit_cycle, weighting_for
from hushrelay._relay.auto.estimation.free_run import run_freely
from hushrelay._relay.auto.estimation.landing import Travel
from hushrelay._relay.auto.estimation.replay import replayed
from hushrelay._relay.learner import Believed
from hushrelay._relay.model.relay import Floats

_STEPS_PER_BIN = 8


class Modelled(NamedTuple):
    """Currents are in the fit's bins, and misses are rms shares of the holding current."""

    time_s: Floats
    measured_a: Floats
    free_a: Floats  # from the voltage alone
    pulled_a: Floats  # with the flux from the measured current, and an observer moving the armature to match it
    free_miss: float
    pulled_miss: float
    travel: Travel  # that observer's


def _kept_seated(travel: Travel, arrived_by: int) -> Travel:
    """Once the iron saturates the current no longer shows the gap, and the estimate could drift open again."""
    held = np.logical_or.accumulate(travel.gap <= 0.0) & (np.arange(len(travel.gap)) >= arrived_by)
    return travel._replace(gap=np.where(held, 0.0, travel.gap), speed_per_s=np.where(held, 0.0, travel.speed_per_s))


def modelled(model: Believed, recording: r.BinnedTrace) -> Modelled | None:
    """None if the model's figures make no sense."""
    scales, bins, values = p.Scales(*model.scales), recording.bins, model.values
    offset_a, offset_v, switch_ohm_per_v = errors = p.drive_errors(values, scales)
    start_a, ohm = r.probed(recording, errors)
    time_s, measured_a = bins[:, r.TIME], bins[:, r.CURRENT]
    fine_s, step_s = np.linspace(0.0, time_s[-1], _STEPS_PER_BIN * len(time_s), retstep=True)
    volts = bins[:, r.VOLTAGE] + offset_v * bins[:, r.DRIVEN]
    unit = p.unit_of(values, scales)
    run = run_freely(
        unit, recording.making, start_a, ohm, float(step_s), np.interp(fine_s, time_s, volts), switch_ohm_per_v
    )
    free_a = np.interp(time_s, fine_s, run.current_a) + offset_a
    # The unit stays as it is. Only what differs in each operation is trimmed, since saturated iron magnifies that.
    pulled = replayed(fit_cycle(recording, scales, values, weighting_for(0.0)), scales, recording, tuning.REPLAY_RAD)
    free_miss = float(np.sqrt(np.mean((free_a - measured_a) ** 2))) / scales.current_a
    if not np.isfinite([free_miss, pulled.misfit]).all():
        return None
    travel = _kept_seated(pulled.travel, recording.arrived_by) if recording.making else pulled.travel
    return Modelled(time_s, measured_a, free_a, measured_a - pulled.innovation_a, free_miss, pulled.misfit, travel)
