"""What is reported of the contact, when relays jam, weld or lose their driver."""

import json
import random

import numpy as np
import pytest

from hushrelay._config.schema import RelayConfig
from hushrelay._relay.contact.rules import Contact, Pulled, Released, judge
from hushrelay._relay.contact.signature import Marks
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._rigs.simulated.factory import data_sheet_of
from hushrelay._service.storage.store import Stored
from hushrelay._service.switching.served_relay import ServedRelay
from support import contact_trials
from support.mishaps import Breakable
from support.relays import cycle, simulated
from support.rigs import Tapped

UNLEARNED = [each for each in contact_trials.HISTORIES if each != "learned"]
KNOWN = Marks(step_s=3e-3, open_per_h=0.2, seated_share=1.0, give_share=1.0)


def served(rig, profile=REFERENCE, cycles=0):
    relay = ServedRelay("lamp", RelayConfig(rig="simulated"), profile, rig, Relay(rig, profile, "standard"))
    assert all(relay.move(on).completed for on in (True, False) * cycles)
    return relay


def restarted(relay):
    stored = Stored.model_validate(json.loads(relay.snapshot(relay.learned(), final=True).model_dump_json()))
    relay = served(relay.rig, relay.profile)
    assert relay.restore(stored)
    relay.inspect()
    return relay


def shown(relay):
    return relay.on, relay.fault and relay.fault[0]


@pytest.mark.parametrize(
    ("marks", "evidence", "contact"),
    [
        (KNOWN, Released((0.2,)), Contact.OPEN),
        (KNOWN, Released(()), Contact.UNKNOWN),
        (KNOWN, Released((0.16,)), Contact.UNKNOWN),
        (KNOWN, Released((0.16, 0.2)), Contact.UNKNOWN),
        (KNOWN, Released((0.16, 0.2, 0.2)), Contact.OPEN),
        (KNOWN, Released((0.172, 0.174, 0.181, 0.182)), Contact.UNKNOWN),
        (KNOWN, Released((0.4,)), Contact.UNKNOWN),
        (KNOWN.but(unreleased=True), Released((0.2,)), Contact.UNKNOWN),
        (Marks(), Released((0.2, 0.2)), Contact.UNKNOWN),
        (KNOWN, Pulled(None, None, 0.3, 0.2), Contact.UNKNOWN),
    ],
)
def test_spoiled_or_odd_readings_and_a_guessed_model_prove_nothing(marks, evidence, contact):
    assert judge(first_guess(data_sheet_of("slim-24v")), marks, evidence).contact is contact


def test_a_sample_of_the_seeded_trials_has_no_wrong_verdict_and_no_false_fault():
    for seed in range(24):
        case, seen = contact_trials.faulty_trial(seed, histories=UNLEARNED)
        assert not any(each.is_wrong and not each.near_no for each in seen), case
    for seed in range(12):
        case, seen = contact_trials.sound_trial(seed, histories=UNLEARNED)
        assert all(each.completed and not each.is_wrong for each in seen), case


@pytest.mark.parametrize("seed", [366, 1038, 1311])
def test_a_sound_relay_whose_current_hardly_falls_is_proved_closed(seed):
    case, seen = contact_trials.sound_trial(seed)
    assert [each.contact for each in seen] == [Contact.CLOSED, Contact.OPEN] * 3, case


@pytest.mark.parametrize("seed", [240, 610, 786, 1650, 1722, 1901])
def test_a_fault_near_the_limits_does_not_pass_at_the_second_asking(seed):
    case, seen = contact_trials.faulty_trial(seed)
    assert not any(each.is_wrong for each in seen), case


def test_a_stall_in_a_soft_making_does_not_hide_a_jam():
    chance = random.Random(0)
    for after_s in np.linspace(0.26, 0.3, 9):
        unit, relay = contact_trials.prepared("reference", "learned", chance)
        unit.jam(1.0)
        unit.stall_once(0.3e-3, after_s)
        operation = relay.switch(Direction.MAKE)
        assert (operation.plan.method, operation.completed, relay.contact) == ("position", False, Contact.OPEN)


@pytest.mark.parametrize("form", ["rough saturating", "power-5v"])
@pytest.mark.parametrize("cycles", [0, 2])
def test_a_jam_shows_on_a_core_that_saturates_with_its_armature_open(form, cycles):
    for gap in (0.98, 0.7, 0.5):
        unit = Breakable(form, 1)
        relay = served(unit.rig, unit.profile, cycles)
        unit.jam(gap)
        relay.move(True)
        assert relay.on is not True
        if cycles or gap > 0.5:
            assert (relay.fault[0], relay.controller.energised) == ("not_switched", False)
        else:  # a new relay that saturates this far might also be sound
            assert relay.fault or "not proved closed" in relay.warnings()[0]


@pytest.mark.parametrize(("cycles", "gap"), [(1, 0.4), (0, 0.45)])
def test_a_blocked_armature_is_not_on_and_does_not_become_a_mark(cycles, gap):
    for seed in range(3):
        unit = Breakable("slim-24v", seed)
        relay = served(unit.rig, unit.profile, cycles)
        relay.act("baseline")
        give_share = relay.controller.marks.give_share
        unit.block(gap)
        relay.move(True)
        assert relay.on is not True
        assert relay.fault or "not proved closed" in relay.warnings()[0]
        assert relay.controller.marks.give_share == give_share


@pytest.mark.parametrize("form", ["signal-5v", "power-5v"])
def test_a_weld_stands_through_baseline_reset_and_restarts_until_it_is_disproved(form):
    unit = Breakable(form, 1)
    relay = served(unit.rig, unit.profile, 1)
    relay.move(True)
    unit.weld()
    for action in ("baseline", "reset"):
        relay.act(action)
        relay.move(False)
        assert shown(relay) == (True, "not_switched")
        relay = restarted(relay)
        assert shown(relay) == (True, "not_switched")
    relay.move(True)
    relay.move(False)
    assert shown(relay) == (True, "not_switched")
    unit.mend()
    assert relay.move(False).spoiled
    assert shown(relay) == shown(restarted(relay)) == (False, None)


def test_contacts_that_weld_as_the_power_fails_are_found_at_the_next_start():
    unit = Breakable("slim-24v", 1)
    relay = served(unit.rig, unit.profile, 1)
    relay.move(True)
    unit.weld()
    unit.rig.hold(0.0)
    assert shown(restarted(relay)) == (None, "not_switched")


def test_a_jam_is_remembered_until_the_relay_has_closed():
    unit = Breakable("slim-24v", 1)
    relay = served(unit.rig, unit.profile, 1)
    unit.jam(1.0)
    relay.move(True)
    assert shown(relay) == (False, "not_switched")
    relay.act("reset")
    relay = restarted(relay)
    assert "may be jammed" in relay.warnings()[0]
    unit.mend()
    relay.move(True)
    assert (shown(relay), relay.warnings()) == ((True, None), [])


def test_a_replaced_relay_is_accepted_after_a_reset():
    old = Breakable("slim-24v", 0)
    snapshot = served(old.rig, old.profile, 2).learned()
    for seed in range(1, 7):
        new = Breakable("slim-24v", seed)
        relay = served(new.rig, new.profile)
        relay.controller.restore(snapshot)
        relay.act("reset")
        assert [relay.move(on).contact for on in (True, False) * 2] == [Contact.CLOSED, Contact.OPEN] * 2


def test_long_stalls_never_pass_a_weld_for_open():
    unit = Breakable("reference", 1)
    relay = served(unit.rig, unit.profile, 1)
    relay.move(True)
    unit.weld()
    unit.stall(4e-3, 12e-3, 0.023)
    assert {relay.move(False).contact for _ in range(8)} == {Contact.UNKNOWN}


@pytest.mark.parametrize("supply_v", [None, 12.0])
def test_a_sound_signal_relay_never_falls_back(supply_v):
    unit = Breakable("signal-5v", 1, supply_v=supply_v)
    relay = served(unit.rig, unit.profile)
    assert not any(relay.move(on).fallback for on in (True, False) * 40)


@pytest.mark.parametrize("operate_s", [0.1, 0.001])
def test_a_wrong_operate_time_is_named_and_is_no_fault(operate_s):
    unit = Breakable("power-5v", 1, first_guess(data_sheet_of("power-5v")._replace(operate_s=operate_s)))
    relay = restarted(served(unit.rig, unit.profile, 1))
    assert [relay.move(on).contact for on in (True, False)] == [Contact.CLOSED, Contact.OPEN]
    assert "operate_s" in relay.warnings()[0]


@pytest.mark.parametrize("form", ["rough", "power-5v", "two-pole-24v", "12v"])
def test_the_checks_make_no_click(form):
    unit = Breakable(form, 6)  # a power-5v whose armature lifts early
    relay = Relay(unit.rig, unit.profile, "standard")
    cycle(relay, 2)
    gauge, marks, witness = relay._sequencer._gauge, relay.marks, unit.rig.witness()
    with unit.rig.operation():
        relay.inspect()
    assert witness.truth().impact_energy == 0.0
    ohm = relay.switch(Direction.MAKE).holding_ohm
    with unit.rig.operation():
        gauge.dip(marks.step_s, ohm)
    assert witness.truth().impact_energy == 0.0


class Failing(Tapped):
    beats, is_broken, is_shorted = 0, False, False

    def exchange(self, duty):
        self._fail()
        return super().exchange(24.0 / 35.0 if self.is_shorted else duty)

    def hold(self, duty):
        self._fail()
        super().hold(24.0 / 35.0 if self.is_shorted else duty)

    def heartbeat(self):
        self.beats += 1

    def _fail(self):
        if self.is_broken:
            raise OSError("the bus is gone")


@pytest.mark.parametrize("mishap", ["is_broken", "is_shorted"])
def test_a_coil_that_cannot_be_switched_off_stays_on_loses_its_heartbeat_and_is_tried_again(mishap):
    rig = Failing(simulated())
    relay = served(rig)
    relay.move(True)
    setattr(rig, mishap, True)
    relay.move(False)
    relay.check()
    relay.beat()
    assert (shown(relay), rig.beats, relay.check_due_s) == ((True, "stuck_on"), 0, relay.checked_s + 0.5)
    setattr(rig, mishap, False)
    assert relay.check()
    relay.beat()
    assert (shown(relay), rig.duties[-1], rig.beats) == ((False, None), 0.0, 1)


def test_a_rig_whose_hold_fails_is_switched_off_through_the_loop():
    rig = Tapped(inner := simulated())
    relay = served(rig)
    relay.move(True)
    rig.hold = rig.operation = lambda *_: 1 / 0
    relay.move(False)
    assert (shown(relay), inner.witness().pose().released) == ((False, "rig_error"), True)
