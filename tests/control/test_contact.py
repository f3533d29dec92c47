"""What is reported of the contact, when relays jam, weld, latch, or lose their supply or their driver."""

import math

import numpy as np
import pytest

from hushrelay import RigError
from hushrelay._relay.contact import evidence
from hushrelay._relay.contact.rules import RULES, Figures, Verdict, judge
from hushrelay._relay.contact.signature import Contact, Signature
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import Direction
from hushrelay._rigs.heartbeat import LEASE_S
from hushrelay._rigs.simulated.factory import data_sheet_of
from support import contact_trials
from support.latching import Clapper, Rocker
from support.mishaps import Breakable
from support.operated import Operated
from support.relays import simulated
from support.rigs import Tapped

UNLEARNED = [each for each in contact_trials.HISTORIES if each != "learned"]
KNOWN = Signature(step_s=3e-3, open_per_h=0.2, seated_share=1.0, incremental_share=1.0)


def operated(form, seed=1, cycles=0, **options):
    unit = Breakable(form, seed, **options)
    return unit, Operated(unit.rig, unit.profile, cycles)


@pytest.mark.parametrize(
    ("signature", "readings_per_h", "supply", "verdict"),
    [
        (KNOWN, (0.2,), 1.0, Verdict.OPEN),
        (KNOWN, (), 1.0, Verdict.UNPROVED),
        (KNOWN, (0.16,), 1.0, Verdict.STUCK),
        (KNOWN, (0.17, 0.2), 1.0, Verdict.UNPROVED),
        (KNOWN, (0.16, 0.2, 0.2), 1.0, Verdict.OPEN),
        (KNOWN, (0.6, 0.6), 1.0, Verdict.UNPROVED),
        (KNOWN, (0.16, 0.16), 0.8, Verdict.SUPPLY),
        (KNOWN, (0.19, 0.19), 1.15, Verdict.SUPPLY),
        (KNOWN.but(unreleased=True), (0.2,), math.nan, Verdict.UNPROVED),
        (KNOWN.but(unreleased=True), (0.185, 0.185), math.nan, Verdict.UNPROVED),
        (KNOWN.but(latches=True), (0.2, 0.2), 1.0, Verdict.LATCHING),
        (Signature(), (0.2, 0.2), 1.0, Verdict.UNPROVED),
    ],
)
def test_spoiled_or_odd_readings_and_a_guessed_model_prove_nothing(signature, readings_per_h, supply, verdict):
    profile = first_guess(data_sheet_of("slim-24v"))
    assert judge(evidence.released(profile, signature, readings_per_h, supply)) is verdict


def test_no_figures_prove_nothing_and_every_rule_can_decide():
    assert judge(Figures()) is Verdict.UNPROVED
    for rule in RULES:
        within = {
            name: limit if isinstance(limit, bool) else limit.most if limit.most < math.inf else limit.least + 0.25
            for name, limit in rule.limits.items()
        }
        assert next(each for each in RULES if each.fits(Figures(**within))) is rule


def test_a_sample_of_the_seeded_trials_has_no_wrong_state_and_no_false_fault():
    for seed in range(30):
        case, seen = contact_trials.faulty_trial(seed, histories=UNLEARNED)
        assert not any(each.is_wrong and not each.limit for each in seen), case
    for seed in range(12):
        case, seen = contact_trials.sound_trial(seed, histories=UNLEARNED)
        assert not any(each.fault or each.is_wrong for each in seen), case


@pytest.mark.parametrize("seed", [149, 209, 545, 554, 583, 1291, 3914, 12726])
def test_a_sound_relay_that_is_hard_to_read_has_no_fault(seed):
    case, seen = contact_trials.sound_trial(seed, cycles=2)
    assert not any(each.fault or each.is_wrong for each in seen), case


@pytest.mark.parametrize(
    "seed",
    [
        131,
        149,
        380,
        1001,
        1721,
        2008,
        2472,
        3841,
        4684,
        5597,
        6249,
        6469,
        6639,
        7405,
        7538,
        9124,
        11836,
        1000317,
        1001452,
    ],
)
def test_a_fault_near_the_limits_does_not_pass_at_the_second_asking(seed):
    case, seen = contact_trials.faulty_trial(seed)
    assert not any(each.is_wrong for each in seen), case


def test_a_sound_relay_whose_current_hardly_dips_is_proved_closed():
    for seed in range(10):
        _, relay = operated("rough saturating", seed)
        assert [relay.move(on).contact for on in (True, False) * 2] == [Contact.CLOSED, Contact.OPEN] * 2


def test_a_stall_in_a_soft_making_does_not_hide_a_jam():
    for seed, after_s in enumerate(np.linspace(0.26, 0.3, 9)):
        trial = contact_trials.Trial(seed, forms=["reference"], histories=["learned"])
        trial.unit.jam(1.0)
        trial.unit.stall_once(0.3e-3, after_s)
        trial.operate(Direction.MAKE)
        assert (trial.seen[-1].on, trial.seen[-1].fault) == (False, "not_switched")


@pytest.mark.parametrize("form", ["rough saturating", "power-5v"])
@pytest.mark.parametrize("history", ["new", "used", "reset"])
def test_a_jam_shows_on_a_core_that_saturates_with_its_armature_open(form, history):
    for gap in (0.98, 0.7, 0.5):
        unit, relay = operated(form, cycles=2 * (history != "new"))
        if history == "reset":
            relay.expect_another_unit()
        unit.jam(gap)
        relay.move(True)
        assert relay.status.on is not True
        if history == "used" or gap > 0.5:
            assert (relay.shown[1], relay.status.energised) == ("not_switched", False)
        else:  # a new relay that saturates this far might also be sound
            assert relay.status.fault or "not proved closed" in relay.status.warnings[0]


@pytest.mark.parametrize("form", ["slim-24v", "cube-12v", "contactor-24v", "24v saturating"])
@pytest.mark.parametrize(("history", "gap"), [("used", 0.4), ("reset", 0.4), ("reset", 0.7), ("new", 0.7)])
def test_a_blocked_armature_is_not_on_and_is_not_calibrated_on(form, history, gap):
    unit, relay = operated(form, cycles=history != "new")
    if history == "reset":
        relay.expect_another_unit()
    before = relay.status.signature.incremental_share
    unit.block(gap)
    relay.move(True)
    assert relay.status.on is not True
    assert relay.status.fault or "not proved closed" in relay.status.warnings[0]
    assert relay.status.signature.incremental_share == before


@pytest.mark.parametrize("form", ["signal-5v", "power-5v"])
def test_a_weld_stands_through_resets_and_restarts_until_it_is_disproved(form):
    unit, relay = operated(form, cycles=1)
    relay.move(True)
    unit.weld()
    for _ in range(2):
        relay.move(False)
        assert relay.shown == (True, "not_switched")
        relay.expect_another_unit()
        relay = relay.restarted()
        assert relay.shown == (True, "not_switched")
    relay.move(True)
    relay.move(False)
    assert relay.shown == (True, "not_switched")
    unit.mend()
    assert relay.move(False).spoiled
    assert relay.shown == relay.restarted().shown == (False, None)


def test_contacts_that_weld_as_the_power_fails_are_found_at_the_next_start():
    unit, relay = operated("slim-24v", cycles=1)
    relay.move(True)
    unit.weld()
    assert relay.restarted().shown == (None, "not_switched")


@pytest.mark.parametrize("form", contact_trials.FORMS)
def test_a_power_cut_in_an_ordinary_relays_first_closing_leaves_no_doubt(form):
    _, relay = operated(form)
    relay.move(True)
    assert relay.restarted().shown == (False, None)


@pytest.mark.parametrize("form", ["reference", "rough", "power-5v"])
def test_a_look_at_a_new_relay_finds_no_fault(form):
    assert {operated(form, seed)[1].restarted().shown for seed in range(12)} == {(False, None)}


def test_a_jam_is_remembered_until_the_relay_has_closed():
    unit, relay = operated("slim-24v", cycles=1)
    unit.jam(1.0)
    relay.move(True)
    assert relay.shown == (False, "not_switched")
    relay.expect_another_unit()
    relay = relay.restarted()
    assert "may be jammed" in relay.status.warnings[0]
    unit.mend()
    relay.move(True)
    assert (relay.shown, relay.status.warnings) == ((True, None), ())


@pytest.mark.parametrize("faults", [{}, {"jammed": True}, {"welded": True, "unreleased": True}, {"latches": True}])
def test_a_replaced_relay_is_accepted_after_a_reset(faults):
    signature = operated("slim-24v", 0, cycles=2)[1].status.signature
    for seed in range(1, 7):
        _, relay = operated("slim-24v", seed)
        relay.restore(signature.but(**faults))
        relay.expect_another_unit()
        assert [relay.move(on).contact for on in (True, False) * 2] == [Contact.CLOSED, Contact.OPEN] * 2


def test_long_stalls_never_pass_a_weld_for_open():
    unit, relay = operated("reference", cycles=1)
    relay.move(True)
    unit.weld()
    unit.stall(4e-3, 12e-3, 0.023)
    assert {relay.move(False).contact for _ in range(8)} == {Contact.UNKNOWN}


@pytest.mark.parametrize("kind", [Rocker, Clapper, lambda seed: Clapper(seed, "slim-24v")])
@pytest.mark.parametrize("seed", range(4))
def test_a_latching_relay_is_noticed_and_never_shown_off(kind, seed):
    rig = kind(seed)
    relay, shown = Operated(rig, rig.profile), []
    for on in (True, False, False, None, True, False):
        if on is None:
            relay.expect_another_unit()
            relay = relay.restarted()
        else:
            relay.move(on)
        shown.append(relay.shown)
    assert rig.is_closed
    assert False not in [on for on, _ in shown]
    assert [shown[2], shown[3], shown[5]] == [(None, "latching")] * 3


def test_a_latching_relay_is_not_shown_off_after_a_power_cut_in_its_first_closing():
    rig = Clapper(1)
    relay = Operated(rig, rig.profile)
    relay.move(True)
    assert (relay.restarted().shown, rig.is_closed) == ((None, "latching"), True)


@pytest.mark.parametrize("form", ["rough", "signal-5v", "power-5v", "two-pole-24v"])
@pytest.mark.parametrize("share", [0.85, 0.7])
def test_a_sag_that_the_rig_cannot_see_is_named_is_no_weld_and_clears_by_itself(form, share):
    unit, relay = operated(form, cycles=2)
    relay.move(True)
    unit.set_supply(share)
    relay.move(False)
    relay.check()
    assert (relay.shown, relay.status.signature.welded, unit.is_closed) == ((None, "supply"), False, False)
    unit.set_supply(1.0)
    relay.check()
    assert (relay.shown, relay.status.tend_after_s) == ((False, None), math.inf)


def test_a_broken_coil_proves_nothing_and_its_fault_stays_once_the_contact_is_seen_open():
    unit, relay = operated("slim-24v", cycles=1)
    relay.move(True)
    unit.rig.witness().set_series_resistance(1e5)
    relay.check()
    assert relay.shown == (None, "open_coil")
    unit.rig.witness().set_series_resistance(0.0)
    relay.check()
    assert relay.shown == (False, "open_coil")


@pytest.mark.parametrize("supply_v", [None, 12.0])
def test_a_sound_signal_relay_never_falls_back(supply_v):
    _, relay = operated("signal-5v", supply_v=supply_v)
    assert not any(relay.move(on).fallback for on in (True, False) * 40)


@pytest.mark.parametrize("operate_s", [0.1, 0.001])
def test_a_wrong_operate_time_is_named_and_is_no_fault(operate_s):
    profile = first_guess(data_sheet_of("power-5v")._replace(operate_s=operate_s))
    relay = operated("power-5v", cycles=1, profile=profile)[1].restarted()
    assert [relay.move(on).contact for on in (True, False)] == [Contact.CLOSED, Contact.OPEN]
    assert "operate_s" in relay.status.warnings[0]


@pytest.mark.parametrize("form", ["rough", "power-5v", "two-pole-24v", "12v"])
def test_the_checks_make_no_click(form):
    unit, relay = operated(form, 6, cycles=2)  # a power-5v whose armature lifts early
    witness = unit.rig.witness()
    with unit.rig.operation():
        relay.inspect()
    assert witness.truth().impact_energy == 0.0
    ohm = relay.move(True).holding_ohm
    with unit.rig.operation():
        relay._pulses.step_down(relay.status.signature.step_s, ohm)
    assert witness.truth().impact_energy == 0.0


def test_the_gate_is_fed_all_through_a_contactors_jammed_first_closing():
    unit, relay = operated("contactor-24v")
    unit.jam(1.0)
    fed_s = [unit.rig._now_s() + 0.3]  # the simulated pause before an operation
    relay.keep_alive = lambda: fed_s.append(unit.rig._now_s())
    relay.move(True)
    assert unit.rig._now_s() - fed_s[0] > 1.0
    assert np.diff([*fed_s, unit.rig._now_s()]).max() < 0.5 * LEASE_S


class Failing(Tapped):
    beats, is_broken, is_shorted, trouble = 0, False, False, None

    def exchange(self, duty):
        self._fail()
        return super().exchange(24.0 / 35.0 if self.is_shorted else duty)

    def hold(self, duty):
        self._fail()
        super().hold(24.0 / 35.0 if self.is_shorted else duty)

    def heartbeat(self):
        self.beats += 1

    def check(self):
        if self.trouble:
            raise self.trouble

    def _fail(self):
        if self.is_broken:
            raise OSError("the bus is gone")


@pytest.mark.parametrize("mishap", ["is_broken", "is_shorted"])
def test_a_coil_that_cannot_be_switched_off_stays_on_loses_its_heartbeat_and_is_tried_again(mishap):
    relay = Operated(rig := Failing(simulated()))
    relay.move(True)
    setattr(rig, mishap, True)
    relay.move(False)
    relay.check()
    rig.beats = 0
    relay.beat()
    assert (relay.shown, rig.beats, relay.status.tend_after_s) == ((True, "stuck_on"), 0, 0.5)
    setattr(rig, mishap, False)
    relay.check()
    relay.beat()
    assert (relay.shown, rig.duties[-1], rig.beats) == ((False, None), 0.0, 1)


@pytest.mark.parametrize("fault", ["supply", "board"])
def test_nothing_is_concluded_while_the_rig_is_in_trouble(fault):
    relay = Operated(rig := Failing(simulated()), cycles=1)
    relay.move(True)
    rig.trouble = RigError("its fuse has blown", fault)
    relay.move(False)
    assert (relay.shown, relay.status.reason, rig.duties[-1]) == ((None, fault), "its fuse has blown", 0.0)
    rig.trouble = None
    relay.check()
    assert relay.shown == (False, None)


def test_a_rig_whose_hold_fails_is_switched_off_through_the_loop():
    relay = Operated(rig := Tapped(inner := simulated()))
    relay.move(True)
    rig.hold = rig.operation = lambda *_: 1 / 0
    relay.move(False)
    assert (relay.shown, inner.witness().pose().released) == ((False, "rig_error"), True)


def test_a_soft_closing_that_cannot_give_a_first_signature_is_followed_by_a_standard_one():
    trial = contact_trials.Trial(3, forms=["power-5v"], histories=["learned"])
    trial.unit.stall()
    trial.actuator.restore(Signature())
    for direction in [*Direction] * 2:
        trial.operate(direction)
    assert ([each.on for each in trial.seen], trial.actuator.status.signature.is_own) == (
        [None, False, True, False],
        True,
    )
