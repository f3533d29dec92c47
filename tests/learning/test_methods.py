"""Each method does its part. docs/results.md has the figures at full size."""

import numpy as np
import pytest

from hushrelay._measure.study.protocol import Study
from hushrelay._measure.study.trial import run_trial
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import Direction
from support.relays import profile_of
from support.solid_core import KINDS


def makings(learner, relays, operations, **study):
    """A row for each relay."""
    study = Study(
        learners=(learner,), relays=relays, repeats=1, operations=operations, seed=7, **{"options": {}} | study
    )
    found = np.array([run_trial(study, trial)[Direction.MAKE].rows for trial in study.trials()])
    assert found["completed"].all()
    return found


def test_paper_reaches_three_tenths_of_a_standard_click():
    assert np.median(makings("paper", 8, 250)["j_norm"][:, 200:]) <= 0.30


def test_the_gain_comes_from_the_fit_the_feedback_and_the_sound():
    whole, no_fit, no_feedback, no_sound = (
        np.median(makings(name, 3, 16)["impact_norm"][:, 10:])
        for name in ("auto", "auto-no-fit", "auto-no-feedback", "auto-no-sound")
    )
    assert min(no_fit, no_feedback) > 5.0 * whole
    assert 1.3 * whole < no_sound < 0.05


@pytest.mark.parametrize(("rate_hz", "most"), [(50e3, 0.02), (20e3, 0.02), (10e3, 0.2)])
def test_slower_loops_still_land_softly(rate_hz, most):
    assert np.median(makings("auto", 2, 16, options={"rate_hz": rate_hz})["j_norm"][:, 10:]) <= most


@pytest.mark.parametrize("population", ["reference", "rough", "slim-24v", "cube-12v", "signal-5v"])
def test_a_soft_closing_makes_contact_within_the_operate_time(population):
    profile = profile_of(population)
    soft = makings("auto", 1, 16, profile=profile, options={"population": population})[:, 10:]
    assert np.median(soft["impact_norm"]) <= 0.02
    assert soft["contact_ms"].max() <= 1e3 * profile.contact_limit_s


def test_on_iron_of_another_form_a_seated_armature_is_never_dropped_again():
    rig = {"rig": "support.solid_core:SolidCoreRig", "options": {"kind": "24v"}}
    (found,) = makings("auto", 1, 12, profile=first_guess(KINDS["24v"].sheet), directions=tuple(Direction), **rig)
    assert np.nanmax(found["bounce_ms"][2:]) < 3.0
    assert np.median(found["impact_norm"][6:]) < 0.05
