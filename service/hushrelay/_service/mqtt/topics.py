"""The words of every topic, and the JSON on them. A test holds docs/mqtt.md to this."""

import json
from enum import StrEnum
from typing import Any

ROOT = "hushrelay"
ONLINE, OFFLINE = b"online", b"offline"
ON, OFF, UNKNOWN = b"ON", b"OFF", b"None"  # the last is Home Assistant's word
STATES = {True: ON, False: OFF, None: UNKNOWN}
ALIVE_EVERY_S = 5.0
BRIDGE_STATES = "$SYS/broker/connection/+/state"  # where Mosquitto says 1 as a bridge comes up
PROBED_RELAY = ""  # no relay has this name, so its topics can test an ACL
ACL_REMEDY = "log in under the node's name, or add what `hushrelay check --acl` prints to the broker's ACL"


class NodeTopic(StrEnum):
    STATUS = "status"
    HEALTH = "health"
    ERROR = "error"
    ALIVE = "alive"
    CLICKS = "clicks"
    RECORDING = "recording"
    UPLOAD = "upload"

    def of(self, node: str) -> str:
        return f"{ROOT}/{node}/{self}"


class RelayTopic(StrEnum):
    SET = "set"
    COMMAND = "command"
    STATE = "state"
    INFO = "info"
    TELEMETRY = "telemetry"
    TRACE = "trace"

    def of(self, node: str, relay: str) -> str:
        return f"{ROOT}/{node}/{relay}/{self}"


RETAINED = (RelayTopic.STATE, RelayTopic.INFO)


def command_filters(node: str) -> list[str]:
    return [RelayTopic.SET.of(node, "+"), RelayTopic.COMMAND.of(node, "+")]


def encode(document: Any) -> bytes:
    """UTF-8, which is a third of the size of escapes. A lone surrogate becomes one all the same."""
    text = json.dumps(document, separators=(",", ":"), allow_nan=False, ensure_ascii=False)
    return text.encode(errors="backslashreplace")
