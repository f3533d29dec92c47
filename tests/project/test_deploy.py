"""What the installer decides. tests/deployment runs it, in a guest."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushrelay._bringup import install
from hushrelay._bringup.install.__main__ import _access_of_rigs, without_variables
from hushrelay._bringup.install.settings import merge, values
from hushrelay._bringup.install.upgrade import DASHBOARD_UNIT, RULES, UNIT, held_in, plan
from hushrelay._config.load import load_viewer_config
from hushrelay._errors import UserError
from hushrelay._rigs.linux import registers
from support.commands import CHECKOUT

NAMES = (UNIT, DASHBOARD_UNIT, RULES)
SHIPPED = {name: (CHECKOUT / "deploy" / name).read_text() for name in NAMES}
RELEASED = {name: (Path(install.__file__).parent / "first_release" / f"{name}.txt").read_text() for name in NAMES}
RIGS = st.none() | st.sets(st.sampled_from(["hat", "pi4", "spidev", "simulated", "my_rig:open"]), min_size=1)


def access(files):
    capabilities = re.findall(r"^\w*Capabilit\w+=CAP_SYS_RAWIO", files[UNIT], re.M)
    return len(capabilities), re.findall(r'^SUBSYSTEM=="([\w-]+)"', files.get(RULES, ""), re.M)


def needed_by(rigs):
    return rigs and _access_of_rigs({"relays": {rig: {"rig": rig, "options": {"interface": "kernel"}} for rig in rigs}})


def upgraded(local, rigs=("pi4",), *, grant=False):
    return plan(SHIPPED, RELEASED, local, needed_by(rigs), grant=grant)


def edited(name, old, new):
    assert old in RELEASED[name]
    return RELEASED | {name: RELEASED[name].replace(old, new)}


@pytest.mark.parametrize(
    ("rigs", "first", "after_upgrade"),
    [
        (["simulated"], (0, []), (0, [])),
        (["spidev"], (0, ["spidev", "pwm", "gpio"]), (0, ["spidev", "pwm"])),
        (["hat"], (0, ["spidev", "pwm", "gpio", "i2c-dev"]), (0, ["spidev", "pwm"])),
        (["my_rig:open"], (0, ["spidev", "pwm", "gpio"]), (0, ["spidev", "pwm"])),
        (["simulated", "pi4"], (2, ["mem"]), (2, ["mem"])),
        (None, (0, []), (2, ["mem", "spidev", "pwm"])),
    ],
)
def test_access_follows_the_rigs(rigs, first, after_upgrade):
    assert access(upgraded({}, rigs, grant=True).files) == first
    assert access(upgraded(RELEASED, rigs).files) == after_upgrade


@pytest.mark.parametrize(
    ("is_pi_4", "options", "capabilities"),
    [(True, "", 2), (False, "", 0), (True, 'Interface = "kernel"', 0), (False, 'interface = "registers"', 2)],
)
def test_a_hat_gets_raw_memory_only_where_it_maps_registers(monkeypatch, is_pi_4, options, capabilities):
    def peripheral_base():
        if not is_pi_4:
            raise UserError("another board")

    monkeypatch.setattr(registers, "peripheral_base", peripheral_base)
    needed = _access_of_rigs(tomllib.loads(f'relays.lamp = {{ rig = "HAT", options = {{ {options} }} }}'))
    assert access(plan(SHIPPED, RELEASED, {}, needed, grant=True).files)[0] == capabilities


def test_emptied_capabilities_stay_empty_until_they_are_asked_for():
    local = edited(UNIT, "=CAP_SYS_RAWIO", "=")
    assert access(upgraded(local).files)[0] == 0
    assert "--grant" in upgraded(local).notes[-1]
    assert access(upgraded(local, grant=True).files)[0] == 2


@pytest.mark.parametrize("save", [str, lambda text: "\ufeff" + text.replace("\n", "\r\n").rstrip()])
@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        (UNIT, "RestartSec=10\n", "# for the slow boiler\nRestartSec = 60\n"),
        (UNIT, "UMask=0077\n", "UMask=0077\nEnvironment=A=1 \\\n    B=2\n"),
        (UNIT, "ProtectHome=yes\n", "#ProtectHome=yes\n"),
        (UNIT, "BoundingSet=CAP_SYS_RAWIO\n", "BoundingSet=CAP_SYS_RAWIO CAP_SYS_NICE\n"),
        (UNIT, "[Install]\n", "[Unit]\nRequires=mosquitto.service\n\n[Install]\n"),
        (DASHBOARD_UNIT, "After=network.target\n", "After=mosquitto.service\n"),
        (RULES, 'MODE="0660"\n\n', 'MODE="0660"\nKERNEL=="ttyS0", GROUP="hushrelay"\n\n'),
    ],
)
def test_a_local_change_outlives_upgrades_which_still_bring_the_rest(name, old, new, save):
    local = edited(name, old, new)
    result = upgraded(local | {name: save(local[name])}, ["pi4", "spidev"])
    assert new.strip().removesuffix("[Install]").strip() in result.files[name]
    assert any(note.startswith(f"{name} keeps your own") for note in result.notes)
    was, ours, now = values(RELEASED[name]), values(local[name]), values(result.files[name])
    changed = {key for key in was | ours if was.get(key) != ours.get(key)}
    assert now == {key: lines for key, lines in values(result.record[name]).items() if key not in changed} | {
        key: ours[key] for key in changed & ours.keys()
    }
    assert plan(SHIPPED, result.record, result.files, needed_by(["pi4", "spidev"]), grant=False).files == result.files


def test_a_removed_file_stays_removed():
    assert RULES not in upgraded({name: RELEASED[name] for name in (UNIT, DASHBOARD_UNIT)}).files


@given(st.lists(st.tuples(RIGS, st.booleans(), st.sampled_from(NAMES), st.integers(0, 99)), max_size=5))
def test_no_run_of_upgrades_and_deleted_lines_widens_access_unasked(steps):
    record, files = RELEASED, dict(RELEASED)
    for rigs, grant, name, line in steps:
        lines = files[name].splitlines(keepends=True) or [""]
        files[name] = "".join(each for each in lines if each != lines[line % len(lines)] or each.startswith("["))
        result = plan(SHIPPED, record, files, needed_by(rigs), grant=grant)
        assert grant or held_in(result.files) <= held_in(files)
        if rigs and "pi4" not in rigs:
            assert access(result.files)[0] == 0
            assert "mem" not in access(result.files)[1]
        record, files = result.record, result.files


def test_an_unchanged_setting_that_a_release_drops_goes_but_the_user_s_comment_stays():
    merged = merge("[A]\n# why\nx=1\ny=1\n", "[A]\n# why\n# mine\nx=1\ny=2\n", "[A]\ny=1\nz=1\n[B]\nw=1\n")
    assert merged == ("[A]\n# mine\ny=2\nz=1\n[B]\nw=1\n", [("[A]", "y")])


@pytest.mark.parametrize("value", ["plain", "", "'two\nB=lines'", '"a \\" and\nmore"', "carried\\\non"])
def test_a_variable_is_taken_out_whole(value):
    assert without_variables(f"# A=0\nAA=1\n A={value}\nB=2", {"A"}) == "# A=0\nAA=1\nB=2"


def test_the_units_are_sound_and_the_dashboard_s_config_loads(tmp_path):
    for name in (UNIT, DASHBOARD_UNIT):
        (tmp_path / name).write_text(SHIPPED[name].replace("/opt/hushrelay/bin/hushrelay", sys.executable))
        verdict = subprocess.run(["systemd-analyze", "verify", tmp_path / name], capture_output=True, text=True)
        assert (verdict.returncode, verdict.stderr) == (0, "")
    assert load_viewer_config(CHECKOUT / "deploy/dashboard.toml").mqtt.username == "dashboard"
