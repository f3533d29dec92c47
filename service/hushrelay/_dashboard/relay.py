"""What the dashboard knows of one relay, and whether the relay owes an answer."""

import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hushrelay._dashboard.payloads import Info, Point, Telemetry, Trace
from hushrelay._relay.tutor.steadiness import level_db
from hushrelay._service.mqtt.commands import ActionCommand, SetCommand
from hushrelay._service.mqtt.topics import OFF, ON, RETAINED, RelayTopic

ANSWER_S = 5.0
# A node that does not tell of a waiting ON keeps quiet during its least interval, which is 10 s by default.
UNTOLD_WAIT_S = 12.0
_HISTORY = 600
_POINT = struct.Struct("<q??h")  # operation, making, estimated, tenths of a dB; a tenth of a tuple's size


class Owed(NamedTuple):
    """A command that has had no answer yet."""

    word: str
    sent_s: float
    is_switch: bool
    may_wait: bool = False  # so a sound node may be silent too

    def is_overdue(self, now_s: float) -> bool:
        return now_s >= self.sent_s + (UNTOLD_WAIT_S if self.may_wait else ANSWER_S)


@dataclass
class Relay:
    revision: int = 0
    on: bool | None = None
    info: Info = field(default_factory=Info)
    refusal: str | None = None
    owed: Owed | None = None
    untold: set[str] = field(default_factory=lambda: set(RETAINED))  # since the link to the broker came up
    has_recent: bool = False  # its node keeps the recent operations itself
    asked_for_traces: bool = False
    _history: bytes = b""
    _traces: dict[str, bytes] = field(default_factory=dict)  # by direction; as text, which is a fifth of the size
    _peak_sound: float = 0.0

    def receive(self, kind: str, payload: bytes, live: bool) -> None:
        """Raises ValidationError. What the broker replays is not `live`, and only answers if it is news."""
        if kind == RelayTopic.STATE:
            self.untold.discard(kind)
            was_on, self.on = self.on, {ON: True, OFF: False}.get(payload)
            if live or self.on != was_on:
                self.owed = None
        elif kind == RelayTopic.INFO:
            before, self.info = self.info, Info.model_validate_json(payload)
            self.untold.discard(kind)
            recent, self.info.recent = self.info.recent, None  # the history holds it in a tenth of the memory
            self.has_recent = recent is not None
            self._extend_history(recent or [])
            answers = self.owed and (not self.owed.is_switch or before.waiting_for or self.info.waiting_for)
            if answers and (live or self.info != before):
                self.owed = None
        elif kind == RelayTopic.TELEMETRY:
            report = Telemetry.model_validate_json(payload)
            heard = report.j_norm is not None
            share = (None if report.sound_problem else report.j_norm) if heard else report.impact_estimate
            if share is not None and not self.has_recent:
                self._extend_history([(report.operation, report.direction, level_db(share), heard)])
            self.refusal = None
        elif kind == RelayTopic.TRACE:
            trace = Trace.model_validate_json(payload)
            self._traces[trace.direction] = trace.model_dump_json().encode()
            self._peak_sound = max([self._peak_sound, *(peak for peak in trace.sound if peak)])

    @property
    def lacks_traces(self) -> bool:
        return self.has_recent and len(self._traces) < min(self.info.operations, 2)

    def refuse(self, reason: str) -> None:
        self.refusal, self.owed = reason, None

    def expect_answer(self, command: SetCommand | ActionCommand, now_s: float, tells_waiting: bool) -> None:
        if isinstance(command, SetCommand):
            if self.info.waiting_for and command.state is not False:
                return
            word = {True: "ON", False: "OFF", None: "TOGGLE"}[command.state]
            owed = Owed(word, now_s, is_switch=True, may_wait=command.state is not False and not tells_waiting)
        elif self._would_change_info(command):
            owed = Owed(command.action, now_s, is_switch=False)
        else:
            return
        # Trying again must not put the flag off.
        if self.owed is None or (self.owed.may_wait and not owed.may_wait):
            self.owed = owed
        elif owed.is_switch and owed.may_wait == self.owed.may_wait:
            self.owed = owed._replace(sent_s=self.owed.sent_s)

    def unanswered(self, now_s: float) -> str | None:
        if self.owed is None or not self.owed.is_overdue(now_s):
            return None
        return f"No answer to {self.owed.word}" + ("; it may be waiting for its turn" if self.owed.may_wait else "")

    def problems(self, now_s: float) -> list[str]:
        if not (self.info.problem or self.info.fault or self.info.warnings or self.owed):
            return []
        told = [reason for reason in (self.info.fault, *self.info.warnings) if reason]
        if self.info.problem and not told:
            told = ["reports a problem; see its node's log"]
        return [*filter(None, [self.unanswered(now_s)]), *told]

    def details(self) -> dict[str, Any]:
        points = list(_POINT.iter_unpack(self._history))
        return {
            "on": self.on,
            "untold": sorted(self.untold),
            "info": self.info.model_dump(),
            "history": [(number, making, level / 10) for number, making, estimated, level in points if not estimated],
            "estimates": [(number, making, level / 10) for number, making, estimated, level in points if estimated],
            "traces": {key: Trace.model_validate_json(text).model_dump() for key, text in self._traces.items()},
            "peak_sound": self._peak_sound,
            "refusal": self.refusal,
        }

    def _would_change_info(self, command: ActionCommand) -> bool:
        """An action's only answer is a changed `info`."""
        return {
            "train": self.info.training_cycles_left != command.cycles,
            "stop": self.info.training_cycles_left > 1,
            "freeze": not self.info.frozen,
            "resume": self.info.frozen,
            "baseline": self.info.has_baseline,
            "reset": self.info.has_baseline,
        }.get(command.action, False)

    def _extend_history(self, points: list[Point]) -> None:
        """They replace whatever is numbered as high, as it is when a node has lost its state."""
        if not points:
            return
        end = len(self._history)
        while end and _POINT.unpack_from(self._history, end - _POINT.size)[0] >= points[0][0]:
            end -= _POINT.size
        new = (_POINT.pack(number, way == "make", not heard, round(10 * level)) for number, way, level, heard in points)
        self._history = b"".join((self._history[:end], *new))[-_HISTORY * _POINT.size :]
