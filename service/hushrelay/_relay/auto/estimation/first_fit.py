"""Searches for a unit's parameters from afar, knowing nothing but what its currents show."""

import math
from collections.abc import Sequence

import numpy as np

from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation.binning import CHARGE, CURRENT, TIME, VOLT_SECONDS, VOLTAGE, BinnedTrace
from hushrelay._relay.auto.estimation.fit import PRIOR, Fitted, Weighting, fit
from hushrelay._relay.auto.estimation.parameters import Scales
from hushrelay._relay.model.relay import Floats

# Types of relay to start from: the gap curve's bend, the preload's share of the return spring, and the overtravel.
_TYPES = ((1.4, 0.08, 0.26), (2.5, 0.5, 0.18), (1.8, 0.25, 0.32))
_MOBILITIES = (45.0, 90.0, 22.0)  # times the pull, for each attempt in turn
# A coarse look, with the replay held close to the measurement, has the fewest false minima. Each stage has its
# weighting, its steps, and the number of starts that go on.
_STAGES = ((Weighting(0.04, 50.0), 6, 3), (Weighting(0.01, 50.0), 5, 2), (Weighting(0.006, 32.0), 5, 1))
# A making must show a dip of this share of its current, after so many bins and within this share of its trace.
_LEAST_DIP, _LEAST_BINS, _LATEST_SEAT = 0.02, 10, 0.85
_PROBED_SHARE = 0.05  # about the flux that a making starts from


def _ohms_law(making: BinnedTrace) -> tuple[float, float]:
    """The resistance and the voltage's offset, from the line through the probe and the holding state."""
    held = making.bins[-max(len(making.bins) // 20, 1) :].mean(axis=0)
    resistance_ohm = (held[VOLTAGE] - making.probed_v) / (held[CURRENT] - making.probed_a)
    return resistance_ohm, resistance_ohm * making.probed_a - making.probed_v


def _flux_wb(making: BinnedTrace) -> Floats:
    bins = making.bins
    resistance_ohm, offset_v = _ohms_law(making)
    risen_wb = bins[:, VOLT_SECONDS] + offset_v * bins[:, TIME] - resistance_ohm * bins[:, CHARGE]
    return risen_wb + _PROBED_SHARE * risen_wb[-1]


def _dip(making: BinnedTrace) -> tuple[int, int]:
    """The rows of the current's peak and of the dip after it, where the armature seats."""
    current_a = making.bins[:, CURRENT]
    seat = int(np.argmax(np.maximum.accumulate(current_a) - current_a))
    return int(np.argmax(current_a[: seat + 1])), seat


def scales_of(making: BinnedTrace, rated_v: float) -> Scales | None:
    """None if the armature did not seat within the recording."""
    peak, seat = _dip(making)
    current_a = float(making.bins[-1, CURRENT])
    seat_s = float(making.bins[seat, TIME])
    scales = Scales(float(_flux_wb(making)[-1]), current_a, rated_v, seat_s)
    seated = making.bins[peak, CURRENT] - making.bins[seat, CURRENT] > _LEAST_DIP * current_a
    return scales if seated and _LEAST_BINS <= seat < _LATEST_SEAT * len(making.bins) and min(scales) > 0.0 else None


def first_starts(making: BinnedTrace, scales: Scales, attempt: int) -> list[Floats]:
    """Guesses from the shape of a standard making's current. The factors are rough proportions of clapper relays."""
    peak, seat = _dip(making)
    flux, current = _flux_wb(making) / scales.flux_wb, making.bins[:, CURRENT] / scales.current_a
    early, late = peak // 5, peak // 2
    closed = min(0.3, 0.7 * current[seat] / flux[seat])
    opening = max((current[late] - current[early]) / max(flux[late] - flux[early], 1e-3) - closed, 0.1)
    starts = []
    for bend, preload_share, no_gap in _TYPES:
        values = p.PRIOR_MEAN.copy()
        values[p.OPENINGS] = math.log(opening)
        values[p.LOG_BEND] = math.log(bend)
        values[p.VOLTAGE_OFFSET] = _ohms_law(making)[1] / scales.voltage_v
        # The springs are sized by the pull at the current's peak, where the armature is under way.
        pull = max(0.6 * opening * flux[peak] ** 2 / bend, 1e-3)
        values[p.LOG_PRELOAD] = math.log(0.5 * preload_share * pull)
        values[p.LOG_RETURN] = math.log(1.2 * (1.0 - preload_share) * pull)
        values[p.PICKUP], values[p.BLADE] = 0.08 * pull, 0.3 * pull
        values[p.NO_GAP] = no_gap
        values[p.LOG_CONTACT] = math.log(0.75 * pull / no_gap)
        values[p.LOG_MOBILITY] = math.log(_MOBILITIES[attempt % len(_MOBILITIES)] / pull)
        starts.append(np.clip(values, p.LOWEST, p.HIGHEST))
    return starts


def starts_like(earlier: Floats) -> list[Floats]:
    """An earlier fit's sizes with plain shapes, since it is in the shapes that a fit goes astray."""
    shapes = [p.BULGE_LOW, p.BULGE_HIGH, p.HUMP, p.TWIST, p.LIP, *range(p.FIRST_CLOSED, p.FIRST_OPENING)]
    starts = []
    for bend, _, no_gap in _TYPES[::2]:
        values = earlier.copy()
        values[shapes] = p.PRIOR_MEAN[shapes]
        values[p.OPENINGS] = earlier[p.FIRST_OPENING + 1]
        values[p.LOG_BEND] = math.log(bend)
        values[p.NO_GAP] = no_gap
        starts.append(values)
    return starts


def search(recordings: Sequence[BinnedTrace], scales: Scales, starts: list[Floats]) -> Fitted:
    """The most promising start for a close fit."""
    coarse = [recording.coarser(2) for recording in recordings]
    for weighting, steps, survivors in _STAGES:
        fits = [fit(coarse, scales, PRIOR, start, steps, weighting) for start in starts]
        fits.sort(key=lambda each: each.cost)
        starts = [each.values for each in fits[:survivors]]
    return fits[0]
