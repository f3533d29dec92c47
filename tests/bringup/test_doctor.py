import pytest

from hushrelay._bringup.doctor import boards, checks
from hushrelay._cli import doctor
from hushrelay._config.schema import Config
from hushrelay._measure.harness.mosquitto import Mosquitto
from hushrelay._rigs.circuit import SpidevOptions
from hushrelay._rigs.linux import gpio, pwm
from support.spidev import device_files


@pytest.fixture
def sysfs(tmp_path, monkeypatch):
    monkeypatch.setattr(checks, "_SYS", tmp_path)
    monkeypatch.setattr(boards, "_SYS", tmp_path)
    return tmp_path


def remedies(findings):
    return " ".join(finding.remedy for finding in findings)


def test_a_governor_that_the_system_set_over_the_command_line_is_noticed(sysfs):
    assert list(checks.check_governor(3)) == []
    governor = sysfs / "devices/system/cpu/cpu3/cpufreq/scaling_governor"
    governor.parent.mkdir(parents=True)
    governor.write_text("ondemand\n")
    assert "CPU_DEFAULT_GOVERNOR" in remedies(checks.check_governor(3))
    governor.write_text("performance\n")
    assert [finding.level for finding in checks.check_governor(3)] == ["ok"]


def test_the_remedy_for_analog_audio_is_the_blacklist(sysfs):
    assert "blacklist" not in remedies(boards.check_rivals())
    (sysfs / "module/snd_bcm2835").mkdir(parents=True)
    assert "blacklist snd_bcm2835" in remedies(boards.check_rivals())


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({}, "set options.heartbeat_line"),
        ({"heartbeat_line": "GPIO26"}, "correct options.heartbeat_line"),
        ({"spi_hz": 20_000_000}, "lower options.spi_hz"),
        ({"pwm": "no-such.pwm/pwm1"}, "correct options.pwm"),
    ],
)
def test_a_spidev_board_s_faults_have_remedies(tmp_path, monkeypatch, options, remedy):
    monkeypatch.setattr(gpio, "DEVICES", tmp_path)
    monkeypatch.setattr(pwm, "CHIPS", tmp_path)
    files = device_files(tmp_path)
    (tmp_path / "pwmchip0" / "export").touch()
    assert remedy in remedies(boards.check_spidev(SpidevOptions(**files | options)))


@pytest.mark.parametrize(("node", "warned"), [("pi", False), ("b", True)])
def test_a_login_that_is_accepted_but_not_heard_is_warned_of(tmp_path, monkeypatch, node, warned):
    monkeypatch.setattr(checks, "check_microphone", lambda *_, needed: checks.Finding("ok", "microphone", ""))
    monkeypatch.setattr(checks, "check_timing", lambda *_, needed: ())
    (tmp_path / "acl").write_text("topic readwrite hushrelay/pi/#\ntopic readwrite homeassistant/#\n")
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}") as broker:
        config = Config(node=node, mqtt={"port": broker.port}, relays={"lamp": {"rig": "simulated"}})
        assert ("check --acl" in remedies(doctor._findings(config))) == warned
