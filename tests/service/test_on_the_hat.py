"""The whole service on the emulated HAT, through a real Mosquitto, against the truth of the simulated contacts."""

import contextlib
import dataclasses
import itertools
import json
import re
import statistics
from collections import defaultdict, namedtuple

import pytest

from hushrelay import RigRequest
from hushrelay._rigs.hat import header
from hushrelay._rigs.hat import rig as hat_rig
from hushrelay._service.mqtt.gateway import Gateway
from hushrelay._service.switching import dispatcher
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.threads.realtime import RealTimeStatus
from support import hat
from support.commands import CHECKOUT
from support.hat_circuit import Circuit
from support.links import served
from support.relays import profile_of

RELAYS = {"up": "power-5v", "down": "signal-5v", "pump": "two-pole-24v", "lamp": "cube-12v"}
CHANNELS = {name: channel for channel, name in enumerate(RELAYS, 1)}
PAUSE_S = 0.25
Use = namedtuple("Use", "relay status closed")


class WatchedRig(hat.EmulatedHatRig):
    """It claims real time, as the real board does, so that the service checks its held coil."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.drive = dataclasses.replace(self.drive, real_time=True)


class Bench:
    """The board keeps its own clock, which no load on the machine can stall, and pauses before each use of a rig."""

    def __init__(self, stage, monkeypatch):
        self.stage, self.client, self.circuit = stage, stage.client, Circuit()
        for name, population in RELAYS.items():
            request = RigRequest(name=name, profile=profile_of(population), options={"population": population})
            hat.connect(self.circuit, CHANNELS[name], request)
        self.contacts = {name: self.circuit.relays[channel - 1] for name, channel in CHANNELS.items()}
        self.closed = set()
        self.truths = defaultdict(list)  # of each contact, whenever its state was published
        self.uses = []  # after each use of a rig: its relay, what is known of that, and which contacts are closed
        self.stirred = set()  # the held relays that moved while another's rig was used
        guarded, state = ServedRelay.guarded, Gateway.state

        def use_rig(relay, use):
            self.rest(PAUSE_S)
            held = {name: self.contacts[name].witness() for name in self.closed - {relay.name}}
            for witness in held.values():
                witness.has_stirred()  # forgets its own closing
            result = guarded(relay, use)
            self.rest(0.0)
            self.stirred |= {name for name, witness in held.items() if witness.has_stirred()}
            self.uses.append(Use(relay.name, relay.parts.actuator.status, self.closed))
            return result

        def publish_state(gateway, relay):
            self.truths[relay.name].append(b"ON" if relay.name in self.closed else b"OFF")
            state(gateway, relay)

        monkeypatch.setattr(ServedRelay, "guarded", use_rig)
        monkeypatch.setattr(Gateway, "state", publish_state)
        monkeypatch.setattr(header, "open_header", lambda _options: self.circuit)
        monkeypatch.setattr(hat_rig, "HatRig", WatchedRig)
        monkeypatch.setattr(hat_rig, "_shared", None)
        # The process is pytest's, which must keep its cores and its priority.
        monkeypatch.setattr(dispatcher, "enter_real_time", lambda *_: RealTimeStatus(0, True, True, True, ()))

    def rest(self, duration_s):
        self.circuit.rest(duration_s)
        self.closed = {name for name, relay in self.contacts.items() if relay.witness().pose().no_is_closed}

    def coils_v(self):
        return {name: self.circuit.coil_v(channel) for name, channel in CHANNELS.items()}

    @contextlib.asynccontextmanager
    async def serving(self, **settings):
        tables = {
            name: {"rig": "hat", "options": {"channel": CHANNELS[name]}, "min_interval_s": 0.0}
            | {"profile": CHECKOUT / "config" / f"{population}.toml", "learner": "standard"}
            | settings.get(name, {})
            for name, population in RELAYS.items()
        }
        self.stage.configure(tables, interlocks={"motor": {"relays": ["up", "down"], "dead_time_s": 0.01}})
        async with served(self.stage) as self._dispatcher:
            yield

    async def happen(self, event):
        """Between two uses of the board, on the one thread that may touch it."""
        return await self._dispatcher._switching.run(event)

    async def switch(self, name, state):
        await self.client.switch(name, state)
        await self.client.until(lambda: self.info(name)["contact"] == {"ON": "closed", "OFF": "open"}[state])

    async def fault(self, name):
        """Its kind and its message, once both `health` and `info` have it."""

        def faults():
            return [each for each in self.client.document("health")["faults"] if each["relay"] == name]

        await self.client.until(lambda: faults() and self.info(name)["fault"] == faults()[0]["reason"])
        return faults()[0]["fault"], faults()[0]["reason"]

    def info(self, name):
        return self.client.document(f"{name}/info")

    def untrue_states(self):
        return [
            (name, shown, truth)
            for name in RELAYS
            for shown, truth in zip(self.client.payloads(f"{name}/state"), self.truths[name], strict=True)
            if shown in (b"ON", b"OFF") and shown != truth
        ]

    def statuses(self, name):
        return [use.status for use in self.uses if use.relay == name]

    def complaints(self):
        """All that a user has been told is wrong."""
        infos = [info for name in RELAYS for info in self.client.documents(f"{name}/info")]
        said = [text for info in infos for text in (info["fault"], *info["warnings"]) if text]
        return {*said, *(error["reason"] for error in self.client.documents("error"))}


@pytest.fixture
def bench(stage, monkeypatch):
    return Bench(stage, monkeypatch)


async def test_four_relays_switch_truthfully_beside_each_other_and_a_stop_leaves_every_coil_off(bench):
    client = bench.client
    async with bench.serving(lamp={"learner": "auto"}, pump={"hold_share": 0.7}):
        await bench.switch("pump", "ON")
        await client.until(lambda: bench.info("pump")["holding_v"] == pytest.approx(0.7 * 24.0))
        await bench.switch("up", "ON")
        await client.train("lamp", 14)
        assert bench.closed == {"pump", "up"}
        await bench.switch("down", "ON")
        await bench.switch("lamp", "ON")
        assert bench.closed == {"pump", "down", "lamp"}
        infos = {name: (bench.info(name)["contact"], bench.info(name)["problem"]) for name in RELAYS}
        assert infos == {name: ("closed" if name in bench.closed else "open", False) for name in RELAYS}
        given_v = {name: bench.info(name)["holding_v"] or 0.0 for name in RELAYS}
        assert given_v == pytest.approx(await bench.happen(bench.coils_v), abs=0.3)
        await client.until(lambda: client.counts["lamp/telemetry"] == 29)
    assert (bench.untrue_states(), bench.stirred) == ([], set())
    assert [text for text in bench.complaints() if "only taken to be open" not in text] == []
    assert not any(use.closed >= {"up", "down"} for use in bench.uses)
    makings = [report for report in client.documents("lamp/telemetry") if report["direction"] == "make"]
    assert statistics.median(report["j_norm"] for report in makings[8:]) < 0.1
    assert [client.last(f"{name}/state") for name in RELAYS] == [b"OFF"] * 4
    assert bench.coils_v() == dict.fromkeys(RELAYS, 0.0)
    assert (bench.closed, bench.circuit.board.enabled, bench.circuit.is_open) == (set(), False, False)


async def test_an_off_on_a_sagging_supply_is_no_weld_and_is_proved_once_the_supply_is_back(bench):
    client = bench.client

    def restore_supply():
        bench.circuit.set_supply(24.0)
        return len(bench.statuses("pump"))

    async with bench.serving():
        await bench.switch("pump", "ON")
        await bench.happen(lambda: bench.circuit.set_supply(21.0))
        await client.publish("pump/set", "OFF")
        kind, reason = await bench.fault("pump")
        assert (kind, "supply has 20.7 V" in reason) == ("supply", True)
        looks = await bench.happen(restore_supply)
        await client.until(lambda: bench.info("pump")["contact"] == "open" and client.document("health")["ok"])
    assert [state for state, _ in itertools.groupby(client.payloads("pump/state"))] == [b"OFF", b"ON", b"None", b"OFF"]
    assert bench.untrue_states() == []
    assert bench.statuses("pump")[looks].on is False  # at the first look
    assert not any(status.signature.welded for status in bench.statuses("pump"))
    assert not json.loads((bench.stage.folder / "state" / "pump.json").read_text())["signature"]["welded"]


async def test_a_reduced_hold_that_a_brown_out_has_dropped_is_not_shown_on_nor_called_hot(bench):
    client = bench.client

    def brown_out():
        bench.circuit.set_supply(0.0)
        bench.rest(0.2)
        bench.circuit.set_supply(12.0)
        return len(bench.statuses("pump"))

    async with bench.serving(pump={"hold_share": 0.7}):
        await bench.switch("pump", "ON")
        await client.until(lambda: bench.info("pump")["holding_v"] == pytest.approx(0.7 * 24.0))
        checks = await bench.happen(brown_out)
        kind, reason = await bench.fault("pump")
        assert (kind, "supply has 11.7 V" in reason) == ("supply", True)
        assert (bench.closed, client.last("pump/state")) == (set(), b"None")
    assert {status.on for status in bench.statuses("pump")[checks:]} == {None}
    assert bench.untrue_states() == []
    assert not re.search(r"\bhot\b", " ".join(bench.complaints()))


def blames_nothing_else(bench):
    return not re.search(r"BoardError\(|ADC|no current|check the coil|shorted", " ".join(bench.complaints()))


async def test_a_stall_is_blamed_for_what_the_dead_man_gate_has_dropped(bench):
    def stall():
        hat_rig._shared[1].heartbeat.lapse()
        bench.rest(0.3)

    async with bench.serving():
        for name in ("pump", "lamp"):
            await bench.switch(name, "ON")
        await bench.happen(stall)
        for name in ("pump", "lamp"):
            kind, reason = await bench.fault(name)
            assert (kind, bench.client.last(f"{name}/state")) == ("board", b"OFF")
            assert reason.endswith("the dead-man gate closed, since the service stalled")
        await bench.switch("lamp", "ON")
        assert bench.closed == {"lamp"}
    assert bench.untrue_states() == []
    assert blames_nothing_else(bench)


async def test_a_holding_pwm_that_stops_answering_is_named_and_no_load_is_switched_on_in_vain(bench):
    async with bench.serving():
        await bench.switch("pump", "ON")
        await bench.happen(lambda: setattr(bench.circuit, "hold_answers", False))
        await bench.client.publish("lamp/set", "ON")
        for name in ("pump", "lamp"):
            kind, reason = await bench.fault(name)
            assert (kind, "the holding PWM U3" in reason) == ("board", True)
        await bench.happen(lambda: bench.rest(PAUSE_S))
        assert bench.closed == set()
    assert not any("lamp" in use.closed for use in bench.uses)
    assert bench.untrue_states() == []
    assert blames_nothing_else(bench)


@pytest.mark.parametrize("name", ["up", "lamp"])  # only an interlocked one is looked at before its first command
async def test_a_coil_that_is_shorted_from_the_start_is_called_so_and_the_others_work(bench, name):
    circuit, index = bench.circuit, CHANNELS[name] - 1
    del circuit.relays[index]
    circuit.coils[index].function, circuit.coils[index].resistor_ohm = 0, 0.5
    async with bench.serving():
        await bench.client.publish(f"{name}/set", "ON")
        await bench.switch("pump", "ON")
        kind, reason = await bench.fault(name)
        assert kind == "shorted_coil"
        assert reason.startswith(f"coil {index + 1} draws too much current: the coil is shorted")
        assert (bench.closed, bench.stirred) == ({"pump"}, set())
    assert bench.untrue_states() == []
    assert {text for text in bench.complaints() if "only taken to be open" not in text} == {reason}
