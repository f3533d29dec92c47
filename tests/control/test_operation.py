import functools
import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushrelay._measure.bench.tick import Replay
from hushrelay._relay.actuator.actuator import Actuator
from hushrelay._relay.loop import burst, laws
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.plan import standard_plan
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.paper.learner import PaperSearch
from hushrelay._relay.relay import Relay
from support.relays import cycle, lessons, simulated
from support.rigs import Tapped

MAKE, BREAK = (standard_plan(REFERENCE, direction) for direction in Direction)


def paper_plan():
    return PaperSearch(REFERENCE, Direction.MAKE).ask()


def tampered(tamper, from_tick):
    """A relay that has been through a cycle, and whose samples then go wrong."""
    rig, ticks = Tapped(simulated()), itertools.count()
    actuator = Actuator(rig, REFERENCE)
    actuator.restore(used_signature())
    rig.tamper = lambda *sample: tamper(next(ticks) - from_tick, *sample)
    return rig, actuator


@functools.cache
def used_signature():
    actuator = Actuator(simulated(), REFERENCE)
    assert all(actuator.operate(plan).completed for plan in (MAKE, BREAK))
    return actuator.status.signature


@pytest.mark.parametrize("seed", range(8))
def test_resistance_and_flux_are_estimated_from_the_current_alone(seed):
    rig = simulated(seed)
    actuator, witness = Actuator(rig, REFERENCE), rig.witness()
    for series_ohm in (0.0, 150.0):
        witness.set_series_resistance(series_ohm)
        making = actuator.operate(paper_plan())
        rig.rest(0.02)
        assert making.trace.flux_wb[-1] == pytest.approx(rig._plants["flux_wb"][0], rel=0.015)
        for operation in (making, actuator.operate(BREAK)):
            assert operation.resistance_ohm == pytest.approx(witness.truth().resistance_ohm, rel=0.003)


def test_the_pi_tracks_the_flux_and_recovers_from_saturation_without_windup():
    plan = paper_plan()
    trace = Actuator(simulated(3), REFERENCE).operate(plan).trace
    tracking = (trace.time_s > 4.5e-3) & (trace.time_s < 6.4e-3)
    assert np.abs(trace.flux_wb - trace.flux_target_wb)[tracking].max() < 1e-4

    step = plan.table.copy()
    step[:, laws.REF_FLUX] = 0.05
    trace = Actuator(simulated(3), REFERENCE).operate(replace(plan, table=step)).trace
    assert np.sum(trace.voltage_v == 35.0) > 100
    assert trace.flux_wb[trace.time_s < 8e-3].max() < 0.0505


def test_the_hand_over_raises_the_flux_at_four_webers_a_second():
    trace = Actuator(simulated(), REFERENCE).operate(paper_plan()).trace
    ramp = (trace.time_s > 9e-3) & (trace.time_s < 13e-3)
    assert np.polyfit(trace.time_s[ramp], trace.flux_wb[ramp], 1)[0] == pytest.approx(4.0, rel=0.1)
    assert trace.voltage_v[-1] == pytest.approx(24.0)


@settings(max_examples=40)
@given(st.integers(0, 1000), st.sampled_from(["reference", "rough"]), st.sampled_from([0.0, 0.3, 1.0, 3.0, np.nan]))
def test_however_wrong_the_plan_the_relay_ends_where_commanded(seed, population, scale):
    rig = simulated(seed, population=population)
    actuator = Actuator(rig, REFERENCE)
    for direction in [*Direction] * 2:
        plan = PaperSearch(REFERENCE, direction).ask()
        operation = actuator.operate(replace(plan, table=scale * plan.table))
        truth = rig.witness().truth()
        assert operation.completed
        assert truth.seated if direction is Direction.MAKE else truth.released
        assert 0.0 <= operation.trace.voltage_v.min() <= operation.trace.voltage_v.max() <= 35.0


def test_a_coil_too_hot_to_pull_in_gets_a_fallback():
    rig = simulated(5)
    rig.witness().set_series_resistance(0.7 * rig._unit.model.resistance_ohm)
    operation = Actuator(rig, REFERENCE).operate(MAKE)
    assert operation.fallback
    assert operation.completed
    assert rig.witness().truth().seated


@pytest.mark.parametrize(("plan", "theta_rad"), [(MAKE, 0.048), (MAKE, 0.02), (BREAK, 0.0), (BREAK, 0.012)])
def test_a_jammed_or_welded_armature_is_reported_and_the_coil_dropped(plan, theta_rad):
    rig = simulated(2)
    actuator = Actuator(rig, REFERENCE)
    for earlier in (MAKE, BREAK) if plan is MAKE else (MAKE,):
        actuator.operate(earlier)
    rig.rest(0.1)
    rig._plants["friction_nm"], rig._plants["theta_rad"] = 1.0, theta_rad
    operation = actuator.operate(plan)
    assert (operation.fault, operation.fallback, actuator.status.energised) == (Fault.NOT_SWITCHED, True, False)


@pytest.mark.parametrize("from_tick", [0, 2700], ids=["before", "during"])
@pytest.mark.parametrize(
    ("reading", "fault"),
    [
        (lambda time_s, _: (time_s, abs(np.sin(1e6 * time_s)) * 1e-5), Fault.OPEN_COIL),
        (lambda time_s, _: (time_s, 0.0299), Fault.SHORTED_COIL),
        (lambda time_s, _: (time_s, 0.0031), Fault.DEAD_ADC),
        (lambda time_s, _: (time_s, np.nan), Fault.DEAD_ADC),
        (lambda _, current_a: (0.0, current_a), Fault.DEAD_CLOCK),
    ],
)
def test_electrical_faults_are_named_and_switch_the_coil_off(reading, fault, from_tick):
    rig, actuator = tampered(lambda since, *sample: reading(*sample) if since >= 0 else sample, from_tick)
    assert actuator.operate(MAKE).fault is fault
    assert rig.duties[-1] == 0.0
    assert max(rig.duties[4000:], default=0.0) < 0.25  # only a look at the contact follows


@pytest.mark.parametrize("seed", range(6))
def test_asking_again_tells_a_welded_relay_from_a_freed_one_and_teaches_nothing(seed):
    rig = simulated(seed, population="rough")
    actuator = Actuator(rig, REFERENCE)
    actuator.operate(MAKE)
    rig._plants["friction_nm"] = 1.0
    assert [actuator.operate(BREAK).fault for _ in range(3)] == [Fault.NOT_SWITCHED] * 3
    rig._plants["friction_nm"] = 0.0
    check = actuator.operate(BREAK)
    assert (check.completed, check.spoiled, rig.witness().truth().released) == (True, True, True)


def test_one_garbled_frame_costs_only_a_tick():
    _, actuator = tampered(lambda since, time_s, current_a: (time_s, current_a if since else np.nan), 3000)
    operation = actuator.operate(MAKE)
    assert (operation.completed, operation.missed_ticks) == (True, 1)


def test_an_exception_in_a_python_rig_comes_out_with_the_coil_off():
    rig, actuator = tampered(lambda since, *sample: sample if since else 1 / 0, 3000)
    with pytest.raises(ZeroDivisionError):
        actuator.operate(MAKE)
    assert max(rig.duties) > 0.5
    assert rig.duties[-1] == 0.0


@pytest.mark.parametrize("stalled_ticks", [40, 500])
def test_a_long_stall_is_counted_and_teaches_nothing_but_the_relay_switches(stalled_ticks):
    inner = simulated(6)
    rig = Tapped(inner)
    relay = Relay(rig, REFERENCE, "auto")
    cycle(relay, 5)
    learned, ticks, tick = lessons(relay), itertools.count(), rig.tick
    rig.tick = lambda duty: [tick(duty) for _ in range(1 + stalled_ticks * (next(ticks) == 1900))][-1]
    outcome = relay.switch(Direction.MAKE)
    assert (outcome.operation.missed_ticks, outcome.operation.spoiled, outcome.learned) == (stalled_ticks, True, False)
    assert outcome.operation.completed
    assert inner.witness().truth().seated
    assert lessons(relay) == learned


@pytest.mark.parametrize("learner", ["paper", "auto"])
def test_the_benchmarks_implementations_all_compute_the_recorded_voltages(learner):
    replay = Replay(learner)
    for run in (replay.jitted, replay.interpreted, *([replay.in_c()] if learner == "paper" else [])):
        replay.trace[:] = 0.0
        run(2)
        assert replay.trace[:, burst.VOLTAGE] == pytest.approx(replay.recorded[:, burst.VOLTAGE], abs=1e-3)
