"""The Python interface, and learners that plug in."""

import csv
import subprocess
import sys

import numpy as np
import pytest

import hushrelay
from hushrelay import Trajectory
from hushrelay._cli.main import main
from hushrelay._config.schema import RelayConfig
from hushrelay._relay.model.flatness import two_quintics
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from support.commands import CHECKOUT
from support.relays import cycle, restart, simulated

EXAMPLE = "example_learner:create"


@pytest.fixture
def in_docs(monkeypatch):
    monkeypatch.chdir(CHECKOUT / "docs")


def closings(relay, count):
    return [(relay.switch(True), relay.switch(False))[0] for _ in range(count)]


class Following:
    """A learner that always asks for the same closing."""

    def __init__(self, trajectory):
        self.trajectory, self.told = trajectory, []

    def ask(self, on, experiment):
        return self.trajectory if on else None

    def tell(self, result):
        self.told.append(result)


@pytest.mark.parametrize(("population", "load"), [("reference", "none"), ("power-5v", "LED")])
def test_a_simulated_relay_gets_quiet_and_shows_its_true_gap(population, load):
    first, *_, last = closings(hushrelay.simulate(population, load=load), 10)
    assert (first.method, first.j_norm, last.method, last.fault) == ("standard", 1.0, "position", None)
    assert 0.6 < first.impact_norm < 1.6
    assert max(last.j_norm, last.impact_norm) < 0.2
    assert np.ptp(first.sound.samples) > 2.0 * np.ptp(last.sound.samples)
    trace = last.trace
    assert {each.shape for each in trace} == {trace.time_s.shape}
    assert trace.true_gap[[0, -1]] == pytest.approx([1.0, 0.0], abs=0.01)
    assert 0.0 < np.nanmedian(np.abs(trace.gap - trace.true_gap)) < 0.08


def test_a_seed_repeats_and_another_differs():
    same, again, other = (hushrelay.simulate("rough", seed=seed).switch(True).trace.current_a for seed in (3, 3, 4))
    assert np.array_equal(same, again)
    assert same[-1] != other[-1]


def test_asking_for_the_present_state_moves_nothing():
    relay = hushrelay.simulate("cube-12v")
    assert [(each.fault, each.impact_norm > 0.0) for each in map(relay.switch, (False, True, True))] == [
        (None, moved) for moved in (False, True, False)
    ]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"population": "power-5"}, "power-5v"),
        ({"learner": "automatic"}, "package.module:factory"),
        ({"learner": "no_such_module:create"}, "cannot load learner no_such_module:create"),
        ({"learner": lambda request: None}, "no method ask"),
        ({"load": "lamp"}, "resistive"),
        ({"seed": -1}, "seed"),
    ],
)
def test_a_mistake_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        hushrelay.simulate(**{"population": "reference"} | arguments)


def test_importing_loads_no_numpy_and_a_simulation_needs_no_thread_or_file(tmp_path):
    program = (
        "import sys, threading, hushrelay; print('numpy' in sys.modules);"
        "hushrelay.simulate('reference', learner='paper').switch(True); print(threading.active_count())"
    )
    assert subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).split() == ["False", "1"]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("path", sorted((CHECKOUT / "tests" / "data").glob("*.hushrec.gz")), ids=lambda path: path.name)
def test_a_recording_has_the_same_names(path):
    last = hushrelay.read_recording(str(path))[-1]
    assert (last.method, last.impact_norm, last.trace.true_gap) == ("position", None, None)
    assert 0.0 < last.j_norm < 1.0
    assert len({len(each) for each in last.trace[:-1]}) == 1
    assert len(last.sound.samples) > 0.02 * last.sound.rate_hz


def test_a_file_that_is_no_recording_is_named():
    with pytest.raises(ValueError, match="README"):
        hushrelay.read_recording(CHECKOUT / "README.md")


@pytest.mark.parametrize(("signal", "values"), [("flux_wb", [0.0, 0.03, 0.04]), ("voltage_v", [5.0, 9.0, 14.0])])
def test_a_trajectory_is_followed_and_its_learner_never_sees_the_truth(signal, values):
    learner = Following(Trajectory([0.0, 4e-3, 8e-3], **{signal: values}))
    trace = closings(hushrelay.simulate("reference", learner=lambda _: learner), 4)[-1].trace
    assert np.interp([2e-3, 6e-3], trace.time_s, getattr(trace, signal)) == pytest.approx(
        np.convolve(values, [0.5, 0.5], "valid"), rel=0.03
    )
    assert [each.method for each in learner.told[::2]] == ["standard"] * 3 + ["custom"]
    assert {(each.impact_norm, each.trace.true_gap) for each in learner.told} == {(None, None)}


def test_the_papers_path_as_gaps_gives_the_papers_own_flux():
    time_s = np.linspace(0.0, REFERENCE.final_s, 401)
    path = two_quintics(REFERENCE.model, Direction.MAKE, REFERENCE.contact_s, REFERENCE.final_s, time_s)
    learner = Following(Trajectory(time_s, gap=path.theta_rad / REFERENCE.model.theta_max_rad))
    own, papers = (
        Relay(simulated(), REFERENCE, each, baseline_operations=0).tutor.plans[Direction.MAKE].table[:, 0]
        for each in (lambda _: learner, "paper")
    )
    assert np.median(np.abs(own - papers)) < 1e-3 * papers.max()


@pytest.mark.parametrize(
    "arguments",
    [
        {"time_s": [0.0, 1e-3]},
        {"time_s": [0.0, 1e-3], "flux_wb": [0.0, 0.1], "voltage_v": [0.0, 1.0]},
        {"time_s": [0.0, 1e-3], "flux_wb": [0.0]},
        {"time_s": [1e-3, 2e-3], "flux_wb": [0.0, 0.1]},
        {"time_s": [0.0, 0.0], "flux_wb": [0.0, 0.1]},
        {"time_s": [0.0, 1e-3], "flux_wb": [0.0, np.nan]},
    ],
)
def test_a_trajectory_that_makes_no_sense_is_refused(arguments):
    with pytest.raises(ValueError, match=r"time_s|exactly one"):
        Trajectory(**arguments)


@pytest.mark.parametrize(
    ("trajectory", "words"),
    [(Trajectory([0.0, 10.0], voltage_v=[0.0, 24.0]), "may last 0.08 s"), ([1, 2], "gave list")],
)
def test_a_learners_mistake_names_it(trajectory, words):
    with pytest.raises(Exception, match=f"learner <lambda> failed in ask: .*{words}"):
        closings(hushrelay.simulate("reference", learner=lambda _: Following(trajectory)), 4)


def test_a_config_takes_a_factorys_name_as_it_is_typed():
    assert [RelayConfig(rig="simulated", learner=each).learner for each in ("Auto", "My.pkg:Make")] == [
        "auto",
        "My.pkg:Make",
    ]
    with pytest.raises(ValueError, match="did you mean"):
        RelayConfig(rig="simulated", learner="papr")


@pytest.mark.usefixtures("in_docs")
def test_the_example_goes_on_after_a_restart():
    first, second = (Relay(simulated(), REFERENCE, EXAMPLE) for _ in range(2))
    cycle(first, 12)
    restart(second, first)
    first.act("freeze")
    assert not second.tutor.plans[Direction.MAKE].is_standard
    assert np.array_equal(*(each.tutor.plans[Direction.MAKE].table for each in (first, second)))


@pytest.mark.usefixtures("in_docs")
def test_study_compares_the_example_with_a_built_in_learner_and_writes_traces(tmp_path, capsys):
    size = ["--population", "power-5v", "--relays", "2", "--repeats", "1", "--operations", "60"]
    assert (
        main(["study", "--learner", EXAMPLE, "--learner", "standard", *size, "--traces", "--out", str(tmp_path)]) == 0
    )
    assert f"With {EXAMPLE}, a typical closing" in capsys.readouterr().out
    with (tmp_path / "operations.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["learner"] == EXAMPLE and int(row["operation"]) > 30]
    assert np.median([float(row["impact_norm"]) for row in rows]) < 0.5
    assert len(list((tmp_path / "traces").iterdir())) == 4
    traces = np.load(tmp_path / "traces" / "example_learner-create-2-1.npz")
    assert traces.files == ["operation", "on", "time_s", "voltage_v", "current_a", "flux_wb", "gap", "true_gap"]
    assert traces["true_gap"][traces["operation"] == 60][[0, -1]] == pytest.approx([1.0, 0.0], abs=0.01)


def test_too_many_traces_are_refused_at_once(tmp_path, capsys):
    assert main(["study", "--traces", "--out", str(tmp_path / "new")]) != 0
    assert "20,000 with --traces" in capsys.readouterr().err
