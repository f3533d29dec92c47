"""Home Assistant's device discovery: the message that describes a node and its entities, and those that remove them."""

import hashlib
import json
import re
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, Literal

from pydantic import BaseModel

from hushrelay._config.schema import Config, RelayConfig
from hushrelay._service.mqtt.session import Message
from hushrelay._service.mqtt.topics import ALIVE_EVERY_S, ROOT, NodeTopic, RelayTopic, encode

_TRAINING_CYCLES = 10
_MOST_STATE_CHARACTERS = 255
_ROOMY_BYTES = 480_000
_SHORT_LABEL_CHARACTERS = 24
_SPARE = ("typical", "loud", "typicalopening", "loudopening", "contact")  # left out where there is no room
_STAMP = '"sent_at":{{ now().timestamp() }}'
_LIGHT = {  # only the template schema can stamp a command
    "schema": "template",
    "command_on_template": f'{{"state":"ON",{_STAMP}}}',
    "command_off_template": f'{{"state":"OFF",{_STAMP}}}',
    "state_template": "{{ value|lower if value in ('ON','OFF') else None }}",
}


class Entity(BaseModel):
    """As much of one as it takes to remove it."""

    platform: Literal["switch", "sensor", "binary_sensor", "button", "light", "fan", "valve"]
    name: str
    unique_id: str
    enabled_by_default: bool = True


def _identifier(name: str) -> str:
    """Letters and digits; a name with anything else gets a digest, so that no two names ever share an id."""
    if re.fullmatch(r"[a-z0-9]+", name):
        return name
    return f"{re.sub(r'[^a-z0-9]+', '-', name.lower())}-{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def _device_id(node: str) -> str:
    return f"hushrelay_{_identifier(node)}"


def birth_topic(prefix: str) -> str:
    return f"{prefix}/status"


def discovery_topic(prefix: str, node: str) -> str:
    return f"{prefix}/device/{_device_id(node)}/config"


def _reading(platform: str, name: str, topic: str, value: str, **extra: Any) -> dict[str, Any]:
    return {
        "platform": platform,
        "name": name,
        "state_topic": topic,
        "value_template": f"{{{{ ({value}) if value else None }}}}",  # a cleared topic is no JSON
        "entity_category": "diagnostic",
        **extra,
    }


def _flag(condition: str) -> str:
    return f"'ON' if {condition} else 'OFF'"


def _words(reason: str) -> str:
    return f"({reason} or 'OK')[:{_MOST_STATE_CHARACTERS}]"


def _controls(node: str, relay: str, label: str, show_as: str) -> dict[str, dict[str, Any]]:
    """The switch always stays, since automations may name it. Beside a light, fan or valve it counts as a setting."""
    topics = {"command_topic": RelayTopic.SET.of(node, relay), "state_topic": RelayTopic.STATE.of(node, relay)}
    command = f'{{"state":"{{{{ value }}}}",{_STAMP}}}'
    switch = {"platform": "switch", "name": label, **topics, "command_template": command}
    if show_as == "switch":
        return {"switch": switch}
    own: dict[str, Any] = switch | {"platform": show_as}
    if show_as == "light":
        own = {"platform": show_as, "name": label, **topics, **_LIGHT}
    elif show_as == "valve":
        own |= {"payload_open": "ON", "payload_close": "OFF", "state_open": "ON", "state_closed": "OFF"}
    return {"switch": switch | {"entity_category": "config"}, show_as: own}


def _relay_entities(node: str, relay: str, config: RelayConfig, short_label: str) -> dict[str, dict[str, Any]]:
    def reading(platform: str, name: str, value: str, **extra: Any) -> dict[str, Any]:
        return _reading(platform, f"{short_label} {name}", RelayTopic.INFO.of(node, relay), value, **extra)

    def button(action: str, name: str, **extra: Any) -> dict[str, Any]:
        return {
            "platform": "button",
            "name": f"{short_label} {name}",
            "command_topic": RelayTopic.COMMAND.of(node, relay),
            "payload_press": json.dumps({"action": action, **extra}),
            "entity_category": "config",
        }

    def level(name: str, direction: str, key: str) -> dict[str, Any]:
        return reading("sensor", name, f"(value_json.steadiness['{direction}'] or {{}}).get('{key}')", **decibels)

    measurement = {"state_class": "measurement"}
    decibels = {"unit_of_measurement": "dB", **measurement}
    return {
        **_controls(node, relay, config.label or relay, config.show_as),
        "loudness": reading("sensor", "loudness", "value_json.loudness_db", **decibels),
        "typical": level("typical closing", "make", "typical_db"),
        "loud": level("loud closing", "make", "loud_db"),
        "typicalopening": level("typical opening", "break", "typical_db"),
        "loudopening": level("loud opening", "break", "loud_db"),
        "temperature": reading(
            "sensor",
            "coil temperature",
            "value_json.coil_temperature_c",
            unit_of_measurement="°C",
            device_class="temperature",
            enabled_by_default=config.resistance_20c_ohm is not None,
            **measurement,
        ),
        "contact": reading("sensor", "contact", "value_json.contact if value_json.contact != 'unknown' else None"),
        "operations": reading("sensor", "operations", "value_json.operations", state_class="total_increasing"),
        "problem": reading("binary_sensor", "problem", _flag("value_json.problem"), device_class="problem"),
        "reason": reading("sensor", "problem reason", _words("value_json.fault or value_json.warnings|join('; ')")),
        "frozen": reading("binary_sensor", "learning frozen", _flag("value_json.frozen")),
        "training": reading("sensor", "training cycles left", "value_json.training_cycles_left"),
        "waiting": reading("binary_sensor", "waiting to turn on", _flag("value_json.waiting_for")),
        "train": button("train", f"train {_TRAINING_CYCLES} cycles", cycles=_TRAINING_CYCLES)
        | {"enabled_by_default": False, "command_template": f"{{{{ value[:-1] }}}},{_STAMP}}}"},
        "stop": button("stop", "stop training"),
        "freeze": button("freeze", "freeze learning"),
        "resume": button("resume", "resume learning"),
        "reset": button("reset", "reset learning") | {"enabled_by_default": False},
    }


def _node_entities(node: str) -> dict[str, dict[str, Any]]:
    """Their keys hold no underscore, so none is a relay's."""
    health, alive = NodeTopic.HEALTH.of(node), NodeTopic.ALIVE.of(node)
    return {
        "health": _reading("binary_sensor", "Problem", health, _flag("not value_json.ok"), device_class="problem"),
        "reason": _reading("sensor", "Problem reason", health, _words("value_json.problem")),
        "alive": _reading("binary_sensor", "Responding", alive, "'ON'", expire_after=round(3 * ALIVE_EVERY_S)),
    }


def _shortened(label: str) -> str:
    half = _SHORT_LABEL_CHARACTERS // 2
    return label if len(label) <= _SHORT_LABEL_CHARACTERS else f"{label[:half]}…{label[1 - half :]}"


def _document(node: str, device_id: str, components: Mapping[str, Any], **shared: Any) -> dict[str, Any]:
    release = version("hushrelay")
    return {
        "device": {"identifiers": [device_id], "name": node, "model": "hushrelay", "sw_version": release},
        "origin": {"name": "hushrelay", "sw_version": release},
        **shared,
        "components": components,
    }


def discovery(config: Config) -> dict[str, Any]:
    node, device_id = config.node, _device_id(config.node)
    for shorten, left_out in ((str, ()), (_shortened, ()), (_shortened, _SPARE)):  # a label stands in each entity
        entities = _node_entities(node)
        for name, relay in config.relays.items():
            for key, entity in _relay_entities(node, name, relay, shorten(relay.label or name)).items():
                if key not in left_out:
                    entities[f"{_identifier(name)}_{key}"] = entity
        components = {key: {**entity, "unique_id": f"{device_id}_{key}"} for key, entity in entities.items()}
        # At QoS 1 Home Assistant would send a command again whenever it next reaches the broker.
        document = _document(node, device_id, components, availability_topic=NodeTopic.STATUS.of(node), qos=0)
        if len(encode(document)) <= _ROOMY_BYTES:
            break
    return document


def announcement(config: Config) -> Message:
    return Message(discovery_topic(config.home_assistant.prefix, config.node), encode(discovery(config)), retain=True)


def empty_discovery(config: Config) -> Message:
    """A valid message that changes nothing."""
    document = _document(config.node, _device_id(config.node), {})
    return Message(discovery_topic(config.home_assistant.prefix, config.node), encode(document))


def removal(node: str, topic: str, entities: Mapping[str, Entity], whole_device: bool) -> list[Message]:
    """Home Assistant removes only entities that it has loaded, and the disabled ones of a device that has no others.

    1. All are described again, on a device that is to go. That loads those that it has restarted without.
    2. Stand-ins take their keys. Otherwise it would clear the whole topic for each disabled one that it removes.
    3. All are removed, and with the last the device.
    """
    device_id = _device_id(node) + ("" if whole_device else "_removed")
    last_one = Entity(platform="button", name="Removed", unique_id=f"{_device_id(node)}_removed")
    originals = {
        key: entity.model_dump() | (_LIGHT if entity.platform == "light" else {})  # whose schema cannot change
        for key, entity in {**entities, "removed": last_one}.items()
    }
    stand_ins = {
        key: entity | {"unique_id": f"{entity['unique_id']}_gone", "enabled_by_default": True}
        for key, entity in originals.items()
    }
    stubs = {key: {"platform": entity["platform"]} for key, entity in originals.items()}
    unused = dict.fromkeys(("state_topic", "command_topic", "availability_topic"), f"{ROOT}/{node}/removed")
    steps = [
        Message(topic, encode(_document(node, device_id, components, **unused, availability_mode="all")))
        for components in (originals, stand_ins, stubs)
    ]
    return [*steps[:2], Message(topic, b"", retain=True)] if whole_device else steps
