"""Judging a relay by its recent operations."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushrelay._relay.model.relay import Direction
from hushrelay._relay.tutor.steadiness import MOST_KEPT, Run, disturbances
from support.recordings import Bench

MAKE = Direction.MAKE


def run_of(levels_db, run=None, heard=True, **more):
    run = run or Run()
    for number, level_db in enumerate(levels_db):
        share = 10.0 ** (level_db / 10.0)
        run.add(number, MAKE, share if heard else None, estimate=share, **more)
    return run


@pytest.mark.parametrize(
    ("levels_db", "typical_db", "loud_db", "unsteady", "quiet"),
    [
        ([-3, -14, -6, -12, -5, -9, -13, -4, -14, -13], -10.5, -3, True, False),
        ([-2, -3, *[-20] * 18], -20, -3, True, False),  # a lucky streak does not clear it
        ([-2, -3, *[-20] * 20], -20, -20, False, True),
        ([*[-20] * 19, 0], -20, -20, False, True),  # one knock in the room
        ([-30, -11, -25, -12, -28, -10], -18.5, -10, False, True),  # uneven, but never loud
        ([-6, -6, *[-8] * 14, -14, -14, -16, -18], -8, -6, False, False),  # a few lucky ones
        ([0, 1, -1, 0, 0, 0], 0, 1, False, False),
        ([-20, -1, -2], -2, -1, False, False),  # too few to say
    ],
)
def test_the_typical_and_the_loud_end(levels_db, typical_db, loud_db, unsteady, quiet):
    run = run_of(levels_db)
    found = run.steadiness(MAKE)
    assert (found.typical_db, found.loud_db, found.unsteady, found.quiet) == (typical_db, loud_db, unsteady, quiet)
    assert (bool(run.warnings()), run.steadiness(Direction.BREAK)) == (unsteady, None)


def test_the_start_of_learning_is_left_out_but_a_retreat_is_not():
    run = run_of([0, 0, 0], why_standard="baseline")
    assert run.steadiness(MAKE) is None
    run_of([-2, -4, *[-20] * 8], run)
    assert run.steadiness(MAKE).words == "the last 8 closings were typically -20 dB, and -20 dB at the loud end"
    assert run_of([0, 0], run, why_standard="retreat").steadiness(MAKE).unsteady


def test_a_loud_room_is_not_held_against_the_relay_and_estimates_are_named():
    run = run_of([-20] * 8)
    for number in range(3):
        run.add(number, MAKE, heard=0.9, room_share=0.9, estimate=0.001)
    assert run.steadiness(MAKE)[1:6] == (8, -20.0, -20.0, False, False)
    assert "-30 dB by the coil's estimate" in run_of([-30] * 20, run, heard=False).steadiness(MAKE).words


def test_a_cause_is_named_only_if_the_loud_ones_show_it():
    run = run_of([-2, -2], run_of([-20] * 8, cause="friction"))
    assert run.warnings() == ["is unsteady: some closings are much louder than the rest"]
    assert run_of([-2] * 3, run, cause="mains hum").warnings()[0].endswith("its traces show mains hum")


@pytest.mark.parametrize(
    ("effect", "words"),
    [
        ("none", None),
        ("sensor", "mains hum in the sensor"),
        ("supply", "ripple on the supply"),
        ("load", "the field of the load's current and a contact that sticks"),
        ("neighbour", "a neighbour's magnetic field"),
    ],
)
def test_a_disturbance_that_is_switched_on_alone_is_the_one_named(effect, words):
    run = Run()
    run.note(1, Bench("power-5v", seed=3, effects=effect, rate_hz=50e3).deafen().cycle(9).outcomes[-2])
    assert run.landings[0].cause == words


def test_friction_is_named_only_when_it_is_strong_and_at_most_two_causes_are():
    """The learner's figure for friction is too rough to tell a usual bearing from none."""
    assert disturbances({"friction_share": 0.024}) is None
    strong = {"friction_share": 0.06, "ripple_share": 0.003, "hum_share": 0.0004, "load_field_share": None}
    assert disturbances(strong) == "ripple on the supply and friction in the armature's bearing"


@given(st.lists(st.tuples(st.sampled_from(Direction), st.none() | st.floats(), st.none() | st.floats()), max_size=90))
def test_any_figures_give_a_bounded_run_that_can_be_stored(operations):
    run = Run()
    for number, (direction, heard, estimate) in enumerate(operations):
        run.add(number, direction, heard, estimate=estimate)
    assert len(run.landings) <= MOST_KEPT
    assert Run.model_validate_json(run.model_dump_json()) == run
    assert all(each.typical_db <= each.loud_db for each in run.both_ways())
