"""An operation's trace as the fit takes it: in bins, with the voltage delayed and spread as the current is."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hushrelay._relay.auto import tuning
from hushrelay._relay.loop.burst import filter_half_width_s
from hushrelay._relay.loop.plan import Plan
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction, Floats, Profile

# Columns of the bins, each quantity before its integral. DRIVEN is the sign of the voltage while the switch switches,
# and so adds its offset. POWER is |u| i, to which the switch's own resistance is proportional.
TIME, CURRENT, CHARGE, VOLTAGE, VOLT_SECONDS, DRIVEN, DRIVEN_SECONDS, POWER, ENERGY = range(9)

# Shares of the holding current.
_SPARK = 0.015
_TURN = 0.01  # a change against the trend that is more than noise
_SURELY_SEATED = 0.65  # a making is seated above this, and a breaking above the next
_STILL_SEATED, _SURELY_OPEN = 0.5, 0.05
_ABOVE_DIP = 1.3  # a soft landing ends within this factor of the current's last fall
_SPARK_WINDOW = 7
_TREND_BINS = 3
_TAIL_SHARE = 1.6  # of the time for which the current moved: the rest of a making teaches nothing


class BinnedTrace(NamedTuple):
    bins: Floats
    making: bool
    is_step: bool  # the voltage was steady, as in a standard operation
    probed_v: float
    probed_a: float
    hum_a: complex  # the phasor of the probe's hum at the start, or 0 if the probe was short
    mains_hz: float
    may_hold_hum: bool  # a short probe that nothing has vouched for
    leaves_after: int  # the bins before this one, and from the next one on, find the armature on a stop
    arrived_by: int
    sparks_s: Floats  # when the current was disturbed as a spark at the contact disturbs it
    weight: float = 1.0

    def coarser(self, size: int) -> "BinnedTrace":
        bins = self.bins[: len(self.bins) // size * size].reshape(-1, size, self.bins.shape[1]).mean(axis=1)
        arrived_by = min(self.arrived_by // size + 1, len(bins) - 1)
        return self._replace(bins=bins, leaves_after=max(self.leaves_after // size, 1), arrived_by=arrived_by)


def _last(flags: np.ndarray) -> int:
    return int(np.flatnonzero(flags).max(initial=0))


def _resting(current_a: Floats, making: bool, is_step: bool, held_a: float) -> tuple[int, int]:
    """What is true of any relay: a making has seated once its current falls no more, and a breaking is seated while
    most of its current flows, and open when next to none does.
    """
    if not making:
        leaves_after = int(np.argmax(current_a < _STILL_SEATED * held_a))
        return max(leaves_after, 1), _last(np.abs(current_a) >= _SURELY_OPEN * held_a)
    moving = np.zeros(len(current_a), bool)
    moving[:-_TREND_BINS] = current_a[_TREND_BINS:] < current_a[:-_TREND_BINS] - _TURN * current_a[-1]
    if not is_step or not moving.any():  # a soft landing makes no dip
        moving |= current_a < min(_SURELY_SEATED * current_a[-1], _ABOVE_DIP * current_a[_last(moving)])
    return 1, min(_last(moving) + _TREND_BINS + 1, len(current_a) - 1)


def _without_sparks(current_a: Floats) -> Floats:
    """A Hampel filter: a sample that is far from the median of its neighbours is replaced by it."""
    windows = sliding_window_view(np.pad(current_a, _SPARK_WINDOW // 2, "edge"), _SPARK_WINDOW)
    limit_a = _SPARK * current_a.max()
    near_jump = np.convolve(
        np.abs(np.diff(current_a, prepend=current_a[0])) > 0.5 * limit_a, np.ones(_SPARK_WINDOW), "same"
    )
    suspects = np.flatnonzero(near_jump[: len(current_a)])
    median_a = np.median(windows[suspects], axis=1)
    cleaned_a = current_a.copy()
    cleaned_a[suspects] = np.where(np.abs(current_a[suspects] - median_a) > limit_a, median_a, current_a[suspects])
    return cleaned_a


def bin_trace(trace: Trace, probe: Probe, plan: Plan, profile: Profile, filter_delay_s: float) -> BinnedTrace:
    making = plan.direction is Direction.MAKE
    bin_s = tuning.BIN_S * profile.time_scale
    if making:
        trace = Trace(trace.start_s, trace.rows[trace.time_s <= max(_TAIL_SHARE * trace.moving_s, 20.0 * bin_s)])
    time_s = trace.time_s
    current_a = _without_sparks(trace.current_a)
    half_width_s = filter_half_width_s(filter_delay_s)
    step_s = np.diff(time_s, prepend=0.0)
    driven = np.sign(trace.voltage_v)
    columns = [time_s, current_a, np.cumsum(0.5 * (current_a + np.roll(current_a, 1)) * step_s)]
    for values in (trace.voltage_v - plan.voltage_offset_v * driven, driven):  # without the loop's own correction
        early, late = (trace.integral(values, time_s - filter_delay_s + each) for each in (-half_width_s, half_width_s))
        columns += [(late - early) / (2.0 * half_width_s), 0.5 * (early + late) + values[0] * filter_delay_s]
    power_w = np.abs(trace.voltage_v) * current_a
    columns += [power_w, np.cumsum(power_w * step_s)]
    size = max(round(bin_s * len(time_s) / trace.duration_s), 1)
    bins = np.array(columns)[:, : len(time_s) // size * size].reshape(len(columns), -1, size).mean(axis=2)
    is_step = bool(np.ptp(bins[VOLTAGE, 2:]) <= 0.01 * abs(probe.voltage_v if not making else bins[VOLTAGE, -1]))
    hum_a = 0j
    if probe.hum_a is not None and probe.hum_peak_s is not None:
        hum_a = cmath.rect(probe.hum_a, math.tau * probe.mains_hz * (trace.start_s - probe.hum_peak_s))
    leaves_after, arrived_by = _resting(
        bins[CURRENT], making, is_step, probe.current_a * profile.rated_v / probe.voltage_v
    )
    return BinnedTrace(
        bins=np.ascontiguousarray(bins.T),
        making=making,
        is_step=is_step,
        probed_v=float(probe.voltage_v),
        probed_a=float(probe.current_a),
        hum_a=hum_a,
        mains_hz=float(probe.mains_hz),
        may_hold_hum=making and is_step and probe.hum_a is None,
        leaves_after=leaves_after,
        arrived_by=arrived_by,
        sparks_s=time_s[current_a != trace.current_a],
    )
