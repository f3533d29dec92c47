import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushrelay._relay.actuator.mains import MAINS_LOADS, NO_CROSSINGS, NO_SENSE, Wave, wave_of
from hushrelay._relay.model.relay import Direction

NOW_S = 86400.0


@given(st.floats(46.0, 64.0), st.integers(0, 2**32))
def test_the_wave_is_found_through_jitter_dropouts_and_spurious_edges(mains_hz, seed):
    random = np.random.default_rng(seed)
    zeros_s = NOW_S - (np.arange(24)[::-1] + random.random()) / (2.0 * mains_hz)
    seen_s = random.choice(zeros_s, 20, replace=False) + random.normal(0.0, 5e-5, 20)
    wave = wave_of(sorted([*seen_s, *(NOW_S - random.uniform(0.0, 0.18, 3))]), NOW_S)
    assert wave.period_s == pytest.approx(1.0 / mains_hz, rel=3e-3)
    half_periods = (wave.zero_s - zeros_s[-1]) * 2.0 * mains_hz
    assert abs(half_periods - round(half_periods)) / (2.0 * mains_hz) < 2.5e-4


@pytest.mark.parametrize(
    ("ages_s", "problem"),
    [
        ([], NO_CROSSINGS),
        ([np.nan, np.inf] * 10, NO_CROSSINGS),
        (0.1 + 0.01 * np.arange(20), NO_CROSSINGS),
        (np.random.default_rng(0).uniform(0.0, 0.2, 24), NO_SENSE),
        (np.arange(32) / 800.0, NO_SENSE),  # an aircraft's 400 Hz
        (np.arange(8) * 0.03, NO_SENSE),  # a railway's 16.7 Hz
        ([0.001] * 20, NO_SENSE),
    ],
)
def test_crossings_that_stop_or_make_no_sense_give_no_wave(ages_s, problem):
    assert wave_of(sorted(NOW_S - np.asarray(ages_s)), NOW_S) == problem


@given(st.sampled_from(sorted(MAINS_LOADS)), st.sampled_from(Direction), st.floats(0.0, 1.0))
def test_either_polarity_comes_within_a_period(load, direction, earliest_s):
    first_s, second_s = (Wave(0.003, 0.02).aim(load, direction, earliest_s, skip_one=each)[0] for each in (False, True))
    assert earliest_s - 1e-9 <= first_s <= earliest_s + 0.01 + 1e-9
    assert second_s - first_s == pytest.approx(0.01)
