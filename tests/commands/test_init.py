import io
import re

import pytest

from hushrelay._cli.main import main
from hushrelay._config.load import load_config
from hushrelay._rigs.kinds import BUILT_IN

SHEET = ("--voltage", "12V", "--power", "360 mW", "--operate", "10")


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*flags, answers=()):
        monkeypatch.setattr("sys.stdin", io.StringIO("".join(f"{answer}\n" for answer in answers)))
        return main(["init", *flags])

    return run


def test_pressing_enter_gives_the_same_as_yes_and_every_commented_setting_works(init, tmp_path, caplog):
    assert init("--yes", "--out", "new/folder.toml") == init(answers=[""] * 5) == 0
    text = (tmp_path / "hushrelay.toml").read_text()
    assert text == (tmp_path / "new" / "folder.toml").read_text()
    assert main(["check", "--config", "hushrelay.toml"]) == 0
    assert [relay.rig for relay in load_config(tmp_path / "hushrelay.toml").relays.values()] == ["simulated"]
    (tmp_path / "all.toml").write_text(re.sub(r"^# (\w+ = |\[)", r"\1", text, flags=re.M))
    assert load_config(tmp_path / "all.toml").relays["lamp"].auto_off_s == 600.0
    assert caplog.messages == []


@pytest.mark.parametrize("rig", BUILT_IN)
def test_every_rig_gets_a_config_that_passes_check_unquestioned(init, tmp_path, caplog, rig):
    assert init("--yes", "--rig", rig, *SHEET, "--load", "LED") == 0
    assert main(["check", "--config", "hushrelay.toml"]) == 0
    relay = load_config(tmp_path / "hushrelay.toml").relays["lamp"]
    profile = relay.read_profile()
    assert (relay.rig, profile.rated_a, profile.contact_limit_s, profile.load) == (rig, 0.03, 0.01, "led")
    assert caplog.messages == []


def test_mistakes_are_asked_again_and_names_stay_text(init, tmp_path, capsys):
    names = ["a/b", 'Küche "1"', "hall.light\\"]
    sheet = ["SRD-24VDC", "24 VDC", "1,1", "15", "n", "24", "1,1 kΩ", "15 ms"]
    assert init(answers=[*names, "pi", "pi4", *sheet, "", "", "4", "USB", "mqtts://broker.lan", "me"]) == 0
    said = capsys.readouterr().out
    assert all(words in said for words in ("cannot hold /", "did you mean pi4?", "Did you mean 1100 ohm?"))
    config = load_config(tmp_path / "hushrelay.toml")
    relay = config.relays["hall.light\\"]
    assert (config.node, config.microphone.device, relay.load) == ('Küche "1"', "USB", "motor")
    assert (relay.data_sheet.resistance_ohm, relay.options["supply_v"], relay.options["full_scale_a"]) == (
        1100,
        35,
        0.04,
    )
    assert (config.mqtt.host, config.mqtt.port, config.mqtt.tls) == ("broker.lan", 8883, True)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ((), "nobody answered"),
        (("--yes", "--rig", "pi4"), "needs --voltage"),
        (("--yes", "--rig", "pi4", "--voltage", "5", "--resistance", "167", "--operate", "5"), "needs --supply"),
        (("--yes", *SHEET[:-1], "0.01"), "operate_s: .* 0.001"),
        (("--yes", "--broker", "host:99999"), "--broker: expected a host"),
    ],
)
def test_a_refusal_writes_nothing(init, tmp_path, capsys, flags, said):
    assert init(*flags) == 2
    assert re.search(said, capsys.readouterr().err)
    assert list(tmp_path.iterdir()) == []


def test_an_existing_file_is_never_replaced(init, tmp_path):
    (tmp_path / "hushrelay.toml").write_text("mine")
    assert init("--yes") == 2
    assert (tmp_path / "hushrelay.toml").read_text() == "mine"


def test_a_missing_config_and_a_misspelt_command_say_what_to_do(init, capsys):
    assert main(["run", "--config", "hushrelay.toml"]) == main(["comission"]) == 2
    assert re.search("`hushrelay init`.*did you mean commission", capsys.readouterr().err, re.S)
