import os
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushrelay._bringup.commission.config_file import write_options
from hushrelay._bringup.commission.dialogue import parse_reading
from hushrelay._config.load import load_config

CALIBRATION = {"supply_v": 35.12, "adc_gain": 1.0123, "switch_skew_s": -4.2e-08}
FAN = '[relays.fan] # the other one\nrig = "pi4"\noptions = { channel = 1 }\n'
LAYOUTS = [
    '[relays."küche 1"]\nrig = "pi4" # why\noptions = { channel = 0, supply_v = 35.0 } # kept\n',
    '[relays."küche 1"]\nrig = "pi4"\n\n[relays."küche 1".options]\n# why\nSupply_V = 35 # kept\n\n',
    '[relays."küche 1"]\nrig = "pi4"\noptions.channel = 0 # why\noptions.supply_v = 35 # kept\n',
    '[relays."küche 1"]\nrig = "pi4"\noptions.channel = 0 # why\nlabel = "x"\n',
    '[relays."küche 1"]\nRig = "pi4" # why\n[relays."küche 1".Data_Sheet]\n'
    "voltage_v = 24\nresistance_ohm = 1440\noperate_s = 0.008\n",
    '[relays]\n"küche 1" = { rig = "pi4", OPTIONS = {} } # why\n',
    '[relays]\n"küche 1" = { rig = "pi4" } # why\n',
    '[relays."küche 1"]\nrig = "pi4"\noptions = { switch_skew_ns = 5, supply_v = 35V } # why\n',
    '[relays]\n"küche 1".rig = "pi4" # why\n"küche 1".label = "x"\n',
    '[relays."küche 1"]\nrig = "pi4"\n[mqtt] # why\nport = 1\n[relays."küche 1".options]\nchannel = 0\n',
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")])
def test_only_the_calibration_changes_however_the_config_is_laid_out_and_saved(tmp_path, layout, encoding, newline):
    path, text = tmp_path / "hushrelay.toml", f'# my node\nnode = "pi"\n{layout}{FAN}'
    path.write_text(text, encoding, newline=newline)
    expected = load_config(path).model_dump()
    expected["relays"]["küche 1"]["options"] |= CALIBRATION
    write_options(path, "küche 1", CALIBRATION)
    assert load_config(path).model_dump() == expected
    new = path.read_bytes().decode()
    assert [line.partition("#")[2] for line in new.split(newline) if "#" in line] == [
        line.partition("#")[2] for line in text.splitlines() if "#" in line
    ]


def test_the_file_keeps_its_link_owner_and_mode(tmp_path):
    path, link = tmp_path / "real.toml", tmp_path / "link.toml"
    path.write_text(FAN)
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1, 2)
    link.symlink_to(path)
    before = path.stat()
    write_options(link, "fan", CALIBRATION)
    assert tomllib.loads(path.read_text())["relays"]["fan"]["options"] == {"channel": 1} | CALIBRATION
    assert (path.stat().st_mode, path.stat().st_uid, path.stat().st_gid) == (
        before.st_mode,
        before.st_uid,
        before.st_gid,
    )
    assert sorted(tmp_path.iterdir()) == [link, path]


@given(st.integers(1000, 99_999), st.sampled_from(["", " ", "Ω", " Ω", " ohms"]))
def test_a_reading_means_the_same_however_it_is_typed(ohm, unit):
    spellings = (
        f"{ohm}",
        f"{ohm:,}",
        f" {ohm:,}.0",
        f"{ohm},0",
        f"{ohm / 1e3:.3f}k",
        f"{ohm // 1000},{ohm % 1000:03} K",
    )
    assert [parse_reading(each + unit, "ohm") for each in spellings] == pytest.approx([ohm] * len(spellings))


@pytest.mark.parametrize("text", ["", "OL", "nan", "inf", "1.2.3", "35 A"])
def test_what_is_no_reading_is_refused(text):
    with pytest.raises(ValueError, match="expected a voltage"):
        parse_reading(text, "v")


@pytest.mark.parametrize(("text", "volts"), [("35,2 V", 35.2), ("-35.", -35.0), ("350m", 0.35), (".35 volts", 0.35)])
def test_a_voltage_may_be_small_or_the_wrong_way_round(text, volts):
    assert parse_reading(text, "v") == volts
