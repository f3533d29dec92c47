import asyncio
import json
import re
import signal
from pathlib import Path

import pytest

from hushrelay._bringup.doctor.checks import access_problems
from hushrelay._config.load import load_config
from support.commands import hushrelay
from support.links import retained

LAMP = "switch.pi_lamp"
PER_RELAY, PER_NODE = 19, 3


def complaints(assistant, *expected):
    return [line for line in assistant.log.splitlines() if not any(re.search(each, line) for each in expected)]


async def has_only(assistant, *relays, node="pi"):
    """These relays' entities, all loaded, and nothing else."""

    def matches():
        ids = [entity["unique_id"] for entity in assistant.entities.values()]
        counts = [sum(each.startswith(f"hushrelay_{node}_{relay}_") for each in ids) for relay in relays]
        whole = counts == [PER_RELAY] * len(relays) and len(ids) == sum(counts) + PER_NODE * bool(relays)
        loaded = not {None, "unavailable"} & set(assistant.states.values())
        return whole and loaded and assistant.devices == [node] * bool(relays)

    await assistant.until(matches)


async def test_what_it_shows_and_does(home, tmp_path):
    assistant, node = home.assistant, home.node
    mishaps = {"rig": "support.rigs:Journalled", "options": {"folder": tmp_path}, "min_interval_s": 0}
    node.configure({"lamp": {"min_interval_s": 0.3}, "heater": {"min_interval_s": 8}, "pump": mishaps})
    await node.start()
    await has_only(assistant, "lamp", "heater", "pump")
    train, reset = "button.pi_lamp_train_10_cycles", "button.pi_lamp_reset_learning"
    await assistant.shows({LAMP: "off", train: "disabled", reset: "disabled", "binary_sensor.pi_responding": "on"})

    waiting = "binary_sensor.pi_heater_waiting_to_turn_on"
    for action, state, waits in (("turn_on", "on", "off"), ("turn_off", "off", "off"), ("turn_on", "off", "on")):
        await assistant.ask("call", action, "switch.pi_heater")
        await assistant.shows({"switch.pi_heater": state, waiting: waits})
    await assistant.shows({"switch.pi_heater": "on", waiting: "off"})

    (tmp_path / "pump.cut").touch()
    await asyncio.sleep(1.0)
    await assistant.ask("call", "turn_on", "switch.pi_pump")
    await assistant.shows({"binary_sensor.pi_pump_problem": "on", "binary_sensor.pi_problem": "on"})
    reason = home.client.document("/hushrelay/pi/pump/info")["fault"]
    await assistant.shows({"sensor.pi_pump_problem_reason": reason, "sensor.pi_lamp_problem_reason": "OK"})
    await assistant.shows({"sensor.pi_problem_reason": f"relay 'pump': {reason}"})

    for button in (train, reset):
        await assistant.ask("edit", button, {"disabled_by": None})
    await assistant.shows({train: "unknown", reset: "unknown"})  # once it has reloaded the integration
    await assistant.ask("call", "press", train)
    await assistant.until(lambda: assistant.states["sensor.pi_lamp_training_cycles_left"] in set("123456789"))
    await assistant.shows({"sensor.pi_lamp_training_cycles_left": "0", "sensor.pi_lamp_operations": "20"})
    assert float(assistant.states["sensor.pi_lamp_loudness"]) < 0.0
    for noun in ("closing", "opening"):
        typical, loud = (float(assistant.states[f"sensor.pi_lamp_{end}_{noun}"]) for end in ("typical", "loud"))
        assert typical <= loud < 0.0
    for button, frozen in (("button.pi_lamp_freeze_learning", "on"), (reset, "off")):
        await assistant.ask("call", "press", button)
        await assistant.shows({"binary_sensor.pi_lamp_learning_frozen": frozen})
    assert list((tmp_path / "state").glob("lamp.json.reset-*"))

    before = set(assistant.entities)
    assert await access_problems(load_config(node.config)) == []
    await asyncio.sleep(2.0)
    await assistant.until(lambda: True)
    assert (set(assistant.entities), complaints(assistant)) == (before, [])


async def test_a_light_a_fan_and_a_valve_come_and_go_beside_their_switches(home):
    assistant, node = home.assistant, home.node
    kinds = {"lamp": "light", "vent": "fan", "tap": "valve"}
    node.configure({relay: {} for relay in kinds})
    await node.start()
    await has_only(assistant, *kinds)
    ids = {name: entity["registry_id"] for name, entity in assistant.entities.items()}
    node.stop()
    node.configure({relay: {"show_as": kind} for relay, kind in kinds.items()})
    await node.start()
    for relay, kind in kinds.items():
        entity, switch, contact = f"{kind}.pi_{relay}", f"switch.pi_{relay}", f"sensor.pi_{relay}_contact"
        close, release, on, off = ("turn_on", "turn_off", "on", "off")
        if kind == "valve":
            close, release, on, off = ("open_valve", "close_valve", "open", "closed")
        await assistant.shows({entity: off})
        await assistant.ask("call", close, entity)
        await assistant.shows({entity: on, switch: "on", contact: "closed"})
        assert "sent_at" in "".join(map(bytes.decode, home.client.payloads(f"/hushrelay/pi/{relay}/set")))
        info = home.client.document(f"/hushrelay/pi/{relay}/info")
        await home.client.publish(f"/hushrelay/pi/{relay}/state", "None")
        await home.client.publish(f"/hushrelay/pi/{relay}/info", info | {"contact": "unknown"})
        await assistant.shows(dict.fromkeys((entity, switch, contact), "unknown"))
        await assistant.ask("call", release, entity)
        await assistant.shows({entity: off, switch: "off", contact: "open"})
    node.stop()
    node.configure({relay: {} for relay in kinds})
    await node.start()
    await has_only(assistant, *kinds)
    assert {name: entity["registry_id"] for name, entity in assistant.entities.items()} == ids
    assert complaints(assistant) == []


async def test_restarts_of_each_party(home):
    assistant, node = home.assistant, home.node
    node.configure({"lamp": {}})
    await node.start()
    await has_only(assistant, "lamp")
    for action, state in [("turn_on", "on"), ("turn_off", "off")] * 6:
        await assistant.ask("call", action, LAMP)
        await assistant.shows({LAMP: state})
    await assistant.shows({"sensor.pi_lamp_operations": "12"})
    ids = {name: entity["registry_id"] for name, entity in assistant.entities.items()}

    node.process.kill()
    await assistant.shows({LAMP: "unavailable"})
    await node.start()
    await has_only(assistant, "lamp")
    assert int(assistant.states["sensor.pi_lamp_operations"]) >= 12
    await assistant.ask("call", "turn_on", LAMP)
    await assistant.until(lambda: assistant.states["sensor.pi_lamp_loudness"] != "unknown")
    await asyncio.sleep(1.0)
    await assistant.shows({LAMP: "on"})
    loudness = {"sensor.pi_lamp_loudness": assistant.states["sensor.pi_lamp_loudness"]}
    node.stop()
    await assistant.shows({LAMP: "unavailable"})
    await node.start()
    await assistant.shows({LAMP: "off", **loudness})

    await assistant.ask("call", "turn_on", LAMP)
    await assistant.stop()
    await assistant.start(home.wire.port)
    await assistant.shows({LAMP: "on"})
    assert complaints(assistant) == []

    home.broker.kill()
    await assistant.shows({LAMP: "unavailable"})
    home.broker.start()
    await assistant.shows({LAMP: "on"})
    await has_only(assistant, "lamp")
    await assistant.ask("call", "turn_off", LAMP)
    await assistant.shows({LAMP: "off"})
    assert {name: entity["registry_id"] for name, entity in assistant.entities.items()} == ids
    assert complaints(assistant, "Error returned from MQTT server", "Disconnected from MQTT server") == []


async def test_a_click_that_was_held_up_on_its_way_closes_nothing(home):
    assistant, node = home.assistant, home.node
    node.configure({"lamp": {}})
    await node.start()
    await assistant.shows({LAMP: "off"})
    home.wire.flowing.clear()
    await assistant.ask("call", "turn_on", LAMP)
    await asyncio.sleep(12.0)
    home.wire.flowing.set()
    await home.client.until(lambda: "s ago" in home.client.document("/hushrelay/pi/error").get("reason", ""))
    await assistant.shows({LAMP: "off", "sensor.pi_lamp_operations": "0"})
    await assistant.ask("call", "turn_on", LAMP)
    await assistant.shows({LAMP: "on"})


async def test_a_click_while_the_broker_hangs_closes_nothing(home):
    assistant, node = home.assistant, home.node
    node.configure({"lamp": {}})
    await node.start()
    await assistant.shows({LAMP: "off"})
    home.broker.send_signal(signal.SIGSTOP)
    try:
        await assistant.ask("call", "turn_on", LAMP)
        await assistant.shows({"binary_sensor.pi_responding": "unavailable"})
        await asyncio.sleep(29.0)
    finally:
        home.broker.send_signal(signal.SIGCONT)
    await assistant.shows({LAMP: "off", "binary_sensor.pi_responding": "on"})
    await asyncio.sleep(20.0)
    await assistant.shows({LAMP: "off", "sensor.pi_lamp_operations": "0"})


@pytest.mark.parametrize("is_up", [True, False], ids=["while it is up", "while it is down"])
async def test_renames_and_removals_leave_nothing_behind(home, is_up):
    assistant, node = home.assistant, home.node

    async def change(*relays, **settings):
        node.stop()
        if not is_up:
            await assistant.stop()
        node.configure({relay: {} for relay in relays}, **settings)
        await node.start()
        if not is_up:
            await assistant.start(home.wire.port)

    node.configure({"lamp": {}, "fan": {}, "pump": {}})
    await node.start()
    await has_only(assistant, "lamp", "fan", "pump")
    await assistant.ask("edit", "switch.pi_fan", {"name": "Mine"})
    await assistant.until(lambda: assistant.entities["switch.pi_fan"]["name"])
    fan = assistant.entities["switch.pi_fan"]

    await change("light", "fan")
    await has_only(assistant, "light", "fan")
    assert assistant.entities["switch.pi_fan"] == fan
    await change("light", "fan", node="shed", login="anything")
    await has_only(assistant, "light", "fan", node="shed")
    await change("light", "fan", node="shed", login="anything", home_assistant={"enabled": False})
    await has_only(assistant)
    assert not re.search("hushrelay/pi|config", " ".join(await retained(home.broker.port, username="anything")))

    await change("lamp")
    await has_only(assistant, "lamp")
    await assistant.shows({LAMP: "off", "button.pi_lamp_train_10_cycles": "disabled"})
    assert complaints(assistant) == []


@pytest.mark.parametrize("missed", [False, True], ids=["at once", "again, since it was down"])
async def test_remove(home, missed):
    assistant, node = home.assistant, home.node
    node.configure({"lamp": {}})
    await node.start()
    await has_only(assistant, "lamp")
    node.stop()
    if missed:
        await assistant.stop()
        assert (await asyncio.to_thread(hushrelay, "remove", "--config", node.config)).returncode == 0
        await assistant.start(home.wire.port)
        assert assistant.entities
    assert (await asyncio.to_thread(hushrelay, "remove", "--config", node.config)).returncode == 0
    await has_only(assistant)
    await asyncio.sleep(2.0)
    assert (await retained(home.broker.port, username="anything"), complaints(assistant)) == ({}, [])


async def test_the_entities_of_release_0_1_0_keep_their_ids(home):
    """The file holds what that release retained for this config."""
    assistant, node = home.assistant, home.node
    for topic, payload in json.loads(Path(__file__).with_name("retained-by-0.1.0.json").read_text()).items():
        await home.client.publish(f"/{topic}", payload, retain=True)
    await assistant.until(lambda: len(assistant.entities) == 21)
    before = {name: entity["registry_id"] for name, entity in assistant.entities.items()}
    node.configure({"lamp": {}, "Küche 1": {"label": "{{ Kitchen }}"}})
    await node.start()
    await assistant.until(lambda: len(assistant.entities) == 2 * PER_RELAY + PER_NODE)
    await assistant.ask("call", "turn_on", "switch.pi_kitchen")
    await assistant.shows({"switch.pi_kitchen": "on", "sensor.pi_kitchen_problem_reason": "OK"})
    assert {name: assistant.entities[name]["registry_id"] for name in before} == before
    assert complaints(assistant) == []


async def test_64_relays_with_long_names_come_and_go(home):
    assistant, node = home.assistant, home.node
    node.configure({f"{'я' * 31}{at:02}": {"label": f"{'ю' * 98}{at:02}"} for at in range(64)})
    await node.start()
    await assistant.until(lambda: list(assistant.states.values()).count("OK") == 65)
    assert len(assistant.entities) == 64 * (PER_RELAY - 5) + PER_NODE  # there is no room for the spare sensors
    node.stop()
    node.configure({"lamp": {}})
    await node.start()
    await has_only(assistant, "lamp")
    assert complaints(assistant) == []
