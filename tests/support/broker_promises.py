"""What a node promises on any broker. tests/service tries it on scripted ones, and tests/deployment on real ones."""

import asyncio
import contextlib
import secrets

import aiohttp

from hushrelay._config.schema import MqttConfig, ViewerConfig
from hushrelay._dashboard.server import serve_dashboard
from hushrelay._measure.harness.client import Client
from hushrelay._service.mqtt.client import Message
from hushrelay._service.mqtt.connection import Connection
from hushrelay._service.process import free_port
from support.links import Wire, eventually, node_config, running


class Home:
    """A user's client on a broker, and a node behind a wire. Within `quiet_s` the broker has repeated all it will."""

    def __init__(self, folder, wire, client, name, window_s, quiet_s):
        self.folder, self.wire, self.client, self.name, self.quiet_s = folder, wire, client, name, quiet_s
        self.mqtt = {"port": wire.target, "replay_window_s": window_s}

    @contextlib.asynccontextmanager
    async def node(self, relays, interlocks=None, **mqtt):
        mqtt = self.mqtt | {"port": self.wire.port} | mqtt
        config = node_config(self.folder, self.wire.port, relays, self.name, mqtt, interlocks=interlocks or {})
        async with running(config) as self.dispatcher:
            await self.client.until_online()
            yield

    async def leave(self, topic, payload, *, retain=False):
        """Returns once the broker has it."""
        async with Connection(MqttConfig(**self.mqtt), "sender").session().opened() as session:
            await session.publish(Message(f"hushrelay/{self.name}/{topic}", payload.encode(), retain))

    async def reports(self, relay, state):
        await self.client.until(lambda: self.client.last(f"{relay}/state") == state)

    def problem(self):
        health = self.client.document("health")
        reasons = [fault["reason"] for fault in health["faults"] if fault["fault"] == "broker"]
        assert not (reasons and health["ok"])
        return " ".join(reasons)

    async def moves(self):
        await asyncio.sleep(self.quiet_s)
        return {name: relay.operations for name, relay in self.dispatcher.relays.items()}


@contextlib.asynccontextmanager
async def home(folder, port, window_s, quiet_s):
    name = f"n{secrets.token_hex(4)}"  # a broker may serve several tests
    async with Wire(port) as wire, Client(MqttConfig(port=port), name, ("#",)) as client:
        await asyncio.sleep(quiet_s)  # or the client would be sent the node's messages twice
        here = Home(folder, wire, client, name, window_s, quiet_s)
        async with Connection(MqttConfig(port=port), "asker").session().opened() as session:
            here.retains = session.retains
        yield here


async def each_command_is_obeyed_once(here):
    async with here.node({"lamp": {}, "bell": {}, "heater": {"auto_off_s": 0.1}, "fan": {}}):
        await here.client.publish("lamp/set", "TOGGLE")
        await here.client.publish("bell/set", {"state": "ON", "duration_s": 0.1})
        await here.client.publish("heater/set", "ON")
        for _ in range(3):
            await here.client.publish("fan/set", {"state": "TOGGLE", "id": 7})
        await eventually(lambda: sum(relay.operations for relay in here.dispatcher.relays.values()) >= 6)
        assert await here.moves() == {"lamp": 1, "bell": 2, "heater": 2, "fan": 1}
        for relay, state in {"lamp": b"ON", "bell": b"OFF", "heater": b"OFF", "fan": b"ON"}.items():
            await here.reports(relay, state)
        assert not (found := here.problem() or here.client.payloads("error")), found


async def a_start_obeys_no_old_command(here):
    await here.leave("lamp/set", "ON")
    await here.leave("fan/set", "TOGGLE", retain=here.retains)
    await here.leave("fan/command", '{"action": "train", "cycles": 1}', retain=here.retains)
    await here.leave("pump/set", "OFF", retain=here.retains)
    async with here.node({"lamp": {}, "fan": {}, "pump": {"power_on": "on"}}):
        await here.reports("pump", b"ON")
        assert await here.moves() == {"lamp": 0, "fan": 0, "pump": 1}


async def a_lost_link_moves_nothing_and_is_announced(here):
    async with here.node({"lamp": {}, "fan": {}}):
        await here.client.publish("lamp/set", "TOGGLE")
        await here.reports("lamp", b"ON")
        here.wire.flowing.clear()
        here.wire.cut()
        await here.client.until(lambda: here.client.last("status") == b"offline")
        await here.leave("fan/set", "ON")
        here.wire.flowing.set()
        await here.client.until_online()
        assert await here.moves() == {"lamp": 1, "fan": 0}
        await here.client.switch("lamp", "OFF")


async def an_interlock_holds_and_an_off_wins(here):
    async with here.node({"up": {}, "down": {}}, {"motor": {"relays": ["up", "down"], "dead_time_s": 0.05}}):
        await here.client.switch("up", "ON")
        await here.client.switch("down", "ON")
        assert here.dispatcher.relays["up"].coil.on is False
        await here.client.publish("down/set", {"state": "OFF", "transition": 2, "sent_at": "2020-01-01T00:00:00Z"})
        await here.reports("down", b"OFF")
        assert await here.moves() == {"up": 2, "down": 2}


async def the_strict_setting_refuses_only_what_is_retained(here):
    async with here.node({"lamp": {}, "fan": {}}, retained_commands="refuse"):
        if here.retains:
            await here.leave("fan/set", "ON", retain=True)
            await here.client.until(lambda: "retain" in here.client.document("error").get("reason", ""))
        await here.client.publish("lamp/set", "TOGGLE")
        await here.reports("lamp", b"ON")
        assert await here.moves() == {"lamp": 1, "fan": 0}


async def no_relay_is_deaf_while_health_is_ok(here):
    for name in ("living room", "a.b", "küche"):
        here.client.forget()
        async with here.node({"lamp": {}, name: {}}, replay_window_s=min(here.mqtt["replay_window_s"], 0.5)):
            if problem := here.problem():
                print(f"{name!r} is not carried: {problem}")
                assert name in problem
            else:
                await here.client.switch(name, "ON")
            await here.client.switch("lamp", "ON")
        await here.client.until(lambda: here.client.last("status") == b"offline")


async def a_dashboard_that_starts_second_shows_the_node_and_switches_it(here):
    async with here.node({"lamp": {}}):
        await here.client.switch("lamp", "ON")
        config = ViewerConfig.model_validate({"mqtt": here.mqtt, "dashboard": {"port": free_port()}})
        async with serve_dashboard(config) as address, aiohttp.ClientSession(address) as page, asyncio.timeout(120):
            while True:
                view = await (await page.get("/api/view", params={"search": here.name})).json()
                shown = [relay["details"] for relay in view["relays"] if relay["node"] == here.name]
                if shown and here.name not in view["offline"] and shown[0]["on"] and not shown[0]["untold"]:
                    break
                await asyncio.sleep(0.1)
            order = {"node": here.name, "relay": "lamp", "topic": "set", "payload": {"state": "OFF"}}
            assert (await page.post("/api/command", json=order)).ok
            await here.reports("lamp", b"OFF")
        assert await here.moves() == {"lamp": 2}


PROMISES = [
    each_command_is_obeyed_once,
    a_start_obeys_no_old_command,
    a_lost_link_moves_nothing_and_is_announced,
    an_interlock_holds_and_an_off_wins,
    the_strict_setting_refuses_only_what_is_retained,
    no_relay_is_deaf_while_health_is_ok,
    a_dashboard_that_starts_second_shows_the_node_and_switches_it,
]
