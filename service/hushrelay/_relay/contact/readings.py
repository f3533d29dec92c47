"""What a trace shows of the magnet's air gap. A reading that a stall has spoiled is None, or comes with its doubt."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushrelay._relay.loop import burst
from hushrelay._relay.loop.plan import Plan
from hushrelay._relay.loop.probe import MAINS_HZ, MAINS_READING_S, Probe, read_probe
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.physics import seated_inductance_h, static_flux
from hushrelay._relay.model.relay import Floats, RelayModel

_TELLS_MAINS_APART_S = 0.03  # in a shorter stretch, one frequency between them stands for both
_SPOILING_STALL = 0.35  # of a test step's length, which is about the coil's time constant
_SLOW_STEP_S = 0.01
_AGREEING = 0.05
_SETTLED = 0.04  # a current this near its final value, which is more than a load's field moves it
_DEEPEST_UNSEEN_DIP = 0.3  # of the holding current
_BINS = 100  # the median of each is deaf to noise and to a spark
_DECAYED = 0.06  # of the holding current; below this, offsets and remanence outweigh the gap
_RISEN = 0.3  # of the holding flux; before that, eddy currents outweigh the gap
_LIFTED = 1.05  # the reluctance has risen this much when the armature is seen to leave its seat


class Holding(NamedTuple):
    """The steady state after a making."""

    share: float  # of the flux that the profile's seated armature would carry
    doubt: float  # by how much stalls may have falsified `share`
    resistance_ohm: float
    apparent_ohm: float  # without the plan's corrections for offsets
    rise_ohm: float  # the slope of the line through the probe and this state
    current_a: float


class IncrementalFlux(NamedTuple):
    """The flux that a held coil gains or loses in a step of its voltage. It is small in saturated iron."""

    flux_wb: float
    from_a: float
    to_a: float
    resistance_ohm: float

    @property
    def inductance_h(self) -> float:
        return self.flux_wb / abs(self.to_a - self.from_a)

    def share(self, model: RelayModel) -> float:
        """Of what the profile's seated armature would give, which takes out most of the coil's temperature."""
        return self.flux_wb / abs(static_flux(model, 0.0, self.to_a) - static_flux(model, 0.0, self.from_a))


class Release(NamedTuple):
    """How a seated armature let go."""

    drop_out_a: float  # the current at which it left its seat
    halfway_wb: float  # the least flux before it was halfway back, which sticking contacts lower


def agree(one: float, other: float) -> bool:
    """Whether two readings are of an armature that stands still."""
    return abs(one - other) <= _AGREEING * max(one, other)


def joined(traces: Sequence[Trace]) -> Trace:
    """Bursts that followed each other, as one."""
    start_s = traces[0].start_s
    shift = np.isin(np.arange(burst.TRACE_COLUMNS), (burst.TIME, burst.APPLIED))
    return Trace(start_s, np.concatenate([trace.rows + shift * (trace.start_s - start_s) for trace in traces]))


def _integral(values: Floats, time_s: Floats) -> Floats:
    return np.concatenate(([0.0], np.cumsum(0.5 * (values[1:] + values[:-1]) * np.diff(time_s))))


def _flux_wb(trace: Trace, resistance_ohm: float) -> Floats:
    """Since the trace's start."""
    return trace.integral(trace.voltage_v, trace.time_s) - resistance_ohm * _integral(trace.current_a, trace.time_s)


def _binned(values: Floats) -> Floats:
    size = max(len(values) // _BINS, min(len(values), 5))
    return np.asarray(np.median(values[: len(values) // size * size].reshape(-1, size), axis=1))


def _final_a(trace: Trace) -> float:
    return max(float(np.median(trace.current_a[-9:])), 1e-12)


def _least_reading_s(step_s: float) -> float:
    """A load's field drives a current in a slow coil, which only a long reading cancels."""
    return MAINS_READING_S if step_s > _SLOW_STEP_S else step_s / 3.0


def _has_stalled(trace: Trace, step_s: float) -> bool:
    return len(trace.rows) < 8 or bool(np.diff(trace.time_s).max() > _SPOILING_STALL * step_s)


def read_reluctance(pulses: Trace, step_s: float, resistance_ohm: float) -> float | None:
    """The slope r of current against flux in small pulses, per henry. It grows with the gap, on any iron.

    It is fitted as i = r λ + g dλ/dt + a + b t + hum. The line takes up what is left of the last move. A welded
    contact still carries its load, whose field can be a quarter of the pulses' own, so the mains is fitted too.
    """
    if _has_stalled(pulses, step_s) or pulses.duration_s < 2.95 * step_s:
        return None
    time_s, current_a = pulses.time_s, pulses.current_a
    mains_hz = MAINS_HZ if pulses.duration_s > _TELLS_MAINS_APART_S else [np.mean(MAINS_HZ)]
    phases = np.outer(time_s, 2.0 * np.pi * np.array(mains_hz))
    rate_v = pulses.voltage_v - resistance_ohm * current_a
    terms = np.column_stack(
        (_flux_wb(pulses, resistance_ohm), rate_v, np.vander(time_s, 2), np.sin(phases), np.cos(phases))
    )
    edges_s = np.where(np.diff(pulses.voltage_v, prepend=0.0) != 0.0, time_s, 0.0)
    rows = time_s - np.maximum.accumulate(edges_s) > 0.15 * step_s  # the sensor's filter rounds each edge
    return max(float(np.linalg.lstsq(terms[rows], current_a[rows], rcond=None)[0][0]), 0.0)


def read_holding(model: RelayModel, probe: Probe, traces: Sequence[Trace], step_s: float, plan: Plan) -> Holding:
    """Integrate the flux again, by the line through the probe and the holding state, which no offset disturbs."""
    whole = joined(traces)
    time_s, current_a, voltage_v = whole.time_s, whole.current_a, whole.voltage_v - plan.voltage_offset_v
    # The longer the reading, the less of the mains is in it.
    last = traces[-1]
    far_s = _binned(last.time_s)[np.abs(_binned(last.current_a) / _final_a(last) - 1.0) > _SETTLED].max(initial=0.0)
    reading_s = min(max(last.duration_s - float(far_s) - step_s, _least_reading_s(step_s)), MAINS_READING_S)
    held = read_probe(last, reading_s, seated_inductance_h(model, _final_a(last)))
    rise_ohm = (held.voltage_v - plan.voltage_offset_v - probe.voltage_v) / max(held.current_a - probe.current_a, 1e-12)
    rise_wb = float(np.sum((voltage_v[1:] - probe.voltage_v) * np.diff(time_s)))
    rise_wb -= rise_ohm * float(np.trapezoid(current_a - probe.current_a, time_s))

    # Across a stall the current is taken to run straight, but it may have jumped at either end, or dipped.
    steps_s, unsettled = np.diff(time_s), np.abs(current_a - held.current_a) > _SETTLED * held.current_a
    unseen_a = 0.5 * np.abs(np.diff(current_a)) + _DEEPEST_UNSEEN_DIP * held.current_a * np.minimum(steps_s / step_s, 1)
    doubt_wb = rise_ohm * np.sum((steps_s * unseen_a)[(unsettled[1:] | unsettled[:-1]) & (steps_s > 0.1 * step_s)])

    seated_wb = max(static_flux(model, 0.0, held.current_a), 1e-12)
    flux_wb = static_flux(model, model.theta_max_rad, probe.current_a) + rise_wb
    resistance_ohm = held.resistance_ohm(plan.current_offset_a)
    share, doubt = flux_wb / seated_wb, float(doubt_wb) / seated_wb
    return Holding(share, doubt, resistance_ohm, held.resistance_ohm(0.0), rise_ohm, held.current_a)


def read_least_reluctance(making: Sequence[Trace], probe: Probe, rise_ohm: float) -> float:
    """The least i / λ once the flux has risen from the probe's. It comes as the gap closes, before saturation."""
    whole = joined(making)
    rise_a = whole.current_a - probe.current_a
    rise_wb = whole.integral(whole.voltage_v - probe.voltage_v, whole.time_s) - rise_ohm * _integral(
        rise_a, whole.time_s
    )
    rise_a, rise_wb = _binned(rise_a), _binned(rise_wb)
    risen = rise_wb > max(_RISEN * rise_wb.max(), 0.0)
    return float(np.min(rise_a[risen] / rise_wb[risen], initial=np.inf))


def read_returned_wb(breaking: Trace, probe: Probe, step_s: float) -> float | None:
    """The flux that a held coil gave back as its current died away."""
    if _has_stalled(breaking, step_s):
        return None
    resistance_ohm = probe.voltage_v / max(probe.current_a, 1e-12)
    return -float(_flux_wb(breaking, resistance_ohm)[-1]) if _final_a(breaking) < _DECAYED * probe.current_a else None


def has_settled(trace: Trace, step_s: float) -> bool:
    rows = trace.last(max(step_s, _least_reading_s(step_s)))
    current_a = _binned(trace.current_a[rows])
    is_seen = np.diff(trace.time_s[rows]).max(initial=0.0) <= _SPOILING_STALL * step_s
    is_level = step_s <= _SLOW_STEP_S or np.ptp(trace.voltage_v[rows]) == 0.0
    return bool(is_seen and is_level and np.ptp(current_a) <= 2.0 * _SETTLED * current_a[-1])


def read_incremental(
    step: Trace, from_v: float, to_v: float, step_s: float, resistance_ohm: float
) -> IncrementalFlux | None:
    """In the first `step_s` of a trace that starts with a step of the voltage."""
    if _has_stalled(step, step_s) or (to_v < from_v and step.current_a[0] * resistance_ohm < 0.7 * from_v + 0.3 * to_v):
        return None  # a current that has already fallen shows a stall before the first sample
    given_wb = float(np.interp(step_s, step.time_s, _flux_wb(step, resistance_ohm)))
    return IncrementalFlux(
        given_wb if to_v > from_v else -given_wb, from_v / resistance_ohm, to_v / resistance_ohm, resistance_ohm
    )


def read_current_dip(traces: Sequence[Trace]) -> float:
    """How far the current fell at a steady voltage, over its peak. On any iron, only a closing gap does that."""
    current_a = np.concatenate([_binned(trace.current_a) for trace in traces])
    return float(np.max(np.maximum.accumulate(current_a) - current_a) / max(current_a.max(), 1e-12))


def read_release(breaking: Trace, resistance_ohm: float, open_per_h: float) -> Release | None:
    """From the reluctance i / λ, which falls as the iron leaves saturation, and rises again as the gap opens."""
    flux_wb = _flux_wb(breaking, resistance_ohm)
    current_a, flux_wb = _binned(breaking.current_a), _binned(flux_wb - flux_wb[-1])
    flux_wb += max(current_a[-1], 0.0) / open_per_h
    live = (current_a > _DECAYED * current_a[0]) & (flux_wb > 0.0)
    current_a, flux_wb = current_a[live], flux_wb[live]
    if len(current_a) < 8:
        return None
    per_h = current_a / flux_wb
    seated = int(np.argmin(per_h))
    lifted = seated + int(np.argmax(per_h[seated:] > _LIFTED * per_h[seated]))
    halfway = seated + int(np.argmax(per_h[seated:] >= 0.5 * (per_h[seated] + per_h[seated:].max())))
    drop_out_a = float(current_a[seated : lifted + 1].max())
    return Release(drop_out_a, float(flux_wb[: halfway + 1].min())) if lifted > seated else None
