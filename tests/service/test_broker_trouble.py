"""Brokers of either version, and those that do not hear a node or throw it off."""

import asyncio
import json
import logging
import re
import signal

import pytest
from amqtt.broker import Broker

from hushrelay._bringup.doctor import checks
from hushrelay._bringup.doctor.checks import access_problems
from hushrelay._cli.main import main
from hushrelay._config.schema import MqttConfig
from hushrelay._measure.harness.client import Client
from hushrelay._measure.harness.mosquitto import Mosquitto
from hushrelay._measure.harness.process import write_config
from hushrelay._service import embedded_broker as broker
from hushrelay._service.mqtt import inbox, presence, session
from hushrelay._service.mqtt.client import HangUpError, LinkError, Message
from hushrelay._service.mqtt.session import TAKEN_OVER
from hushrelay._service.mqtt.setbacks import Setbacks
from hushrelay._service.process import free_port
from support.commands import CHECKOUT
from support.links import Wire, eventually, node_config, online, running

SHIPPED_ACL = (CHECKOUT / "deploy" / "mosquitto.acl").read_text()
versions = pytest.mark.parametrize("greets_5", [None, Wire.REFUSAL], ids=["5", "3.1.1"])


@pytest.fixture(autouse=True)
def log(caplog, monkeypatch):
    caplog.set_level(logging.INFO, "hushrelay")
    monkeypatch.setattr(presence, "ALIVE_EVERY_S", 0.2)


def guarded(folder, acl):
    """A broker that takes any login at its word."""
    (folder / "acl").write_text(acl)
    return Mosquitto(folder, f"allow_anonymous true\nacl_file {folder / 'acl'}")


async def test_the_version_follows_the_broker_with_no_change_of_config(stage, caplog):
    client = stage.client
    async with Wire(stage.port) as wire, online(node_config(stage.folder, wire.port), client):
        for wire.greets_5 in (Wire.HANG_UP, None):
            client.forget()
            wire.cut()
            await client.until_online()
            await client.switch("lamp", "OFF")
    assert re.findall(r"with MQTT (\S+)", caplog.text)[-3:] == ["5", "3.1.1", "5"]


@pytest.mark.parametrize("kind", [broker._Broker, Broker], ids=["embedded", "as released"])
async def test_amqtt_gets_3_1_1(tmp_path, monkeypatch, caplog, kind):
    monkeypatch.setattr(broker, "_Broker", kind)
    monkeypatch.setattr(session, "_HELLO_S", 0.2)
    monkeypatch.setattr(session, "_PROMPT_S", 600.0)
    port = free_port()
    async with (
        broker.embedded_broker(port),
        Client(MqttConfig(port=port), "bench") as client,
        online(node_config(tmp_path, port), client),
    ):
        await client.publish("lamp/set", "ON", retain=True)
        await client.until(lambda: client.last("lamp/state") == b"ON" and client.last("lamp/set") == b"")
        await client.switch("lamp", "OFF")
        assert client.counts["error"] == 0
    assert "with MQTT 5" not in caplog.text


async def test_a_slow_broker_is_not_taken_for_an_old_one(stage, caplog, monkeypatch):
    monkeypatch.setattr(session, "_HELLO_S", 0.1)
    monkeypatch.setattr(session, "_PROMPT_S", 0.05)
    async with Wire(stage.port) as wire:
        wire.flowing.clear()
        async with running(node_config(stage.folder, wire.port)):
            await eventually(lambda: wire.links >= 2)
            await asyncio.sleep(0.1)
            wire.flowing.set()
            await stage.client.until_online()
    assert "with MQTT 3.1.1" not in caplog.text


@versions
async def test_two_nodes_of_one_name_say_so(stage, caplog, greets_5):
    client = stage.client
    async with (
        Wire(stage.port, greets_5) as wire,
        online(node_config(stage.folder / "first", wire.port), client),
        running(node_config(stage.folder / "second", wire.port, ["fan"])),
    ):
        await client.until(lambda: "another node of the same name" in (client.document("health")["problem"] or ""))
        assert "another node of the same name" in caplog.text
    assert b"" not in client.payloads("lamp/state") + client.payloads("fan/state")


async def test_a_namesake_beyond_a_bridge_is_named_and_a_late_will_is_undone(stage):
    client = stage.client
    async with online(node_config(stage.folder, stage.port), client):
        await client.until(lambda: client.counts["alive"] >= 2)
        assert client.document("alive")["run"] == client.document("health")["run"]
        assert client.document("health")["ok"]
        await client.publish("status", "offline", retain=True)
        await client.until(lambda: client.payloads("status") == [b"online", b"offline", b"online"])
        while "same name" not in str(client.last("health")):
            await client.publish("alive", {"run": "other"})
            await asyncio.sleep(0.1)


def test_the_back_off_grows_long_only_for_a_namesake():
    setbacks, hang_up = Setbacks("id"), HangUpError("closed")
    assert [setbacks.thrown_off(hang_up, None, 30.0 * at) for at in range(4)] == [0.1, 2, 3, 3]
    assert ("keeps being cut" in setbacks.problem(200.0), setbacks.problem(400.0)) == (True, None)
    waits_s = [setbacks.thrown_off(HangUpError("closed", TAKEN_OVER), None, 400.0 + 30.0 * at) for at in range(7)]
    assert (waits_s, "rename one" in setbacks.problem(600.0)) == ([0.1, 2, 4, 8, 16, 30, 30], True)
    assert max(setbacks.broker_away(LinkError("refused")) for _ in range(20)) == 3
    assert setbacks.problem(602.0) is None


@pytest.mark.parametrize(("topic", "barred"), [("a/b/set", "a/b/set/"), ("a/living room/set", "a/living room/")])
def test_a_topic_or_name_on_which_a_broker_hangs_up_twice_is_left_alone(topic, barred):
    setbacks = Setbacks("id")
    for each in ("other", topic, topic):
        setbacks.thrown_off(HangUpError("closed"), Message(each, b""), 0.0)
    assert (setbacks.limits.barred, setbacks.problem(0.0)) == ((barred,), None)


@versions
async def test_a_packet_that_is_too_large_is_named_and_the_rest_works(tmp_path, caplog, greets_5):
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 2000") as small:
        async with (
            Client(MqttConfig(port=small.port), "bench") as client,
            Wire(small.port, greets_5) as wire,
            online(node_config(tmp_path, wire.port), client),
        ):
            await client.until(lambda: "too large" in (client.document("health")["problem"] or ""))
            await client.switch("lamp", "ON")
            await client.until(lambda: client.last("lamp/telemetry"))
            problem = (await access_problems(node_config(tmp_path, small.port)))[-1]
    assert "limit of 2000 bytes" in problem
    assert "too large" in caplog.text
    assert caplog.text.count(f":{wire.port}, with MQTT") <= (5 if greets_5 else 1)


@versions
@pytest.mark.parametrize(
    ("node", "login", "topic"), [("b", "pi", "hushrelay/b/"), ("garage-pi", "garage-pi", "homeassistant/device/")]
)
async def test_a_node_that_cannot_be_heard_says_so(tmp_path, caplog, monkeypatch, greets_5, node, login, topic):
    for module in (inbox, checks):
        monkeypatch.setattr(module, "_ECHO_S", 0.1)
    with guarded(tmp_path, SHIPPED_ACL) as deaf:
        async with Wire(deaf.port, greets_5) as wire:
            config = node_config(tmp_path, wire.port, node=node, mqtt={"username": login})
            async with running(config):
                await eventually(lambda: re.search(f"WARNING.*{topic}.*check --acl", caplog.text))
            assert topic in str(await access_problems(config))


@pytest.mark.parametrize("shipped", [True, False], ids=["shipped", "printed"])
async def test_the_shipped_acl_and_the_one_that_check_prints_are_enough(tmp_path, caplog, capsys, monkeypatch, shipped):
    monkeypatch.setattr(checks, "_ECHO_S", 120.0)
    node = "pi" if shipped else "Garage pi"
    settings = {"node": node, "mqtt": {"username": "pi"}, "relays": {"lamp": {"rig": "simulated"}}}
    for flags in ([], ["--acl"]):
        assert main(["check", "--config", str(write_config(tmp_path / "node.toml", settings)), *flags]) == 0
    shown, _, printed = capsys.readouterr().out.rpartition("}\n")
    assert json.loads(shown + "}")["acl"] == printed.splitlines()
    with guarded(tmp_path, (SHIPPED_ACL if shipped else printed) + "\nuser user\ntopic readwrite #\n") as strict:
        config = node_config(tmp_path, strict.port, node=node, mqtt={"username": "pi"})
        async with Client(MqttConfig(port=strict.port, username="user"), node) as client, online(config, client):
            assert await access_problems(config) == []
            await client.until(lambda: client.counts["alive"] >= 3)
            assert "WARNING" not in caplog.text
            await client.publish("lamp/set", "ON", retain=True)
            await client.until(lambda: client.last("lamp/state") == b"ON" and client.last("lamp/set") == b"")


async def test_a_node_is_heard_once_the_acl_is_mended(tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(inbox, "_ECHO_S", 0.1)
    with guarded(tmp_path, "user user\ntopic readwrite #\n") as strict:
        config = node_config(tmp_path, strict.port, mqtt={"username": "pi"})
        async with Client(MqttConfig(port=strict.port, username="user"), "bench") as client, running(config):
            await eventually(lambda: "Not authorized" in caplog.text)
            (tmp_path / "acl").write_text("pattern readwrite #\n")
            strict.send_signal(signal.SIGHUP)  # it reads its ACL again
            await client.until(lambda: client.last("status") == b"online" and client.document("health").get("ok"))
            await client.switch("lamp", "ON")
