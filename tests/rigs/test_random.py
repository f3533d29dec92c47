"""The population `random`, and what a home adds."""

import numpy as np
import pytest

import hushrelay
from hushrelay._errors import UserError
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._rigs.iron import unit as units
from hushrelay._rigs.iron.lottery import random_unit
from hushrelay._rigs.simulated.factory import data_sheet_of
from hushrelay._rigs.simulated.setting import EFFECTS, HOME_EFFECTS, parse_effects
from support.relays import simulated

SEEDS = range(40)


def plain(seed, **options):
    return simulated(seed, first_guess(data_sheet_of("random", seed)), population="random", **options)


def step(rig, share):
    with rig.operation():
        start_s = rig._now_s()
        rig.hold(share * rig._kind.sheet.rated_v / rig.drive.supply_v)
        rig.rest(0.2)
    return start_s, rig.witness().truth()


def test_the_units_span_ordinary_relays_and_keep_their_data_sheets():
    drawn = [random_unit(seed) for seed in SEEDS]
    assert {(each.kind.poles, each.kind.has_nc) for each in drawn} == {(1, True), (1, False), (2, True), (2, False)}
    assert len({(each.kind.table, each.kind.sheet.rated_v) for each in drawn}) == 9
    pull_ins = [units.switching_shares(each)[0] for each in drawn]
    assert min(pull_ins) <= 0.5
    assert 0.7 < max(pull_ins) <= 0.75
    for each in drawn:
        assert units.standard_timing(each, units.HOT_C).operate_s < each.kind.sheet.operate_s
        assert units.standard_timing(each, units.COLD_C).release_s < each.kind.sheet.release_s


def test_some_plain_closings_are_thrown_back_before_they_seat():
    def setback(seed):
        gaps = hushrelay.simulate("random", learner="standard", seed=seed).switch(True).trace.true_gap
        gaps = gaps[: np.argmax(gaps < 0.003)]
        return (gaps - np.minimum.accumulate(gaps)).max()

    assert 4 <= sum(setback(seed) > 0.05 for seed in range(24)) <= 12


def test_a_coil_closes_cold_and_opens_hotter():
    rig = plain(0)
    closing_ohm, opening_ohm = [], []
    for _ in range(30):  # the next operation's temperature is set as one ends
        closing_ohm.append(step(rig, 1.0)[1].resistance_ohm)
        opening_ohm.append(step(rig, 0.0)[1].resistance_ohm)
    assert 1.08 < max(closing_ohm) / min(closing_ohm) < 1.16
    assert 1.05 < np.mean(opening_ohm) / np.mean(closing_ohm) < 1.13


def test_a_box_rings_on_and_a_microphone_may_clip():
    def heard(seed, effects):
        rig = plain(seed, effects=effects)
        samples = rig.listen(step(rig, 1.0)[0], 0.3).samples
        return np.abs(samples).max(), samples[5500:6200].var() / samples[-900:].var()

    peaks, tails = np.array([heard(seed, "box") for seed in (0, 2, 7, 9, 14, 15)]).T
    assert peaks.max() == 1.0 > peaks.min()
    assert np.median(tails) > 1.25 > heard(0, "none")[1]


def test_every_coil_has_the_boards_supply():
    assert {plain(seed).drive.supply_v for seed in range(6)} == {24.0}


def test_all_is_still_an_installation_and_home_is_more():
    assert parse_effects("all") == set(EFFECTS) < parse_effects("all, box") < parse_effects("home") == set(HOME_EFFECTS)


def test_the_profile_of_another_coil_is_refused_with_the_right_figures():
    sheet = data_sheet_of("random", 1)
    with pytest.raises(UserError, match=f"resistance_ohm = {sheet.resistance_ohm:g}"):
        simulated(1, first_guess(sheet._replace(resistance_ohm=2.0 * sheet.resistance_ohm)), population="random")
