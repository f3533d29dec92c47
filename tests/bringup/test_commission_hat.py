"""`hushrelay commission`, on the emulated HAT."""

import contextlib
import json
import math
import os
import re
import tempfile
import tomllib
from pathlib import Path

import pytest

from hushrelay import RigRequest
from hushrelay._bringup.commission import keeping
from hushrelay._cli.main import main
from hushrelay._config.load import load_config
from hushrelay._relay.model.relay import REFERENCE
from hushrelay._relay.relay import Relay
from hushrelay._rigs.catalogue import open_rig
from hushrelay._rigs.hat import header
from hushrelay._rigs.hat import rig as hat_rig
from hushrelay._rigs.simulated.factory import data_sheet_of
from hushrelay._service.storage.store import Store
from hushrelay._service.switching.served_relay import ServedRelay
from support import hat
from support.commands import CHECKOUT
from support.hat_circuit import Circuit
from support.relays import cycle, profile_of, simulated


class Bench:
    def __init__(self, monkeypatch, folder, capsys):
        self.circuit, self.config, self._capsys = Circuit(seed=3), folder / "hushrelay.toml", capsys
        self.config.write_text('node = "bench"\n')
        monkeypatch.setattr(header, "open_header", lambda _: self.circuit)
        monkeypatch.setattr(hat_rig, "HatRig", hat.EmulatedHatRig)

    def add(self, channel, population="cube-12v", *, resistor=False, more=""):
        sheet = data_sheet_of(population)
        if resistor:
            self.circuit.coils[channel - 1].resistor_ohm = sheet.resistance_ohm
        else:
            request = RigRequest(name="", profile=profile_of(population), options={"population": population})
            hat.connect(self.circuit, channel, request)
        figures = (
            f"voltage_v = {sheet.rated_v:g}V, resistance_ohm = {sheet.resistance_ohm}, operate_s = {sheet.operate_s}"
        )
        table = f'[relays.r{channel}]\nrig = "hat"\noptions = {{ channel = {channel} }}\ndata_sheet = {{ {figures} }}\n'
        self.config.write_text(self.config.read_text() + table + more)
        return self

    def run(self, *flags):
        status = main(["commission", "--config", str(self.config), "--yes", *flags])
        self.said = "".join(self._capsys.readouterr())
        assert not self.circuit.board.enabled
        return status


@pytest.fixture
def bench(monkeypatch, tmp_path, capsys):
    return Bench(monkeypatch, tmp_path, capsys)


def test_all_four_channels_are_calibrated_and_the_service_s_first_closing_is_quiet(bench):
    for channel, population in enumerate(("signal-5v", "cube-12v", "slim-24v", "cube-12v"), 1):
        bench.add(channel, population, more='load = "led"\n' * (channel == 2))
    assert bench.run("--cycles", "12") == 0, bench.said
    assert len(re.findall(r"^ok +gate .* and stays off", bench.said, re.M)) == 4
    assert re.search(r"^ok +crossings +the mains has (49\.9|50\.[01]) Hz", bench.said, re.M)
    assert "too few to be sure" in bench.said
    assert "All is well" not in bench.said

    config = load_config(bench.config)
    with contextlib.closing(Store(config.state_dir)) as store:
        for (name, settings), (a_s, b_s) in zip(config.relays.items(), bench.circuit.coils.skew_s, strict=True):
            assert settings.options["leg_mismatch_s"] == pytest.approx(a_s - b_s, abs=12e-9)
            assert settings.options["switch_skew_s"] == pytest.approx(a_s, abs=15e-9)
            profile = settings.read_profile()
            request = RigRequest(name=name, profile=profile, options=settings.options)
            with contextlib.closing(open_rig("hat", request)) as rig:
                served = ServedRelay(name, settings, Relay(rig, profile, settings.learner))
                store.load(name, served.restore)
                assert served.operations == 24
                assert cycle(served.parts)[0].j_norm < 0.25


def setting(where, name, value):
    return lambda circuit: setattr({"": circuit, "board": circuit.board, "coil": circuit.coils[1]}[where], name, value)


MISTAKES = {
    "no board": (setting("", "hold_answers", False), "adc", "no HAT is fitted"),
    "dead ADC": (setting("board", "stuck_code", 0xFFFF), "adc", "not pressed home"),
    "ribbon cable": (setting("board", "garbled_every", 150), "adc", "ribbon cable"),
    "reference off": (setting("board", "reference_code", 900.0), "adc", "reference U12"),
    "current amplifier off": (setting("coil", "zero_code", 2000.0), "adc", "U202"),
    "supply reversed": (lambda circuit: circuit.set_supply(0.0), "supply", "wrong way round, or the fuse"),
    "36 V supply": (lambda circuit: circuit.set_supply(36.0), "supply", "12 to 24 V"),
    "coil on other terminals": (setting("coil", "resistor_ohm", math.inf), "coil", "terminals 2A and 2B"),
    "coil shorted": (setting("coil", "resistor_ohm", 0.5), "coil", "shorted, or has a diode"),
    "another relay": (setting("coil", "resistor_ohm", 1100.0), "coil", "resistance_ohm is mistyped"),
    "slow leg": (setting("coil", "skew_s", (400e-9, 400e-9)), "skew", "the bridge U1"),
    "holding PWM not connected": (setting("", "hold_is_wired", False), "holding", "U201"),
    "heartbeat not connected": (setting("", "beat_is_wired", False), "gate", "does not reach the timer"),
    "gate bypassed": (setting("board", "gate_timeout_s", 1e9), "gate", "bypassed"),
    "timer slow": (setting("board", "gate_timeout_s", 0.2), "gate", "too long"),
    "latch stuck open": (setting("board", "latching", False), "gate", "a latch"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_fault_is_named_and_nothing_is_written(bench, mistake):
    spoil, step, cause = MISTAKES[mistake]
    written = bench.add(2, resistor=True).config.read_text()
    spoil(bench.circuit)
    assert bench.run() == 1
    assert re.search(rf"^FAIL  {step} .*\n.*{cause}.*\n\Z", bench.said, re.M), bench.said
    assert bench.config.read_text() == written


def test_a_24_v_coil_is_refused_on_a_12_v_supply(bench):
    bench.add(1, "slim-24v", resistor=True).circuit.set_supply(12.0)
    assert bench.run() == 2
    assert "less than the relay's rated 24 V" in bench.said


def test_it_refuses_to_run_beside_the_service(bench):
    with contextlib.closing(Store(load_config(bench.add(1).config).state_dir)):
        assert bench.run() == 2
    assert "another hushrelay is already running" in bench.said


def test_the_example_config_is_valid_with_its_comments_taken_in(tmp_path):
    text = (CHECKOUT / "config/hat.toml").read_text()
    head, tail = text.split("# [relays.fan]")
    (tmp_path / "hat.toml").write_text(f"{head}[relays.fan]{re.sub('(?m)^# ', '', tail)}")
    relays = load_config(tmp_path / "hat.toml").relays
    assert [(each.rig, each.options["channel"]) for each in relays.values()] == [("hat", 1), ("hat", 2)]
    assert "fan" not in tomllib.loads(text)["relays"]


@pytest.fixture
def served(bench):
    settings, rig = load_config(bench.add(1, resistor=True).config).relays["r1"], simulated()
    return ServedRelay("r1", settings, Relay(rig, REFERENCE, "auto"))


def test_the_state_belongs_to_its_folder_s_owner_and_what_it_replaces_is_kept(served):
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Store(Path(folder))) as store:
        owner = os.geteuid() or 12345
        os.chown(folder, owner, -1)
        for _ in range(2):
            keeping.start_afresh(store, served)
            cycle(served.parts)
            assert keeping.keep(store, served)
        owners = {path.name: path.stat().st_uid for path in Path(folder).iterdir()}
    assert owners == {"r1.json": owner, "r1.json.reset-1": owner}


def test_a_newer_release_s_state_is_left_alone_and_not_claimed_as_kept(served, tmp_path):
    (tmp_path / "r1.json").write_text(newer := json.dumps({"format": 99}))
    with contextlib.closing(Store(tmp_path)) as store:
        keeping.start_afresh(store, served)
        assert not keeping.keep(store, served)
    assert (tmp_path / "r1.json").read_text() == newer
