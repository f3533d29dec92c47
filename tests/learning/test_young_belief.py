"""A restart among the first traces, which `auto` fits together."""

import numpy as np
import pytest

from hushrelay import DeafError
from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import first_traces
from hushrelay._relay.auto.learner import AutoLearner
from hushrelay._relay.learner import Heard, WhyStandard
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from support.relays import cycle, lessons, profile_of, restart, simulated
from support.rigs import Tapped


def young():
    relay = Relay(simulated(), REFERENCE, "auto")
    cycle(relay)
    return relay


def restarted(state, drive):
    learner = AutoLearner(REFERENCE, drive)
    learner.restore(state)
    return learner


def test_the_joint_fit_goes_on_as_if_there_had_been_no_restart():
    relay = Relay(simulated(), REFERENCE, "auto")
    operations = [relay.switch(direction).operation for direction in [*Direction] * 3]
    steady = AutoLearner(REFERENCE, relay.rig.drive)
    for operation in operations[:3]:
        steady.tell(operation, Heard(deaf=True))
    state = steady.state()
    without_traces = state | {"belief": {key: value for key, value in state["belief"].items() if key != "first"}}
    learners = [steady, *(restarted(each, relay.rig.drive) for each in (state, without_traces))]
    for learner in learners:
        for operation in operations[3:]:
            learner.tell(operation, Heard(deaf=True))
    wanted, with_them, without_them = (each.state()["belief"] for each in learners)
    assert with_them == wanted
    assert without_them["first"] is None  # a state from an earlier release opens as a grown belief
    assert without_them["values"] != wanted["values"]


def test_a_doubtful_first_fit_stays_in_doubt_over_a_restart():
    def deaf(*_):
        raise DeafError("unplugged")

    rig = Tapped(simulated(), lambda time_s, current_a: (time_s, current_a * (1.0 + 0.03 * np.sin(3e4 * time_s))))
    rig.listen, reasons = deaf, []
    relay = Relay(rig, REFERENCE, "auto")
    for _ in range(tuning.SEARCHED_TRACES // 2 + 1):
        reasons.append(cycle(relay)[0].why_standard)
        relay = restart(Relay(rig, REFERENCE, "auto"), relay)
    assert (set(reasons[1:-1]), reasons[-1]) == ({WhyStandard.DOUBTFUL_MODEL}, None)


def test_the_traces_of_the_slowest_relay_fit_a_state_file_and_are_dropped_once_it_has_grown():
    profile = profile_of("contactor-24v")
    relay, sizes = Relay(simulated(1, profile, population="contactor-24v"), profile, "auto"), []
    for direction in [*Direction] * (tuning.FIRST_TRACES // 2):
        relay.switch(direction)
        sizes.append(len(relay.tutor.state().model_dump_json()))
    assert 2 * sizes[-1] < max(sizes) < 700_000


def test_traces_that_are_too_long_for_a_state_file_are_left_out(monkeypatch):
    relay = young()
    monkeypatch.setattr(first_traces, "_MOST_BINS", 100)
    assert lessons(relay)["auto"]["belief"]["first"] is None


@pytest.mark.parametrize(
    "damage",
    [{"bins": ""}, {"bins": "AAAA"}, {"bins": "?"}, {"bins": "/" * 96, "arrived_by": 0}, {"arrived_by": 10**6}],
)
def test_a_damaged_trace_is_refused(damage):
    relay = young()
    state = lessons(relay)["auto"]
    state["belief"]["first"]["traces"][0] |= damage
    with pytest.raises(ValueError, match="traces"):
        restarted(state, relay.rig.drive)
