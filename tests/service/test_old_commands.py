"""Retained, replayed and delayed commands."""

import asyncio
import subprocess
import time
from types import SimpleNamespace

import pytest

from hushrelay._config.schema import MqttConfig
from hushrelay._measure.harness.client import Client
from hushrelay._measure.harness.mosquitto import Mosquitto
from hushrelay._service.mqtt import inbox, session
from hushrelay._service.mqtt.inbox import Freshness
from support.links import Wire, node_config, online, retained

SET = "hushrelay/bench/lamp/set"
versions = pytest.mark.parametrize("greets_5", [None, Wire.REFUSAL], ids=["5", "3.1.1"])


def reasons(client):
    return [error["reason"] for error in client.documents("error")]


@versions
async def test_a_live_retained_command_is_obeyed_once_and_cleared(stage, caplog, greets_5):
    client = stage.client
    async with Wire(stage.port, greets_5) as wire, online(node_config(stage.folder, wire.port), client) as node:
        for count, state in enumerate((b"ON", b"OFF"), 2):  # it also clears the topic as it connects
            await client.publish("lamp/set", "TOGGLE", retain=True)
            await client.until(lambda count=count: client.payloads("lamp/set").count(b"") == count)
            await client.until(lambda state=state: client.last("lamp/state") == state)
            assert SET not in await retained(stage.port)
        await client.switch("lamp", "OFF")
        assert (node.relays["lamp"].operations, reasons(client)) == (2, [])
    assert caplog.text.count("a retained command on 'hushrelay/bench/lamp/set' is obeyed") == (greets_5 is None)


@versions
async def test_a_command_retained_while_the_node_was_away_is_refused_and_cleared(stage, greets_5):
    client = stage.client
    await client.publish("lamp/set", "ON", retain=True)
    await client.publish("gone/set", "ON", retain=True)
    await client.until(lambda: client.last("gone/set"))
    async with Wire(stage.port, greets_5) as wire, online(node_config(stage.folder, wire.port), client) as node:
        await client.until(lambda: client.counts["error"] == 2)
        assert all("retained" in reason for reason in reasons(client))
        await client.switch("lamp", "OFF")
        assert (node.relays["lamp"].operations, client.counts["error"]) == (0, 2)
    assert "/set" not in " ".join(await retained(stage.port))


@versions
async def test_the_strict_setting_refuses_retained_commands_and_no_others(stage, greets_5):
    client = stage.client
    async with Wire(stage.port, greets_5) as wire:
        config = node_config(stage.folder, wire.port, mqtt={"retained_commands": "refuse"})
        async with online(config, client) as node:
            await client.publish("lamp/set", "ON", retain=True)
            await client.publish("lamp/command", {"action": "train", "cycles": 2}, retain=True)
            await client.until(lambda: client.counts["error"] == 2 and client.last("lamp/set") == b"")
            assert all("retained_commands" in reason for reason in reasons(client))
            for state in ("OFF", "ON", "TOGGLE", "1"):
                await client.publish("lamp/set", state, retain=True)
            await client.publish("lamp/set", "maybe")
            await client.until(lambda: "maybe" in str(reasons(client)))
            assert node.relays["lamp"].operations == 0
            await client.switch("lamp", "ON")
            await client.switch("lamp", "OFF")
    assert SET not in await retained(stage.port)


async def test_a_bridge_that_drops_closes_nothing(tmp_path, monkeypatch):
    for name in ("_BRIDGE_QUEUE_S", "BRIDGE_REPLAY_S"):  # however busy the machine
        monkeypatch.setattr(inbox, name, 600.0)
    cases = [("both", None, False), ("both", Wire.REFUSAL, False), ("in", None, False), ("in", None, True)]
    # Side by side, since Mosquitto takes its time to bring a bridge back.
    await asyncio.gather(*(drop_a_bridge(tmp_path / str(at), *case) for at, case in enumerate(cases)))


async def drop_a_bridge(tmp_path, direction, greets_5, queued):
    tmp_path.mkdir()
    with Mosquitto(tmp_path) as far_broker:
        async with Wire(far_broker.port) as span, Client(MqttConfig(port=far_broker.port), "bench") as far:
            bridge = (
                f"connection far\naddress 127.0.0.1:{span.port}\nrestart_timeout 1\ntopic hushrelay/# {direction} 1"
            )
            with Mosquitto(tmp_path, f"allow_anonymous true\n{bridge}") as near_broker:
                async with (
                    Client(MqttConfig(port=near_broker.port), "bench") as near,
                    Wire(near_broker.port, greets_5) as wire,
                ):
                    await crossed(far, near)
                    async with online(node_config(tmp_path, wire.port), near) as node:
                        await far.publish("lamp/set", "ON", retain=not queued)
                        await near.until(lambda: near.last("lamp/state") == b"ON")
                        await far.publish("lamp/set", "OFF")
                        await near.until(lambda: near.last("lamp/state") == b"OFF")
                        if direction == "both":
                            await far.until(lambda: far.payloads("lamp/set").count(b"") >= 2)
                        span.cut()
                        if queued:
                            await far.publish("lamp/set", "ON")
                        await crossed(far, near)
                        await near.until(lambda: direction == "both" or reasons(near))
                        await near.switch("lamp", "OFF")
                        assert node.relays["lamp"].operations == 2


async def test_a_state_that_a_bridge_brings_back_is_put_right(tmp_path):
    with Mosquitto(tmp_path) as far_broker:
        async with Wire(far_broker.port) as span, Client(MqttConfig(port=far_broker.port), "bench") as far:
            await far.publish("lamp/state", "ON", retain=True)
            span.flowing.clear()
            bridge = f"connection far\naddress 127.0.0.1:{span.port}\ntopic hushrelay/# both 1"
            with Mosquitto(tmp_path, f"allow_anonymous true\n{bridge}") as near_broker:
                async with (
                    Client(MqttConfig(port=near_broker.port), "bench") as near,
                    online(node_config(tmp_path, near_broker.port), near),
                ):
                    span.flowing.set()
                    await near.until(lambda: b"ON" in near.payloads("lamp/state"))
                    await near.until(lambda: near.last("lamp/state") == b"OFF")


async def crossed(far, near):
    """Wait until the bridge carries messages."""
    before = near.counts["marker"]
    async with asyncio.timeout(120.0):
        while near.counts["marker"] == before:
            await far.publish("marker", "here", qos=0)
            await asyncio.sleep(0.1)


@pytest.fixture
def clock(monkeypatch):
    """The link's, which a test can put forward. What has piled up takes as long to drain as the test likes."""
    clock = SimpleNamespace(skipped_s=0.0, monotonic=lambda: time.monotonic() + clock.skipped_s)
    monkeypatch.setattr(session, "time", clock)
    monkeypatch.setattr(session, "_DRAINING_S", 600.0)
    return clock


async def test_a_node_that_was_frozen_obeys_an_old_off_but_no_old_on(stage, clock):
    client = stage.client
    async with online(node_config(stage.folder, stage.port, ("lamp", "fan", "pump")), client) as node:
        await client.switch("fan", "ON")
        for topic, payload in {
            "lamp/set": "ON",
            "pump/set": "TOGGLE",
            "pump/command": '{"action": "train", "cycles": 1}',
            "fan/set": "OFF",
        }.items():
            command = ["mosquitto_pub", "-h", "127.0.0.1", "-p", str(stage.port), "-t", f"hushrelay/bench/{topic}"]
            subprocess.run([*command, "-m", payload], check=True)  # noqa: ASYNC221
        clock.skipped_s += session.LONGEST_DELAY_S + 0.1  # the node is in this process, and has not run meanwhile
        await client.until(lambda: client.last("fan/state") == b"OFF" and client.counts["error"] == 3)
        assert all("stalled" in reason for reason in reasons(client))
        assert [relay.operations for relay in node.relays.values()] == [0, 2, 0]
        session._DRAINING_S = 0.0
        await client.switch("fan", "OFF")
        await client.switch("fan", "OFF")  # by when the first one's state has had its receipt
        await client.switch("lamp", "ON")


async def test_an_on_that_sat_in_a_hung_link_is_not_carried_out(stage, clock):
    client = stage.client
    async with Wire(stage.port) as wire, online(node_config(stage.folder, wire.port), client) as node:
        wire.flowing.clear()
        await client.publish("lamp/set", "ON")
        await client.until(lambda: client.last("lamp/set") == b"ON")
        clock.skipped_s += session.LONGEST_DELAY_S + 0.1
        wire.flowing.set()
        await client.until(lambda: reasons(client))
        assert ("stalled" in reasons(client)[0], node.relays["lamp"].operations) == (True, 0)


async def test_a_command_s_own_stamp_shows_its_age(stage):
    client = stage.client
    async with online(node_config(stage.folder, stage.port), client):
        await client.publish("lamp/set", {"state": "ON", "sent_at": time.time() - 6000})
        await client.until(lambda: reasons(client))
        assert ("sent 6" in reasons(client)[0], client.last("lamp/state")) == (True, b"OFF")
        await client.publish("lamp/set", {"state": "ON", "sent_at": time.time()})
        await client.until(lambda: client.last("lamp/state") == b"ON")
        await client.publish("lamp/set", {"state": "OFF", "sent_at": time.time() - 3600})
        await client.until(lambda: client.last("lamp/state") == b"OFF")


def test_a_wrong_clock_costs_one_refusal_and_is_told_from_a_burst_of_late_commands():
    freshness = Freshness()
    assert not any(freshness.is_timely(100.0 + 0.01 * at, 44.0 - 0.2 * at) for at in range(3))
    assert [freshness.is_timely(at_s, 300.0) for at_s in (200.0, 203.0, 9000.0)] == [False, True, True]
    assert not freshness.is_timely(9100.0, 344.0)


@pytest.mark.parametrize("punctual_days", [0, 7])
def test_a_backlog_teaches_nothing_about_the_clocks(punctual_days):
    freshness, now_s = Freshness(), 0.0
    assert not any(freshness.is_timely(0.01 * at, 40.0 - at) for at in range(30))
    for _ in range(24 * punctual_days):
        assert freshness.is_timely(now_s := now_s + 3600.0, 0.05)
    assert not any(freshness.is_timely(now_s + 60.0 * at, 11.0 + 7 * at % 30) for at in range(1, 101))


def test_once_the_clocks_are_seen_to_agree_a_steady_delay_is_a_delay():
    freshness = Freshness()
    assert [freshness.is_timely(5.0 * at, late_s) for at, late_s in enumerate([0.1] + [20.0] * 99)].count(True) == 1
