"""The switching rules: which relay moves next, and when. It does no I/O, and is told the time."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

_REMEMBERED_IDS = 1024
_LONGEST_TRAINING_DWELL_S = 0.5
_LONGEST_WAIT_FOR_QUIET_S = 1.0
_NOTICEABLE_WAIT_S = 0.25
_STALE_S = 10.0  # after the rules first allow it, an ON is given up
_OPENING, _CLOSING, _TRAINING = range(3)  # ranks

CommandId = str | int
Action = Literal["train", "stop", "baseline", "freeze", "resume", "reset"]
WaitReason = Literal["min_interval", "interlock"]


class RefusedError(Exception):
    """A command that is not carried out. The message says why."""


class Rules(NamedTuple):
    min_interval_s: float = 0.0
    auto_off_s: float | None = None


class Interlock(NamedTuple):
    relays: tuple[str, ...]
    dead_time_s: float


class Move(NamedTuple):
    relay: str
    on: bool
    command_id: CommandId | None = None
    training: bool = False


class Wait(NamedTuple):
    """The rule that holds an ON back, and when it is expected to let go."""

    reason: WaitReason
    until_s: float


class _Turn(NamedTuple):
    """Of the moves that are due, the lowest rank goes first, and then the one that has waited longest."""

    rank: int
    since_s: float
    due_s: float
    move: Move


@dataclass
class _Closing:
    move: Move
    asked_s: float  # first asked: repeating an ON does not cost it its turn
    stale_s: float
    wait: Wait | None


@dataclass
class _Training:
    found_on: bool
    cycles: int = 0
    moves_left: int = 0  # odd while the relay is away from the state that was found
    cut_short: bool = False


@dataclass
class _Relay:
    name: str
    rules: Rules
    opened_s: float
    dead_times_s: dict[str, float] = field(default_factory=dict)  # by interlocked partner
    on: bool = False  # counting the move under way
    moving: bool = False
    doubtful: bool = False  # its last operation failed, so its contacts may be anywhere
    closed_s: float = -math.inf
    # All that a flood of commands can leave behind: an opening that is owed, and then a closing that is wished for.
    opening: Move | None = None
    closing: _Closing | None = None
    pulse_s: float | None = None
    off_by_s: float = math.inf  # what is left of a timer from before a restart
    off_at_s: float = math.inf
    timed_from_this_move: bool = False
    on_until_s: float = -math.inf  # the last wish. Only commands and timers change it; a fault does not
    training: _Training | None = None
    seen_ids: dict[CommandId, bool] = field(default_factory=dict)  # whether an OFF has had that id

    @property
    def wanted_on(self) -> bool:
        if self.training:
            return self.training.found_on
        return self.closing is not None or (self.on and self.opening is None)

    @property
    def moved_s(self) -> float:
        return max(self.opened_s, self.closed_s)

    def timer_end_s(self, now_s: float) -> float:
        return min(now_s + min(self.pulse_s or math.inf, self.rules.auto_off_s or math.inf), self.off_by_s)

    def start_timer(self, now_s: float) -> None:
        self.off_at_s = self.timer_end_s(now_s)
        self.on_until_s = -math.inf if self.pulse_s else self.off_at_s


class Switchboard:
    def __init__(self, rules: Mapping[str, Rules], interlocks: Iterable[Interlock], now_s: float) -> None:
        # Dead times also run from the start, since an earlier process may only just have let go.
        self._relays = {name: _Relay(name, each, opened_s=now_s) for name, each in rules.items()}
        self._given_up: list[tuple[str, str]] = []
        for group in interlocks:
            for name in group.relays:
                dead_times_s = self._relays[name].dead_times_s
                for partner in group.relays:
                    if partner != name:
                        dead_times_s[partner] = max(dead_times_s.get(partner, 0.0), group.dead_time_s)

    def count_interval_from(self, name: str, closed_s: float) -> None:
        """For a closing by an earlier process."""
        self._relays[name].closed_s = closed_s

    def doubt(self, name: str) -> None:
        """For a relay that is not known to be open at the start."""
        self._relays[name].doubtful = True

    def is_repeat(self, name: str, command_id: CommandId | None, *, off: bool = False) -> bool:
        """Whether a command with this id was carried out before. Some senders give an OFF the id of its ON."""
        seen_ids = self._relays[name].seen_ids
        return command_id is not None and command_id in seen_ids and (seen_ids[command_id] or not off)

    def remember(self, name: str, command_id: CommandId | None, *, off: bool = False) -> None:
        seen_ids = self._relays[name].seen_ids
        if command_id is not None:
            seen_ids[command_id] = off or seen_ids.get(command_id, False)
        if len(seen_ids) > _REMEMBERED_IDS:
            del seen_ids[next(iter(seen_ids))]

    def switch(
        self,
        name: str,
        on: bool | None,
        now_s: float,
        command_id: CommandId | None = None,
        pulse_s: float | None = None,
        off_by_s: float = math.inf,
    ) -> None:
        """Wish a relay on, off, or (with None) the other way."""
        self._expire(now_s)
        relay = self._relays[name]
        if on is False or (on is None and relay.wanted_on):
            self._open(relay, command_id, recheck=True)
            return
        self._require_partners_known(relay)
        for partner in self._partners(relay):
            if partner.closing and partner.closing.wait:  # a briefer wait is part of a flood, and just coalesces
                self._give_up(partner, f"a later ON for the interlocked relay {name!r} took its place")
            self._open(partner, command_id)
        relay.training, relay.pulse_s, relay.off_by_s, relay.off_at_s = None, pulse_s, off_by_s, math.inf
        relay.on_until_s = -math.inf if pulse_s else relay.timer_end_s(now_s)
        if relay.opening or not relay.on:
            self._wish_closing(relay, Move(name, True, command_id), now_s)
        elif relay.moving:
            relay.timed_from_this_move = True
        else:
            relay.start_timer(now_s)

    def train(self, name: str, cycles: int, now_s: float) -> None:
        self._expire(now_s)
        relay = self._relays[name]
        self._require_partners_known(relay)
        for partner in self._partners(relay):
            if partner.on or partner.wanted_on or partner.training:
                raise RefusedError(f"cannot train while the interlocked relay {partner.name!r} is on or training")
        if relay.opening or relay.closing:
            raise RefusedError("cannot train while a switch command is waiting")
        training = relay.training = relay.training or _Training(found_on=relay.on)
        away = training.moves_left % 2
        training.cycles, training.moves_left = cycles + away, 2 * cycles + away

    def stop_training(self, name: str) -> None:
        """End it, in the state that it found."""
        relay = self._relays[name]
        if relay.training and relay.training.moves_left % 2:
            relay.training.moves_left, relay.training.cut_short = 1, True
        else:
            relay.training = None

    def open_all(self) -> None:
        """For a stop. The last wishes stand, for the next start."""
        for relay in self._relays.values():
            on_until_s = relay.on_until_s
            self._give_up(relay, "the service is stopping")
            self._open(relay, None)
            relay.on_until_s = on_until_s

    def take_given_up(self) -> list[tuple[str, str]]:
        """The relays whose waiting ON was given up since the last call, and why."""
        given_up, self._given_up = self._given_up, []
        return given_up

    def is_settled(self, name: str) -> bool:
        """Whether no move is under way or waiting."""
        relay = self._relays[name]
        return not (relay.moving or relay.opening or relay.closing)

    def partners(self, name: str) -> Iterable[str]:
        return self._relays[name].dead_times_s.keys()

    def owes_opening(self, name: str) -> bool:
        return self._relays[name].opening is not None

    def training_progress(self, name: str) -> tuple[int, int]:
        """The cycles that are left, and those in all."""
        training = self._relays[name].training
        return ((training.moves_left + 1) // 2, training.cycles) if training else (0, 0)

    def wait(self, name: str) -> Wait | None:
        closing = self._relays[name].closing
        return closing.wait if closing else None

    def closed_s(self, name: str) -> float:
        return self._relays[name].closed_s

    def on_until_s(self, name: str) -> float:
        """Until when a restart should restore the relay. A pulse or a training cycle is never restored."""
        return self._relays[name].on_until_s

    def next_move(self, now_s: float, quiet_at_s: Mapping[str, float], may_train: bool) -> Move | float:
        """Begin the most urgent move that is due, or return the time at which to ask again.

        `quiet_at_s` tells until when each relay's last operation is being listened to. Without `may_train` no
        training cycle begins, but one that has begun is finished.
        """
        self._expire(now_s)
        turns = [turn for relay in self._relays.values() if (turn := self._turn(relay, quiet_at_s, may_train))]
        if due := [turn for turn in turns if turn.due_s <= now_s]:
            return self._begin(min(due, key=lambda turn: (turn.rank, turn.since_s)).move, now_s)
        return min([turn.due_s for turn in turns] + [relay.off_at_s for relay in self._relays.values()])

    def finish(self, move: Move, completed: bool, now_s: float) -> None:
        relay = self._relays[move.relay]
        timed, relay.timed_from_this_move = relay.timed_from_this_move, False
        relay.moving, relay.doubtful = False, not completed
        if move.on:
            relay.closed_s = now_s
        if not (move.on and completed):
            relay.opened_s = now_s
        if not completed:
            relay.on, relay.training, relay.off_at_s = False, None, math.inf
            for partner in self._partners(relay):
                self._give_up(partner, f"the interlocked relay {relay.name!r} is not known to be open")
                self.stop_training(partner.name)
        elif timed:
            relay.start_timer(now_s)

    def _partners(self, relay: _Relay) -> list[_Relay]:
        return [self._relays[name] for name in relay.dead_times_s]

    def _require_partners_known(self, relay: _Relay) -> None:
        for partner in self._partners(relay):
            if partner.doubtful:
                raise RefusedError(
                    f"the interlocked relay {partner.name!r} is not known to be open; send it OFF to check"
                )

    def _expire(self, now_s: float) -> None:
        for relay in self._relays.values():
            if now_s >= relay.off_at_s:
                self._open(relay, None)
            elif relay.closing and now_s >= relay.off_by_s:
                self._give_up(relay, "its auto-off ran out before it could be restored")
            elif relay.closing and now_s >= relay.closing.stale_s:
                self._give_up(relay, f"the node was held up for over {_STALE_S:.0f} s, so this ON is too old")

    def _give_up(self, relay: _Relay, reason: str) -> None:
        if relay.closing:
            relay.closing, relay.on_until_s = None, -math.inf
            self._given_up.append((relay.name, reason))

    def _open(self, relay: _Relay, command_id: CommandId | None, *, recheck: bool = False) -> None:
        relay.closing, relay.training, relay.timed_from_this_move = None, None, False
        relay.off_at_s, relay.on_until_s = math.inf, -math.inf
        if relay.on or (recheck and relay.doubtful):
            relay.opening = relay.opening or Move(relay.name, False, command_id)

    def _wish_closing(self, relay: _Relay, move: Move, now_s: float) -> None:
        wait = self._expected_wait(relay, now_s)
        stale_s = max(wait.until_s, now_s) + _STALE_S
        if relay.closing:
            relay.closing.move, relay.closing.stale_s = move, stale_s
        else:
            relay.closing = _Closing(move, now_s, stale_s, wait if wait.until_s > now_s + _NOTICEABLE_WAIT_S else None)

    def _expected_wait(self, relay: _Relay, now_s: float) -> Wait:
        """As if every move that it waits for ended now."""
        closed_s = now_s if relay.moving and relay.on else relay.closed_s
        waits = [Wait("min_interval", closed_s + relay.rules.min_interval_s)]
        for partner in self._partners(relay):
            opened_s = now_s if partner.on or partner.moving else partner.opened_s
            waits.append(Wait("interlock", opened_s + relay.dead_times_s[partner.name]))
        return max(waits, key=lambda wait: wait.until_s)

    def _may_close_s(self, relay: _Relay) -> float:
        due_s = relay.closed_s + relay.rules.min_interval_s
        for partner in self._partners(relay):
            opened_s = math.inf if partner.on or partner.doubtful else partner.opened_s
            due_s = max(due_s, opened_s + relay.dead_times_s[partner.name])
        return due_s

    def _turn(self, relay: _Relay, quiet_at_s: Mapping[str, float], may_train: bool) -> _Turn | None:
        if relay.opening:  # a mere recheck of a coil that is off must not starve the others
            return _Turn(_OPENING if relay.on else _CLOSING, relay.moved_s, -math.inf, relay.opening)
        if relay.closing:
            return self._closing_turn(relay, relay.closing.move, relay.closing.asked_s, quiet_at_s)
        if relay.training and (may_train or relay.training.moves_left % 2):
            return self._training_turn(relay, relay.training, quiet_at_s)
        return None

    def _closing_turn(self, relay: _Relay, move: Move, asked_s: float, quiet_at_s: Mapping[str, float]) -> _Turn:
        ready_s = max(asked_s, self._may_close_s(relay))
        quiet_s = max([ready_s, *(at_s for name, at_s in quiet_at_s.items() if name != relay.name)])
        return _Turn(_CLOSING, ready_s, min(quiet_s, ready_s + _LONGEST_WAIT_FOR_QUIET_S), move)

    def _training_turn(self, relay: _Relay, training: _Training, quiet_at_s: Mapping[str, float]) -> _Turn:
        """All waiting is done in the state that training found, so that the load leaves it only for a set time."""
        move = Move(relay.name, not relay.on, training=True)
        dwell_s = min(0.5 * relay.rules.min_interval_s, _LONGEST_TRAINING_DWELL_S)
        if relay.on == training.found_on:
            may_close_s = self._may_close_s(relay)
            due_s = may_close_s - dwell_s if relay.on else max(may_close_s, relay.opened_s + dwell_s)
            return _Turn(_TRAINING, relay.moved_s, max([due_s, *quiet_at_s.values()]), move)
        back_s = max(relay.moved_s + dwell_s, quiet_at_s.get(relay.name, -math.inf))
        back_s = relay.moved_s if training.cut_short else back_s
        if relay.on:
            off_s = relay.closed_s + (relay.rules.auto_off_s or math.inf)
            return _Turn(_OPENING, relay.moved_s, min(back_s, off_s), move)
        return self._closing_turn(relay, move, back_s, quiet_at_s)

    def _begin(self, move: Move, now_s: float) -> Move:
        relay = self._relays[move.relay]
        relay.on, relay.moving = move.on, True
        if move.on:
            relay.closed_s = now_s  # already, in case the process does not outlive the move
        if relay.training and move.training:
            relay.training.moves_left, relay.training.cut_short = relay.training.moves_left - 1, False
            relay.training = relay.training if relay.training.moves_left else None
        elif move.on:
            relay.closing, relay.timed_from_this_move = None, True
        else:
            relay.opening = None
        return move
