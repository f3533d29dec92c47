"""The HAT's driver, on an emulated board."""

import contextlib
import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushrelay import RigRequest
from hushrelay._errors import UserError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.model.data_sheet import DataSheet, first_guess
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.relay import Relay
from hushrelay._rigs.board import BoardError
from hushrelay._rigs.converters import sample_at
from hushrelay._rigs.hat.board import Hat
from hushrelay._rigs.hat.options import Options
from support import hat
from support.hat_circuit import Circuit
from support.relays import cycle, profile_of

RELAYS = {1: "power-5v", 2: "cube-12v", 3: "two-pole-24v", 4: "signal-5v"}


def request(population, **options):
    return RigRequest(name="test", profile=profile_of(population), options={"population": population, **options})


class Bench:
    def __init__(self, *channels, hold_share=1.0):
        self.circuit = Circuit()
        for channel in channels:
            hat.connect(self.circuit, channel, request(RELAYS[channel]))
        self.hat, self.rigs, self.relays = Hat(self.circuit), {}, {}
        for channel in channels:
            profile = dataclasses.replace(profile_of(RELAYS[channel]), hold_share=hold_share)
            self.rigs[channel] = hat.EmulatedHatRig(self.hat, Options(channel=channel), profile)
            self.relays[channel] = Relay(self.rigs[channel], profile, "standard")

    def switch(self, channel, direction=Direction.MAKE):
        assert self.relays[channel].move(direction).completed
        return self

    def tend(self, channel):
        self.relays[channel].actuator.tend()
        return self.status(channel)

    def status(self, channel):
        return self.relays[channel].actuator.status

    def closed(self):
        self.circuit.rest(0.3)
        return [channel for channel, rig in self.rigs.items() if rig.witness().pose().no_is_closed]

    def short(self, channel):
        self.circuit.relays.pop(channel - 1)
        self.circuit.coils[channel - 1].function, self.circuit.coils[channel - 1].resistor_ohm = 0, 0.5


def on_resistor(rated_v=24.0, ohm=240.0, seed=0, supply_v=24.0, interface="registers"):
    circuit = Circuit(seed, supply_v, interface)
    circuit.coils[0].resistor_ohm = ohm
    a_s, b_s = circuit.coils[0].skew_s
    options = Options(switch_skew_s=a_s, leg_mismatch_s=a_s - b_s)
    return hat.EmulatedHatRig(Hat(circuit), options, first_guess(DataSheet(rated_v, ohm, 0.01)))


@pytest.mark.parametrize(("population", "interface"), [("cube-12v", "registers"), ("signal-5v", "kernel")])
def test_auto_gets_quiet_through_the_board(population, interface):
    with contextlib.closing(hat.open_rig(request(population, interface=interface))) as rig:
        makings = cycle(Relay(rig, profile_of(population), "auto"), 14)
    assert all(each.operation.completed for each in makings)
    assert np.median([each.j_norm for each in makings[8:]]) < 0.1


def test_four_coils_of_three_voltages_are_held_while_each_other_moves_and_no_hand_over_shows():
    bench, held_v = Bench(*RELAYS), {}
    circuit, set_pin = bench.circuit, bench.circuit.set_pin

    def watched(pin, high):
        before_v = [circuit.coil_v(channel) for channel in RELAYS]
        set_pin(pin, high)
        assert [circuit.coil_v(channel) for channel in RELAYS] == pytest.approx(before_v, abs=0.25)

    circuit.set_pin = watched
    for channel, population in RELAYS.items():
        held_v[channel] = bench.switch(channel).circuit.coil_v(channel)
        assert held_v[channel] == pytest.approx(min(profile_of(population).rated_v, circuit.rail_v), abs=0.3)
    assert bench.tend(3).on
    bench.switch(2, Direction.BREAK)
    assert bench.tend(1).on
    bench.rigs[4].close()
    assert bench.closed() == [1, 3]
    assert [circuit.coil_v(channel) for channel in RELAYS] == pytest.approx([held_v[1], 0, held_v[3], 0], abs=0.25)
    for rig in bench.rigs.values():
        rig.close()
    assert (bench.closed(), circuit.board.enabled, circuit.is_open) == ([], False, False)


def test_a_reduced_hold_stays_while_another_relay_moves():
    bench = Bench(1, 2, hold_share=0.6).switch(2)
    assert bench.tend(2).holding_v == pytest.approx(0.6 * 12.0)
    bench.switch(1)
    assert bench.circuit.coil_v(2) == pytest.approx(0.6 * 12.0, abs=0.25)
    assert bench.tend(2).on
    assert bench.closed() == [1, 2]
    assert bench.switch(2, Direction.BREAK).closed() == [1]


@pytest.fixture(scope="module", params=["registers", "kernel"])
def ready(request):
    rig = on_resistor(ohm=2400.0, interface=request.param)
    rig.make_ready()
    return rig


@given(st.floats(-1.0, 1.0) | st.sampled_from([0.0, 1e-4, 0.88, 0.9, 0.94, 0.96, 0.99, -0.97]))
def test_the_mean_voltage_is_exact_at_any_duty_despite_steps_skew_and_the_shortest_pulse(ready, duty):
    volts = []
    sample_at(ready.native_port(), 0.0, 1)
    for _ in range(50):
        sample_at(ready.native_port(), duty, 1)
        volts.append(ready.circuit.coil_v(1))
    assert np.mean(volts) == pytest.approx(duty * ready.circuit.rail_v, abs=0.03 if abs(duty) > 0.93 else 0.002)


@pytest.mark.parametrize(
    ("rated_v", "rated_a", "supply_v"), [(5, 0.2, 24), (5, 0.01, 24), (24, 0.2, 24), (12, 0.03, 12)]
)
def test_any_coil_in_range_is_read_both_ways_and_never_held_over_its_rating(rated_v, rated_a, supply_v):
    rig = on_resistor(rated_v, rated_v / rated_a, supply_v=supply_v)
    rig.make_ready()
    assert 1.6 * rated_a < rig.drive.full_scale_a < 4.0 * rated_a
    for share in (0.9, -0.5):
        current_a = sample_at(rig.native_port(), share * rated_v / rig.drive.supply_v, 100)[1]
        assert current_a.mean() == pytest.approx(share * rated_a, rel=0.01)
    rig.hold(1.0)
    rig.hat.give_back()
    assert rig.circuit.coil_v(1) == pytest.approx(min(rated_v, rig.circuit.rail_v), abs=0.07)
    rig.hold(0.6 * rated_v / rig.drive.supply_v)
    assert rig.circuit.coil_v(1) == pytest.approx(0.6 * rated_v, abs=0.1)
    rig.hold(math.nan)
    assert rig.circuit.coil_v(1) == 0.0


def test_a_burst_over_the_rating_keeps_the_gate_open_only_while_it_ticks():
    rig = on_resistor(5.0, 500.0)
    rig.make_ready()
    time_s = sample_at(rig.native_port(), 1.0, 10)[0][-1]
    assert time_s < rig.hat.coils["deadline_s"].min() <= time_s + 0.05
    sample_at(rig.native_port(), 5.0 / 24.0, 1)
    assert rig.hat.coils["deadline_s"].min() == math.inf


@pytest.mark.parametrize("first", ["check", "break", "another"])
def test_after_the_gate_has_closed_no_coil_comes_back_until_it_is_asked_to(first):
    bench = Bench(1, 2).switch(1)
    bench.rigs[1].pause_heartbeat()
    assert bench.closed() == []
    bench.rigs[1].heartbeat()
    assert bench.closed() == []
    if first == "another":
        assert bench.switch(2).closed() == [2]
    driven_v, rest = [], bench.circuit.rest
    bench.circuit.rest = lambda duration_s: (driven_v.append(bench.circuit.coil_v(1)), rest(duration_s))
    with pytest.raises(BoardError):
        bench.relays[1].move(Direction.BREAK) if first == "break" else bench.tend(1)
    assert bench.status(1).fault is Fault.BOARD
    assert not any(driven_v)
    assert 1 not in bench.closed()
    assert 1 in bench.switch(1).closed()


def test_a_short_is_named_as_one_and_leaves_the_other_coils_on():
    bench = Bench(1, 2, 3).switch(1).switch(2)
    bench.short(2)
    bench.short(3)
    assert bench.relays[3].move(Direction.MAKE).fault is Fault.SHORTED_COIL
    with pytest.raises(BoardError, match="coil 2 draws too much current"):
        bench.tend(2)
    assert bench.status(2).fault is Fault.SHORTED_COIL
    assert bench.rigs[1].witness().pose().no_is_closed
    assert [bench.circuit.coil_v(channel) > 0.0 for channel in (1, 2, 3)] == [True, False, False]


def test_a_bridge_is_reset_only_when_that_drops_no_relay():
    bench = Bench(1, 3).switch(1)
    bench.circuit.bridge_fault = True
    bench.switch(3).switch(3, Direction.BREAK)
    assert (bench.closed(), bench.circuit.bridge_fault) == ([1], True)
    bench.switch(1, Direction.BREAK).switch(3)
    assert (bench.closed(), bench.circuit.bridge_fault) == ([3], False)


def test_a_coil_that_its_holding_pwm_cannot_release_is_dropped_all_the_same():
    bench = Bench(1, 2).switch(1).switch(2)
    bench.circuit.hold_answers = False
    bench.rigs[1].hold(0.0)
    assert bench.closed() == []
    bench.circuit.hold_answers = True
    with pytest.raises(BoardError, match="switched coil 2 off"):
        bench.tend(2)
    assert bench.status(2).fault is Fault.BOARD
    assert bench.closed() == []
    assert bench.switch(2).closed() == [2]


def test_duties_follow_a_changed_supply_but_not_one_that_has_gone():
    bench = Bench(1, 2).switch(1)
    bench.circuit.set_supply(18.0)
    bench.switch(2)
    assert [bench.circuit.coil_v(1), bench.circuit.coil_v(2)] == pytest.approx([5.0, 12.0], abs=0.2)
    bench.circuit.set_supply(0.0)
    with pytest.raises(BoardError, match=r"0\.0 V.*fuse F1"):
        bench.relays[2].move(Direction.BREAK)
    assert bench.status(2).fault is Fault.SUPPLY
    bench.circuit.set_supply(18.0)
    assert [bench.circuit.coil_v(1), bench.circuit.coil_v(2)] == pytest.approx([5.0, 0.0], abs=0.2)


def test_duties_that_a_dead_process_left_never_reach_a_coil():
    bench = Bench(1, 2).switch(1)
    bench.circuit.close()
    assert bench.closed() == []
    rig = hat.EmulatedHatRig(Hat(bench.circuit), Options(channel=2), profile_of(RELAYS[2]))
    rig.make_ready()
    assert bench.closed() == []
    with pytest.raises(UserError, match="channel 2 of the HAT is already in use"):
        hat.EmulatedHatRig(rig.hat, Options(channel=2), profile_of(RELAYS[2]))
