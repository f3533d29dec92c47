"""Each cause is brought about on a simulated iron relay, and `explain` must name it."""

from dataclasses import replace

import numpy as np
import pytest

from hushrelay._bringup.explain import report
from hushrelay._bringup.explain.causes import WHY_STANDARD
from hushrelay._bringup.explain.verdict import explain
from hushrelay._relay.contact.signature import Signature
from hushrelay._relay.model.relay import Direction
from support.recordings import Bench
from support.relays import restart


@pytest.fixture(scope="module")
def trained():
    return Bench().cycle(10)


@pytest.fixture(scope="module")
def settled(trained):
    return Bench(learned=trained.relay).cycle(6)


@pytest.fixture
def learned(trained):
    return Bench(learned=trained.relay).cycle(2)


def causes(bench, **heading):
    return [finding.cause for finding in explain(bench.recording(**heading)).findings]


def truly_loud(bench, trained, direction=Direction.MAKE):
    latest = max(at for at, each in enumerate(bench.outcomes) if each.operation.plan.direction is direction)
    return bench.impacts[latest] > 0.1 * trained.impacts[direction is Direction.BREAK]


def test_a_quiet_relay_is_called_quiet_and_its_first_operations_standard(trained):
    found = explain(trained.recording())
    assert [each.cause for each in found.findings] == ["quiet"]
    assert not truly_loud(trained, trained)
    assert [each.cause for each in found.verdicts[:6]] == ["standard"] * 6
    assert "three plain clicks" in found.verdicts[0].findings[0].detail
    assert {each.cause for each in found.verdicts[10:]} == {"quiet"}


def heard_as(bench, direction, levels_db):
    """Its recording, as if its latest operations that way had sounded so."""
    recording = bench.recording()
    own = [at for at, each in enumerate(recording.operations) if each.facts.direction is direction]
    for at, level_db in zip(own[-len(levels_db) :], levels_db, strict=True):
        each = recording.operations[at]
        sound, j_norm = each.facts.sound, 10.0 ** (level_db / 10.0)
        sound = sound.model_copy(update={"j_norm": j_norm, "j": sound.j * j_norm / sound.j_norm})
        recording.operations[at] = replace(each, facts=each.facts.model_copy(update={"sound": sound}))
    return recording


@pytest.mark.parametrize("levels_db", [[-3, -12, -5, -13, -4, -14], [-14, -12, -5, -13, -4, -3]])
def test_an_unsteady_run_is_the_verdict_whatever_its_last_click(settled, levels_db):
    found = explain(heard_as(settled, Direction.MAKE, levels_db))
    assert report.in_words(found)[:2] == [
        "Verdict: Unsteady: some clicks are much louder than the rest.",
        "  The last 6 closings were typically -8 dB, and -3 dB at the loud end.",
    ]
    assert found.about.evidence.facts.sound.j_norm == pytest.approx(0.5, rel=0.01)


def test_a_data_sheets_release_time_is_named_and_never_advised(settled):
    recording = heard_as(settled, Direction.BREAK, [-1] * 6)
    assert "release" not in [each.cause for each in explain(recording).findings]
    profile = recording.heading.profile.model_copy(update={"release_limit_s": 0.005})
    (finding,) = explain(replace(recording, heading=recording.heading.model_copy(update={"profile": profile}))).findings
    assert (finding.cause, finding.advice.startswith("Remove release_s")) == ("release", True)
    assert not [advice for _, advice in WHY_STANDARD.values() if "release_s" in advice]


def test_the_plan_is_lined_up_with_the_move_also_after_a_breaking_has_waited(trained):
    for verdict in explain(trained.recording()).verdicts[-2:]:
        seen = verdict.evidence
        apart = np.abs(seen.planned_gap - seen.operation.signal("gap"))
        assert np.ptp(seen.planned_gap[np.isfinite(apart)]) > 0.5
        assert np.nanmedian(apart) < 0.03


def test_the_free_run_is_blind_to_the_measured_current_and_follows_a_standard_operation(trained):
    recording = trained.recording()
    making = recording.operations[4]
    before = explain(recording).verdicts[4].evidence.seen
    assert before.pulled_miss < before.free_miss < 0.02
    making.trace[1, 500:] *= 1.1
    try:
        after = explain(recording).verdicts[4].evidence.seen
    finally:
        making.trace[1, 500:] /= 1.1
    assert np.array_equal(after.free_a, before.free_a)
    assert after.free_miss > 0.05


def test_without_a_microphone_the_coil_says_that_it_is_quiet():
    (finding,) = explain(Bench("slim-24v").deafen().cycle(6).recording()).findings
    assert finding.cause == "quiet"
    assert "no microphone" in finding.detail


def frozen():
    bench = Bench().deafen()
    bench.relay.act("freeze")
    return bench.cycle(2)


@pytest.mark.parametrize(
    ("bench", "words"),
    [
        (lambda: Bench(learner="standard").cycle(2), 'learner = "standard"'),
        (lambda: Bench(learner="paper").deafen().cycle(5), "learns only by sound"),
        (lambda: Bench().make_noise(30.0).cycle(2), "did not count: no click stands out"),
        (lambda: Bench().deafen().operate(Direction.MAKE).operate(Direction.BREAK), "three plain clicks"),
        (frozen, "frozen"),
    ],
)
def test_a_standard_operation_comes_with_its_reason(bench, words):
    (finding,) = explain(bench().recording()).findings
    assert finding.cause == "standard"
    assert words in finding.detail


def test_the_papers_learner_is_still_searching_and_gets_a_model_fitted_to_its_file():
    found = explain(Bench(learner="paper").cycle(14).recording())
    assert [each.cause for each in found.findings] == ["searching"]
    assert not found.about.evidence.by_service
    assert found.about.evidence.seen.free_miss < 0.05


@pytest.mark.parametrize(
    ("befall", "cause"),
    [
        (lambda bench: bench.make_noise(0.5), "room"),
        (lambda bench: bench.knock(after_s=0.05), "room"),
        (lambda bench: bench.knock(after_s=0.012), "unseen"),
    ],
)
def test_the_relay_is_not_blamed_for_the_room(learned, trained, befall, cause):
    assert causes(befall(learned).cycle()) == [cause]
    assert not truly_loud(learned, trained)


def test_a_stall_is_named_even_in_a_noisy_room(learned, trained):
    found = explain(learned.stall(1.5e-3, 4e-3).make_noise(0.5).operate(Direction.MAKE).recording())
    assert [each.cause for each in found.findings] == ["stall"]
    assert found.about.evidence.longest_stall_s == pytest.approx(1.5e-3, rel=0.05)
    assert truly_loud(learned, trained)
    assert "stall" in causes(learned.operate(Direction.BREAK))  # also if it leaves the contact in doubt


def test_a_loop_that_is_too_slow():
    assert "slow_loop" in causes(Bench(seed=2, rate_hz=5e3).cycle(10))[:2]


def test_a_supply_that_has_sagged(learned):
    assert "supply" in causes(learned.sag(0.65).cycle(2))[:2]


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_saturation_is_the_share_of_steered_ticks_at_either_end_of_the_supply(settled, sign):
    recording = settled.recording()
    opening = replace(recording.operations[-1], trace=recording.operations[-1].trace.copy())
    steered = np.flatnonzero(np.isfinite(opening.signal("flux_target_wb")))
    opening.trace[2, steered] = 1.0
    opening.trace[2, steered[::4]] = sign * recording.heading.drive.supply_v + opening.facts.voltage_offset_v
    (verdict,) = explain(replace(recording, operations=[opening])).verdicts
    assert verdict.evidence.saturated_share == pytest.approx(0.25, abs=0.01)


def test_a_supply_that_was_always_too_low():
    assert "supply" in causes(Bench(supply_share=0.5).cycle(4))[:2]


def test_a_jam(learned):
    assert causes(learned.rub(3000.0).cycle(), fault="not_switched") == ["jam"]
    assert causes(learned) == ["jam"]  # also once the OFF that followed has cleared the fault


def test_a_fallback(learned):
    assert causes(learned.rub(300.0).operate(Direction.MAKE)) == ["fallback", "changed"]


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_a_swapped_relay(trained, seed):
    swapped = Bench(seed=seed)
    restart(swapped.relay, trained.relay, Signature(), latencies_s=[swapped.rig._latency_s])
    assert causes(swapped.cycle(2))[0] == "changed"


@pytest.mark.parametrize("seed", [2, 3])
def test_a_swapped_relay_that_is_checked_against_the_old_one_may_pass_for_jammed_but_gets_the_advice(trained, seed):
    finding = explain(Bench(seed=seed, learned=trained.relay).cycle(2).recording()).findings[0]
    assert finding.cause in ("changed", "jam")
    assert "replaced the relay" in finding.advice
    assert "`reset`" in finding.advice


def test_a_current_that_no_model_follows():
    """The whine spares the test pulses. It would drown them, and that is a fault of its own."""
    humming = Bench().distort(
        lambda time_s, current_a: (time_s, current_a + 8e-4 * (current_a > 4e-3) * np.sin(3e3 * time_s))
    )
    humming.cycle(4)
    found = [cause for _ in range(4) for cause in causes(humming.cycle())]  # it may be between two searches
    assert "model" in found
    assert "changed" not in found


def test_a_retreat_and_what_led_to_it(learned):
    learned.rig._gain *= 60.0  # as if every soft landing rattled
    while not any(each.retreated for each in learned.outcomes):
        assert len(learned.cycle().outcomes) < 16
    assert causes(learned) == ["unseen", "retreat"]
    assert causes(learned.cycle()) == ["retreat", "unseen"]


def test_a_cut_coil_in_a_move_and_while_holding(learned):
    (holding,) = explain(learned.recording(fault="open_coil")).findings
    assert (holding.cause, "after the last recorded operation" in holding.detail) == ("fault", True)
    learned.rig.witness().set_series_resistance(1e5)
    (moving,) = explain(learned.operate(Direction.MAKE).recording(fault="open_coil")).findings
    assert (moving.cause, moving.detail.startswith("open_coil: ")) == ("fault", True)
