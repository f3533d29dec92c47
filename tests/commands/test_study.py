import contextlib
import re
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from hushrelay._cli.main import main
from hushrelay._measure.study.protocol import Study, Trial
from hushrelay._measure.study.runner import run_study
from hushrelay._measure.study.trial import run_trial
from hushrelay._relay.actuator.actuator import Actuator
from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.model.relay import Direction
from hushrelay._rigs.iron.rig import IronRig
from hushrelay._rigs.simulated.virtual import VirtualRig
from support.commands import CHECKOUT, column, study_rows
from support.relays import profile_of

SMALL = ("--relays", 2, "--repeats", 1)


def status(folder, *arguments):
    try:
        return main(["study", *map(str, ("--out", folder, *arguments))])
    except SystemExit as refusal:
        return refusal.code


def study(folder, *arguments):
    assert status(folder, *SMALL, *arguments) == 0
    return study_rows(folder)


def test_it_writes_its_rows_a_self_contained_page_and_sounds(tmp_path):
    rows = study(tmp_path, "--learner", "paper", "--learner", "voltage", "--operations", 252)
    assert len(rows) == 2 * 2 * 252
    assert column(rows, "resistance_est_ohm") == pytest.approx(column(rows, "resistance_ohm"), rel=0.005)
    assert np.diff(column(rows, "resistance_ohm")[248:252]) == pytest.approx([0, 150, 0], abs=0.02)
    assert np.corrcoef(column(rows, "j_norm"), column(rows, "impact_norm"))[0, 1] > 0.85
    page = (tmp_path / "report.html").read_text()
    assert "Simulated" in page
    assert page.count("<img") == 5
    assert set(re.findall(r'(?:src|href)="(\w+)', page)) == {"data"}
    before, after = (np.var(soundfile.read(tmp_path / f"{name}.wav")[0]) for name in ("before", "after-paper"))
    assert after / before == pytest.approx(float(rows[249]["j_norm"]), rel=0.4)


def test_a_loaded_study_opens_with_its_conclusion_and_sets_two_plain_relays_beside_ours(tmp_path, capsys):
    rows = study(tmp_path, "--population", "power-5v", "--load", "LED", "--learner", "standard", "--operations", 40)
    ours, plain, fixed = (
        [row for row in rows if row["learner"] == name] for name in ("standard", "plain", "plain-fixed-delay")
    )
    assert column(plain, "impact_norm") == pytest.approx(column(fixed, "impact_norm"))  # the same movements
    assert np.histogram(column(plain, "phase_deg"), 4, (0, 360))[0].min() > 8
    assert np.percentile(column(fixed, "peak_a"), 90) < 0.5 * np.percentile(column(plain, "peak_a"), 90)
    assert {row["timing_error_ms"] for row in plain} == {""}
    timed = [row for row in ours if row["timing_error_ms"]]
    assert len(timed) > 70
    assert np.median(np.abs(column(timed, "timing_error_ms") - column(timed, "phase_error_ms"))) < 0.1

    opening = re.search(r'</h1>\s*<p class="conclusion">(.*?)</p>', (tmp_path / "report.html").read_text())[1]
    assert re.match(r"With standard, a typical closing was (no quieter|1 dB \w+) than a plain click", opening)
    assert f"against {column(plain, 'arc_mj', 11).mean():.3g} mJ for a plain relay" in opening
    assert re.search(r"standard operations, after 10 +100.0%", capsys.readouterr().out)


@pytest.mark.parametrize("shaken", [False, True])
def test_breakings_start_from_the_reduced_hold_and_a_drop_out_is_seen(monkeypatch, shaken):
    def reduce_and_shake(actuator):
        tend(actuator)
        held_v.append(actuator.status.holding_v)
        if shaken:
            witnesses[-1].shock(3.0)

    held_v, witnesses, tend, witness = [], [], Actuator.tend, IronRig.witness
    monkeypatch.setattr(IronRig, "witness", lambda rig: witnesses.append(witness(rig)) or witnesses[-1])
    monkeypatch.setattr(Actuator, "tend", reduce_and_shake)
    design = Study(
        learners=("standard",),
        relays=1,
        repeats=1,
        operations=4,
        options={"population": "power-5v"},
        profile=replace(profile_of("power-5v"), hold_share=0.6),
    )
    rows = run_trial(replace(design, directions=tuple(Direction)), Trial("standard", 1, 1))[Direction.BREAK].rows
    assert held_v[-4:] == pytest.approx([3.0] * 4, rel=0.1)
    assert rows["dropped"].tolist() == [shaken] * 4


def test_a_seed_gives_the_same_rows_in_any_process_and_another_gives_others():
    def design(seed):
        return Study(learners=("auto",), relays=1, repeats=1, operations=3, seed=seed, options={})

    in_a_worker = run_study(design(1)).rows["auto"][0, 0]
    again, other = (run_trial(design(seed), Trial("auto", 1, 1))[Direction.MAKE].rows for seed in (1, 2))
    assert in_a_worker.tobytes() == again.tobytes() != other.tobytes()


def test_knocks_are_discarded_and_teach_nothing_wrong(tmp_path):
    time_s = np.arange(3 * 22050) / 22050
    knocks = np.random.default_rng(0).normal(size=len(time_s)) * np.exp(-(time_s % 0.75) / 0.03)
    soundfile.write(tmp_path / "<knock>.flac", 0.2 * knocks, 22050)
    rows = study(tmp_path, "--learner", "auto", "--operations", 80, "--ambient", tmp_path / "<knock>.flac")
    assert column(rows, "j_norm", 3).mean() == pytest.approx(0.1, rel=0.6)
    assert column(rows, "discarded").mean() > 0.1
    assert np.percentile(column(rows, "impact_norm", 3), 90) < 0.01
    assert "&lt;knock&gt;" in (tmp_path / "report.html").read_text()


def test_the_example_rig_from_outside_the_package_learns_and_takes_a_load_and_a_reduced_hold(tmp_path):
    rig = ("--rig", "example_rig:create", "--profile", CHECKOUT / "config" / "cube-12v.toml")
    with contextlib.chdir(CHECKOUT / "docs"):
        rows = study(tmp_path, *rig, "--learner", "auto", "--operations", 10)
        loaded = study(
            tmp_path, *rig, *("--learner", "auto", "--operations", 3, "--relays", 1), "--load=led", "--hold-share=0.8"
        )
    assert column(rows + loaded, "completed").all()
    assert np.median(column(rows, "impact_norm", 4)) < 0.02


def test_only_a_learner_that_needs_no_sound_is_studied_without_a_microphone(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(VirtualRig, "listen", Rig.listen)
    assert status(tmp_path, "--learner", "paper", *SMALL) == 2
    assert "no microphone" in capsys.readouterr().err
    rows = study(tmp_path, "--learner", "auto-no-sound", "--operations", 8, "--relays", 1)
    assert {row["j_norm"] for row in rows} == {""}
    assert np.median(column(rows, "impact_norm", 4)) < 0.1
    assert "dB quieter than a plain click" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--learner", "magic"), "is not one of auto, paper"),
        (("--operations", 0), "not from 1"),
        (("--operations", 100_000, "--relays", 1000), "the limit is"),
        (("--population", "smooth"), "neither a file"),
        (("--load", "lamp"), "invalid choice"),
        (("--hold-share", 60), "not a share from 0.2 to 1"),
        (("--population", "power-5v", "--option", "effects=hum"), "the effects are friction"),
        (("--option", "reversing=true"), "needs one of the populations"),
        (("--ambient", __file__), "not readable"),
        (("--rig", "nowhere:make"), "No module named 'nowhere'"),
        (("--rig", "builtins:str"), "not a hushrelay.Rig"),
        (("--out", f"{__file__}/out"), "cannot write"),
    ],
)
def test_a_mistake_is_named(tmp_path, capsys, arguments, cause):
    assert status(tmp_path, *arguments) == 2
    assert cause in capsys.readouterr().err
