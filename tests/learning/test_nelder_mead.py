import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hushrelay._relay.paper.nelder_mead import NelderMead, SearchState


def test_it_finds_a_noisy_minimum_and_follows_it_as_it_drifts():
    random, search, target = np.random.default_rng(0), NelderMead(8), np.linspace(-0.3, 0.3, 8)
    distances = []
    for step in range(3000):
        target += 3e-4 * (step >= 1000)
        search.tell((0.01 + np.sum((search.ask() - target) ** 2)) * random.normal(1.0, 0.1))
        distances.append(np.linalg.norm(search.best() - target))
    assert np.median(distances[800:1000]) < 0.1
    assert np.median(distances[-200:]) < 0.2  # the minimum has moved by 1.7


def test_one_lucky_evaluation_is_not_believed_for_ever():
    search = NelderMead(3)
    search.tell(0.0)
    for _ in range(300):
        search.tell(0.1 + np.sum((search.ask() - 0.5) ** 2))
    assert np.allclose(search.best(), 0.5, atol=0.05)


@given(st.lists(st.floats(min_value=0.0) | st.just(float("nan")), max_size=120))
def test_any_costs_leave_it_bounded_uncollapsed_and_storable(costs):
    search = NelderMead(3)
    for cost in costs:
        search.tell(cost)
        assert np.abs(search.ask()).max() <= 1.2 + 1e-9
        assert np.ptp(search.state.vertices, axis=0).max() > 0.003
        assert SearchState.model_validate_json(search.state.model_dump_json()) == search.state
