"""Replays a recording through the fit that `auto` uses, which is how a user's file becomes a test."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushrelay._files.recording.content import Recorded, RecordingFile
from hushrelay._relay.actuator.move import PROBE_SHARE
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation.belief import Belief
from hushrelay._relay.auto.estimation.binning import BinnedTrace, bin_trace
from hushrelay._relay.auto.estimation.fit import NO_EVIDENCE
from hushrelay._relay.auto.estimation.from_model import belief_from
from hushrelay._relay.learner import Believed
from hushrelay._relay.loop import burst
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import Plan
from hushrelay._relay.loop.probe import Probe
from hushrelay._relay.loop.trace import Trace
from hushrelay._relay.model.relay import Direction

_COLUMNS = {"time_s": burst.TIME, "current_a": burst.CURRENT, "voltage_v": burst.VOLTAGE, "applied_s": burst.APPLIED}
_LEAST_TICKS, _LEAST_BINS, _MOST_BINS = 20, 20, 5000


class Lesson(NamedTuple):
    operation: Recorded
    before: Believed | None  # fitted to the operations before this one
    after: Believed | None
    misfit: float | None  # the fit's own residual on this one, as a share of the holding current


def is_only_a_check(recording: RecordingFile, operation: Recorded) -> bool:
    """The probe shows that the coil was already as it was told to be."""
    facts = operation.facts
    was_held = facts.probe is not None and facts.probe[0] > 1.5 * PROBE_SHARE * recording.heading.profile.rated_v
    return facts.probe is not None and was_held == (facts.direction is Direction.MAKE)


def binned(recording: RecordingFile, operation: Recorded) -> BinnedTrace | None:
    """An operation as the fit takes it. None unless a whole move was measured."""
    facts, heading = operation.facts, recording.heading
    whole = facts.fault in (None, Fault.NOT_SWITCHED.label) and facts.ticks >= _LEAST_TICKS
    if not whole or facts.probe is None or is_only_a_check(recording, operation):
        return None
    rows = np.zeros((facts.ticks, burst.TRACE_COLUMNS))
    for name, column in _COLUMNS.items():
        rows[:, column] = operation.signal(name)
    profile, trace = heading.profile.profile(), Trace(0.0, rows)
    if not trace.duration_s > 0.0 or trace.current_a.max() <= 0.0:
        return None
    plan = Plan(
        direction=facts.direction, method=facts.method, model=profile.model, voltage_offset_v=facts.voltage_offset_v
    )
    probe = Probe(*facts.probe)._replace(hum_peak_s=None)  # a recording does not keep the rig's clock
    try:
        bins = bin_trace(trace, probe, plan, profile, heading.drive.filter_delay_s)
    except (ValueError, IndexError):  # a current like no relay's
        return None
    return bins if _LEAST_BINS <= len(bins.bins) <= _MOST_BINS else None


def model_at_the_time(operation: Recorded) -> Believed | None:
    """The service's own, which had not seen this operation."""
    model = operation.facts.model
    return Believed(model.scales, p.upgraded(model.values)) if model else None


def _fresh_belief(recording: RecordingFile, first_making: Recorded) -> Belief:
    """Only a standard making gives the fit a start. Else it searches from the service's model, or the profile."""
    profile = recording.heading.profile.profile()
    if first_making.facts.method == "standard":
        return Belief(profile.rated_v)
    start = model_at_the_time(first_making) or belief_from(profile.model, profile).believed
    assert start is not None
    belief = Belief.given(p.Scales(*start.scales), start.values, NO_EVIDENCE)
    belief.start_over()
    return belief


def refit(recording: RecordingFile) -> Iterator[Lesson]:
    """Learn afresh from each operation that the service could learn from, from the first making on."""
    belief, before = None, None
    for operation in recording.operations:
        facts, bins = operation.facts, binned(recording, operation)
        if belief is None and (bins is None or not bins.making):
            continue
        if bins is None or facts.fault or facts.spoiled:
            yield Lesson(operation, before, before, None)
            continue
        belief = belief or _fresh_belief(recording, operation)
        seen = belief.add(bins, None)
        after = belief.believed if before or not bins.making else None  # it takes both directions
        yield Lesson(operation, before, after, seen.misfit if seen and after else None)
        before = after
