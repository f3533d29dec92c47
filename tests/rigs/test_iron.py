"""The relays that the controller cannot know, as a controller and a study meet them."""

import ast
import subprocess
import sys

import numpy as np
import pytest

from hushrelay._errors import UserError
from hushrelay._files.profile import load_profile
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._rigs.iron.types import BARE_TYPES
from hushrelay._rigs.simulated.factory import data_sheet_of
from support.commands import CHECKOUT
from support.relays import simulated

SOURCES = CHECKOUT / "service"


def iron(name="cube-12v", seed=0):
    return simulated(seed, first_guess(data_sheet_of(name)), population=name)


def step(rig, share, duration_s=0.05):
    """A standard operation to a share of the rated voltage. Gives its start and its truth."""
    with rig.operation():
        start_s = rig._now_s()
        rig.hold(share * 24.0 / 35.0)
        rig.rest(duration_s)
    return start_s, rig.witness().truth()


def reached_from(module, reached):
    """The package's modules that `module` imports, each with the names taken. The search ends at `_relay`."""
    for node in ast.walk(ast.parse(SOURCES.joinpath(*module.split(".")).with_suffix(".py").read_text())):
        assert not (isinstance(node, ast.Import) and any("hushrelay" in each.name for each in node.names))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("hushrelay"):
            is_new = node.module not in reached
            reached.setdefault(node.module, set()).update(each.name for each in node.names)
            if is_new and "._relay." not in node.module:
                reached_from(node.module, reached)
    return reached


def test_they_share_no_equation_with_the_controller():
    reached = reached_from("hushrelay._rigs.iron.rig", {})
    assert "hushrelay._rigs.iron.magnet" in reached
    core = {
        module.removeprefix("hushrelay._relay."): names for module, names in reached.items() if "._relay." in module
    }
    assert set(core) == {"loop.rig", "loop.port", "model.data_sheet", "model.relay"}
    assert core["model.data_sheet"] == {"DataSheet"}
    assert core["model.relay"] == {"Floats", "Profile", "REFERENCE", "RelayModel"}  # records, for `rough`'s own units
    own = "".join(path.read_text() for path in (SOURCES / "hushrelay" / "_rigs" / "iron").glob("*.py"))
    assert "model.relay" not in own
    assert "request.profile" not in own


def test_in_the_package_only_the_simulated_rig_reaches_them():
    users = {path.parent.name for path in SOURCES.rglob("*.py") if "._rigs.iron" in path.read_text()}
    assert users <= {"iron", "simulated", "bench"}
    assert not any("skfem" in path.read_text() for path in SOURCES.rglob("*.py"))


def test_a_data_sheet_is_known_without_numba():
    program = "import sys, hushrelay._rigs.simulated.factory as f; f.data_sheet_of('x'); exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize("name", BARE_TYPES)
def test_a_types_profile_file_is_its_data_sheet(name):
    assert load_profile(CHECKOUT / "config" / f"{name}.toml") == first_guess(data_sheet_of(name.upper()))


def test_a_profile_that_does_not_fit_is_refused():
    with pytest.raises(UserError, match=r"cube-12v is a 12 V relay, but the profile is for 24 V.*resistance_ohm = 400"):
        simulated(population="Cube-12V")
    with pytest.raises(UserError, match="not drawn from a profile"):
        simulated(population="slim-24v", relay=str(CHECKOUT / "config" / "slim-24v.toml"))


@pytest.mark.parametrize("name", BARE_TYPES)
def test_the_truth_of_standard_operations(name):
    rig, sheet = iron(name), data_sheet_of(name)
    start_s, making = step(rig, 1.0)
    assert (making.seated, making.released, making.parting_speed) == (True, False, None)
    assert 0.3 * sheet.operate_s < making.contact_s - start_s < sheet.operate_s
    start_s, breaking = step(rig, 0.0)
    assert (breaking.seated, breaking.released) == (False, True)
    assert 0.3 * sheet.release_s < breaking.contact_s - start_s < sheet.release_s
    assert breaking.parting_speed > 1.0
    assert min(making.bounce_s, breaking.bounce_s) > 5e-5
    assert making.impact_energy > breaking.impact_energy > 0.0
    _, idle = step(rig, 0.0)
    assert (idle.contact_s, idle.bounce_s, idle.impact_energy) == (None, None, 0.0)


def test_a_landing_after_the_operation_has_returned_is_counted_and_heard():
    def outcome(duration_s):
        rig = iron()
        start_s, truth = step(rig, 1.0, duration_s)
        return truth.seated, truth.contact_s, truth.impact_energy, np.sum(rig.listen(start_s, 0.08).samples ** 2)

    assert outcome(1e-3) == pytest.approx(outcome(0.05), rel=0.02)


def test_each_operation_has_its_own_temperature_and_a_series_resistor_adds_to_it():
    plain, loaded = iron(), iron()
    loaded.witness().set_series_resistance(50.0)
    plain_ohm, loaded_ohm = ([step(rig, 0.0, 0.0)[1].resistance_ohm for _ in range(60)] for rig in (plain, loaded))
    assert np.subtract(loaded_ohm, plain_ohm) == pytest.approx(50.0)
    celsius = 20.0 + (np.array(plain_ohm) / plain._unit.resistance_ohm(20.0) - 1.0) / 0.00393
    assert 20.0 <= celsius.min() < 25.0 < 65.0 < celsius.max() <= 70.0
    assert np.median(np.abs(np.diff(celsius))) > 10.0


def test_a_cut_wire_drops_the_armature_and_leaves_no_current():
    rig = iron()
    step(rig, 1.0)
    rig.witness().set_series_resistance(1e9)
    assert step(rig, 1.0)[1].released
    assert abs(rig._plants["current_a"][0]) < 1e-7


def test_boards_are_off_their_labels():
    def errors(rig):
        volts = []
        for duty in (0.0, 0.5, 1.0):
            rig.hold(duty)
            volts.append(rig._drivers["pending_v"][0])
        assert volts[0] == 0.0
        corner = abs(rig._plants["pole"][0]).max() / abs(simulated()._plants["pole"][0]).max()
        return volts[2] / rig.drive.supply_v - 1.0, 1e-5 * (volts[1] / volts[2] - 0.5), corner - 1.0

    found = np.array([errors(iron("signal-5v", seed)) for seed in range(40)])
    for ends in (-found.min(axis=0), found.max(axis=0)):
        assert ends / (0.02, 60e-9, 0.10) == pytest.approx(0.85, abs=0.15)


def test_wear_goes_on_past_2000_cycles():
    rig, overtravels = iron(), []
    for operations in (0, 600, 2000, 4000, 8000, 1_000_000):
        rig._operations = operations
        step(rig, 0.0)
        assert step(rig, 1.0)[1].seated
        overtravels.append(rig._plants["blade"]["closed_rad"][0] - rig._plants["armature"]["closed_rad"][0])
        assert step(rig, 1.0)[1].impact_energy == 0.0  # a stop that wears away is no impact
    assert np.all(np.diff(overtravels) < -0.002 * overtravels[0])


def test_a_seed_picks_the_unit_and_its_history():
    first, again, other = (step(iron(seed=seed), 1.0)[1] for seed in (1, 1, 2))
    assert first == again != other
