"""Holding at reduced power, and what a relay shows of its age while it is held and released."""

from dataclasses import replace

import pytest

from hushrelay._relay.model.relay import Load
from hushrelay._relay.result import Outcome
from hushrelay._relay.sound.listener import Hearing
from hushrelay._relay.tutor.wear import Wear
from support.mishaps import Breakable
from support.operated import Operated
from support.relays import profile_of


def held(form, seed=1, options=None, **use):
    unit = Breakable(form, seed, replace(profile_of(form), **use), **options or {})
    return unit, Operated(unit.rig, unit.profile)


@pytest.mark.parametrize("form", ["rough", "signal-5v", "power-5v", "two-pole-24v", "contactor-24v"])
@pytest.mark.parametrize("hold_share", [0.6, 0.2])
def test_a_low_hold_keeps_a_margin_and_no_hum_passes_for_a_drop_out(form, hold_share):
    unit, relay = held(form, hold_share=hold_share)
    rated_v = unit.profile.rated_v
    for _ in range(3):  # each at another temperature
        relay.move(True)
        assert (relay.status.holding_v, relay.status.tend_after_s) == (rated_v, 0.1)
        unit.rig.witness().has_stirred()
        for _ in range(3):
            relay.check()
            unit.rig.rest(0.0537)
            assert not unit.rig.witness().has_stirred()
        assert hold_share * rated_v - 1e-9 <= relay.status.holding_v <= 0.72 * rated_v
        assert (relay.shown, relay.status.warnings) == ((True, None), ())
        assert relay.move(False).completed


@pytest.mark.parametrize("form", ["signal-5v", "cube-12v", "two-pole-24v"])
def test_a_shaken_relay_is_closed_again_twice_and_then_given_up(form):
    unit, relay = held(form, hold_share=0.2)
    for on in (True, False, True):
        relay.move(on)
    for shakes in (1, 2, 3):
        relay.check()
        unit.shake()
        assert not unit.is_closed
        relay.check()
        if shakes < 3:
            assert (unit.is_closed, relay.status.on, relay.status.drop_outs) == (True, True, shakes)
            assert "shaken open" in relay.status.warnings[0]
    assert (relay.shown, relay.status.energised, unit.is_closed) == ((False, "shaken_open"), False, False)


@pytest.mark.parametrize("form", ["rough", "signal-5v", "cube-12v", "power-5v", "two-pole-24v", "5v"])
@pytest.mark.parametrize("hold_share", [0.3, 0.7])
def test_an_armature_that_is_shaken_out_and_sticks_at_rest_is_not_shown_on(form, hold_share):
    unit, relay = held(form, hold_share=hold_share)
    for on in (True, False, True):
        relay.move(on)
    relay.check()
    unit.shake()
    unit.jam(1.0)
    relay.check()
    assert relay.status.on is not True
    assert relay.status.fault or relay.status.warnings


@pytest.mark.parametrize(("share", "shown"), [(0.4, (None, "supply")), (0.72, (True, None))])
def test_a_sag_while_holding_is_named_and_is_no_hot_coil(share, shown):
    unit, relay = held("reference", hold_share=0.7)
    relay.move(True)
    relay.check()
    cold_ohm = relay.status.resistance_ohm
    unit.set_supply(share)
    unit.rig.rest(0.2)
    relay.check()
    assert (relay.shown, relay.status.resistance_ohm) == (shown, cold_ohm)
    assert "supply has sagged" in (relay.status.reason or relay.status.warnings[0])
    unit.set_supply(1.0)
    relay.check()
    assert (relay.status.on, relay.status.warnings) == (unit.is_closed, ())


def test_a_held_coils_temperature_stands_still_under_hum_ripple_and_a_load():
    unit, relay = held("two-pole-24v", hold_share=0.6)
    relay.move(True)
    readings_ohm = []
    for step in range(46):
        unit.rig.rest(1.3e-3 * step)
        relay.check()
        readings_ohm.append(relay.status.resistance_ohm)
    assert max(readings_ohm[15:]) / min(readings_ohm[15:]) < 1.004  # a kelvin
    assert readings_ohm[-1] == pytest.approx(unit.rig._plants["resistance_ohm"][0], rel=0.04)


def test_contacts_that_begin_to_stick_are_warned_of():
    (unit, relay), wear = held("power-5v"), Wear()

    def work(cycles):
        for on in (True, False) * cycles:
            wear.note(Outcome(operation=relay.move(on), hearing=Hearing(problem="deaf")))
        return " ".join(wear.warnings())

    assert work(30) == ""
    unit.rig.witness().stick(0.65)
    assert "may soon weld" in work(6)


def test_missing_crossings_are_warned_of_and_a_stop_waits_for_none():
    _, relay = held("power-5v", options={"crossings": False}, load=Load.LED)
    relay.move(True)
    assert "no zero crossings" in relay.status.warnings[0]
    _, relay = held("power-5v", load=Load.LED)
    assert relay.move(True).timing.aim_s is not None
    assert relay.move(False, at_once=True).timing is None
