"""`hushrelay commission`, on the emulated boards with iron relays."""

import dataclasses
import functools
import io
import itertools
import json
import re
import tomllib

import numpy as np
import pytest

from hushrelay import DeafError, Sound
from hushrelay._cli.main import main
from hushrelay._relay.relay import Relay
from hushrelay._rigs.circuit import CircuitOptions
from support import bcm2711
from support.bench_circuit import OFFSET_SHARE, circuit, coil_v
from support.boards import EmulatedBoard


class Bench:
    def __init__(self, monkeypatch, folder, capsys):
        self._monkeypatch, self._folder, self._capsys = monkeypatch, folder, capsys
        self.config = folder / "hushrelay.toml"
        monkeypatch.setattr("signal.signal", lambda *_: None)

    def build(self, rig="pi4", relay_type="slim-24v", seed=0, options=None, **wiring):
        self.board = board = EmulatedBoard(self._monkeypatch, self._folder, rig, relay_type, seed, **wiring)
        self.relay, sheet = board.relay, board.sheet
        listed = ", ".join(f"{key} = {json.dumps(value)}" for key, value in (board.options | (options or {})).items())
        self.written = (
            f'node = "bench" # mine\n\n[relays.lamp]\nrig = "{rig}"\noptions = {{ {listed} }} # as built\n\n'
            f"[relays.lamp.data_sheet]\nvoltage_v = {sheet.rated_v}\nresistance_ohm = {sheet.resistance_ohm}\n"
            f"operate_s = {sheet.operate_s}\n"
        )
        self.config.write_text(self.written)
        series_ohm = CircuitOptions(full_scale_a=board.full_scale_a).series_ohm
        self.meter = {"supply_v": board.supply_v, "coil_ohm": self.relay._plants["resistance_ohm"][0] - series_ohm}
        return self

    def run(self, *flags, typed=None, **misread):
        """Unattended, unless something is `typed`."""
        self._monkeypatch.setattr("sys.stdin", io.StringIO(typed or ""))
        if typed is None:
            readings = (f"--{name.replace('_', '-')}={value:.2f}" for name, value in (self.meter | misread).items())
            flags = ("--yes", *readings, *flags)
        status = main(["commission", "--config", str(self.config), *flags])
        self.said = "".join(self._capsys.readouterr())
        return status

    def typed(self, *more):
        return "\n".join((f"{self.meter['supply_v']:.2f}", f"{self.meter['coil_ohm']:.0f}", *more, ""))

    def assert_stopped_at(self, step, cause):
        assert re.search(rf"^FAIL  {step} .*(\n.*)?{cause}.*\n\Z", self.said, re.M), self.said
        assert circuit["duty"][0, 0] == 0.0

    @property
    def options(self):
        return tomllib.loads(self.config.read_text())["relays"]["lamp"]["options"]


@pytest.fixture
def bench(monkeypatch, tmp_path, capsys):
    return Bench(monkeypatch, tmp_path, capsys)


@pytest.mark.parametrize(
    ("rig", "relay_type", "skew_s", "gain"), [("pi4", "slim-24v", -60e-9, 1.04), ("spidev", "cube-12v", 60e-9, 0.96)]
)
def test_a_sound_board_is_calibrated_and_ends_quiet(bench, rig, relay_type, skew_s, gain):
    bench.build(rig, relay_type, skew_s=skew_s, gain=gain)
    energies, listen = [], bench.relay.listen

    def witnessed(*when):
        energies.append(bench.relay.witness().truth().impact_energy)
        return listen(*when)

    bench.relay.listen = witnessed
    assert bench.run("--cycles", "14", typed=bench.typed("y")) == 0, bench.said
    assert np.median(energies[::2][-5:]) < 0.15 * np.median(energies[::2][:3])
    assert bench.options["adc_gain"] * gain * bench.relay._plants["sensor_gain"][0] == pytest.approx(1.0, abs=0.003)
    assert bench.options["switch_skew_s"] == pytest.approx(skew_s, abs=5e-9)
    assert bench.options["supply_v"] == pytest.approx(bench.board.supply_v, abs=0.01)
    assert re.sub(r", supply_v[^}]*", " ", bench.config.read_text()) == bench.written
    assert coil_v(bench.relay) == 0.0
    assert rig != "pi4" or bcm2711.misuses() == {}


MISTAKES = {
    "no ADC": ({"stuck_frame": 0xFFFF}, "adc", "not fitted"),
    "SDATA grounded": ({"stuck_frame": 0}, "adc", "shorted to ground"),
    "long SPI wires": ({"garbled_every": 150}, "adc", "too long"),
    "feedback resistor open": ({"gain": 1000.0}, "adc", "feedback is open"),
    "switch's sources swapped": ({"inverted": 1}, "adc", "sources are swapped"),
    "47 kΩ for the offset's 470 kΩ": ({"shift_codes": 850.0}, "adc", "offset resistor is too small"),
    "no offset resistor": ({"shift_codes": -94.0}, "offset", "R5 is missing"),
    "ground loop": ({"hum_codes": 30.0}, "offset", "ground loop"),
    "diode the wrong way round": ({"resistor_ohm": 15.0}, "supply", "wrong way round, or the shunt"),
    "coil partly shorted": ({"resistor_ohm": 100.0}, "supply", "coil is shorted"),
    "shunt sensed backwards": ({"gain": -1.0, "shift_codes": 188.0}, "supply", "shunt's voltage the wrong way"),
    "timing capacitor a tenth": ({"gate_timeout_s": 0.007}, "supply", "closes between heartbeats"),
    "shunt of twice the value": ({"gain": 2.0}, "gain", "shunt R3.*set it to 0.0(2|27)$"),
    "shunt of half the value": ({"gain": 0.5}, "gain", "shunt R3.*set it to 0.(07.|11)$"),
    "gain resistor missing": ({"gain": 1 / 11, "shift_codes": 20.0}, "gain", "R7 is missing"),
    "amplifier not rail-to-rail": ({"ceiling_code": 2200}, "gain", "stops short of its rail"),
    "supply's limit too low": ({"most_v": 11.0}, "gain", "supply gives way"),
    "slow optocoupler": ({"skew_s": 500e-9}, "skew", "optocoupler"),
    "gate bypassed": ({"gate_timeout_s": 0.0}, "gate", "bypassed"),
    "timing resistor too large": ({"gate_timeout_s": 0.2}, "gate", "R16.*too long"),
    "timer of another family": ({"gate_timeout_s": 0.028}, "gate", "U5 gives too short"),
}


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize(("rig", "relay_type"), [("pi4", "slim-24v"), ("spidev", "cube-12v")])
def test_a_wiring_mistake_is_named_and_nothing_is_written(bench, rig, relay_type, mistake):
    wiring, step, cause = MISTAKES[mistake]
    assert bench.build(rig, relay_type, **wiring).run() == 1
    bench.assert_stopped_at(step, cause)
    assert bench.config.read_text() == bench.written


@pytest.mark.parametrize(
    ("misread", "step", "cause"),
    [
        ({"supply_v": 0.0}, "supply", "supply is off"),
        ({"supply_v": -35.0}, "supply", "wrong way round"),
        ({"supply_v": 18.0}, "supply", "wrong supply"),
        ({"supply_v": 48.0}, "supply", "wrong supply"),
        ({"coil_ohm": 275.0}, "coil", "another relay"),
    ],
)
def test_a_wrong_supply_or_relay_is_named_before_the_coil_is_driven(bench, misread, step, cause):
    assert bench.build().run(**misread) == 1
    bench.assert_stopped_at(step, cause)
    assert circuit["last_beat_ns"] == 0


@pytest.mark.parametrize(
    ("wiring", "switch_v", "cause"),
    [({"resistor_ohm": np.inf}, "7,2 V", "cause: the coil is open"), ({"most_v": 0.0}, "0", "cause: the PWM or heart")],
)
def test_one_more_reading_tells_an_open_coil_from_an_undriven_switch(bench, wiring, switch_v, cause):
    bench.build(**wiring)
    assert bench.run(typed=bench.typed("yes", "what?", switch_v)) == 1
    bench.assert_stopped_at("supply", cause)
    assert bench.run() == 1
    bench.assert_stopped_at("supply", "supply is off; or the PWM.*; or the coil is open")


def unplugged(_):
    raise DeafError("the microphone delivers no audio")


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (unplugged, "no audio\n.*--no-microphone"),
        (lambda samples: 0.01 * samples, "too low"),
        (lambda samples: np.clip(10.0 * samples, -1.0, 1.0), "too high"),
        (lambda samples: samples + np.random.default_rng(0).normal(0.0, 0.02, len(samples)), "too far"),
    ],
)
def test_a_poor_microphone_is_named_and_the_calibration_is_kept(bench, spoil, cause):
    listen = bench.build("spidev").relay.listen
    bench.relay.listen = lambda *when: Sound(spoil((sound := listen(*when)).samples), sound.rate_hz)
    assert bench.run() == 1
    bench.assert_stopped_at("microphone", cause)
    assert "adc_gain" in bench.options


def test_a_configured_microphone_that_is_missing_is_named(bench):
    bench.build("spidev").config.write_text(f'{bench.written}[microphone]\ndevice = "no such microphone"\n')
    assert bench.run() == 1
    bench.assert_stopped_at("microphone", "is missing or busy.*plug it in")


def test_without_a_microphone_it_ends_quiet_by_the_coil_alone(bench):
    bench.build("spidev", "cube-12v").relay.listen = lambda *_: pytest.fail("it listened")
    assert bench.run("--no-microphone", "--cycles", "14") == 0, bench.said
    assert re.search(r"^warn  microphone(.*\n)+.{6}cycles .*by the coil's estimate", bench.said, re.M)


@pytest.mark.parametrize("flags", [(), ("--no-microphone",)])
def test_a_relay_that_stays_loud_fails(bench, monkeypatch, flags):
    monkeypatch.setattr(Relay, "switch", functools.partialmethod(Relay.switch, standard=True))
    bench.build("spidev")
    assert bench.run("--cycles", "8", *flags) == 1
    bench.assert_stopped_at("cycles", "more --cycles")


def test_an_old_calibration_does_not_bend_the_new_one_and_a_board_may_lack_its_gate(bench):
    old = {"adc_gain": 1.3, "switch_skew_s": 2e-7, "adc_offset_a": 2e-3}
    bench.build("spidev", options=old, gate_timeout_s=0.0).relay.listen = lambda *_: unplugged(None)
    assert bench.run("--no-gate") == 1
    assert re.search(r"^warn  gate", bench.said, re.M)
    assert bench.options["adc_gain"] == pytest.approx(1.0, abs=0.015)
    assert bench.options["switch_skew_s"] == pytest.approx(0.0, abs=5e-9)
    assert bench.options["adc_offset_a"] == pytest.approx(OFFSET_SHARE * bench.board.full_scale_a, rel=0.02)


@pytest.mark.parametrize(("answer", "cause"), [(("n",), "before anything moved"), (("",), "before"), ((), "--yes")])
def test_nothing_is_driven_without_a_yes(bench, answer, cause):
    assert bench.build().run(typed=bench.typed(*answer)) == 2
    assert cause in bench.said
    assert circuit["last_beat_ns"] == 0


def test_an_interrupt_while_the_coil_is_driven_leaves_it_off(bench, monkeypatch):
    def interrupt(_):
        assert circuit["duty"][0, 0] > 0.0
        raise KeyboardInterrupt

    bench.build(resistor_ohm=np.inf)
    monkeypatch.setattr("builtins.input", lambda question: "y" if "contacts" in question else interrupt(question))
    assert bench.run(*(f"--{name.replace('_', '-')}={value}" for name, value in bench.meter.items()), typed="") == 130
    assert coil_v(bench.relay) == 0.0


def test_a_supply_of_the_coil_s_own_voltage_will_do(bench):
    bench.build("spidev", "cube-12v").relay._drivers["supply_v"] = 12.0
    bench.relay.listen = lambda *_: unplugged(None)
    assert bench.run(supply_v=12.0) == 1
    bench.assert_stopped_at("microphone", "--no-microphone")
    assert bench.options["supply_v"] == 12.0


SIMULATED = 'node = "bench"\nrelays.fan.rig = "simulated"\n[relays.lamp]\nrig = "simulated"\n'


def test_a_simulated_relay_must_be_named_and_is_well_only_after_a_long_quiet_run(bench):
    bench.config.write_text(SIMULATED)
    assert bench.run(typed="y\n") == 2
    assert "--relay: 'fan', 'lamp'" in bench.said
    assert bench.run("--relay", "lamp", typed="y\n") == 0, bench.said
    assert len(re.findall(r"^ok +cycles +the last 20 .* typically -.* at the loud end$", bench.said, re.M)) == 2
    assert "All is well" in bench.said
    assert bench.config.read_text() == SIMULATED


def test_a_lucky_streak_does_not_hide_an_unsteady_relay(bench, monkeypatch):
    numbers, hear = itertools.count(), Relay.hear

    def hear_some_loud(relay, operation):
        """After a streak of eight quiet closings, every third is as loud as the first."""
        hearing, (number, is_opening) = hear(relay, operation), divmod(next(numbers), 2)
        standard_j.append(hearing.j)
        is_loud = number >= 14 and number % 3 == 2 and not is_opening
        return dataclasses.replace(hearing, j=0.5 * standard_j[0]) if is_loud else hearing

    standard_j = []
    monkeypatch.setattr(Relay, "hear", hear_some_loud)
    bench.config.write_text(SIMULATED)
    assert bench.run("--relay", "lamp", "--cycles", "24", typed="y\n") == 0, bench.said
    assert re.search(r"^warn +cycles .*closings.*unsteady", bench.said, re.M)
    assert "All is well" not in bench.said


@pytest.mark.parametrize(("typed_ohm", "status"), [(4000, 1), (150, 2), (1.1, 2)])
def test_a_mistyped_resistance_is_named_and_no_joint_is_blamed(bench, typed_ohm, status):
    sheet = f"data_sheet = {{ voltage_v = 12, resistance_ohm = {typed_ohm}, operate_s = 0.01 }}"
    bench.config.write_text(f'{SIMULATED}options.population = "cube-12v"\n{sheet}\n')
    assert bench.run("--relay", "lamp", typed="y\n") == status
    assert re.search(
        r"the coil has [34]\d\d Ω.*\n.*mistyped" if status == 1 else f"really has .* {typed_ohm} Ω", bench.said
    )
    assert "joint" not in bench.said
