"""The promises of docs/switching.md, watched from outside: only commands, coil movements and answers are seen."""

import math
from dataclasses import dataclass

SOUND_S = 1.0  # the most that a closing waits for a quiet room
STALE_S = 10.0
DWELL_S = 0.5
CHECK_S = 2.0
FULL_VOLTAGE_S = 0.1
MOST_CLOSINGS_AGAIN = 3
STATES_OF = {"closed": (True,), "open": (False,), "unknown": (None, True)}  # a weld stays on


@dataclass
class Load:
    """What may, and what must, happen to one relay."""

    name: str
    config: object
    partners: dict  # dead times by name
    on: bool = False
    closing: bool = False  # is under way
    powered: bool = False  # its coil is
    touching: bool = False  # its contact was, when the service last had a look
    stuck_on: bool = False  # its coil is
    full_since_s: float = math.inf  # while its voltage has yet to be lowered
    reclosings: int = 0
    closed_s: float = -math.inf
    interval_from_s: float = -math.inf  # the latest that the service may take its last closing to be
    opened_s: float = -math.inf
    checked_s: float = math.inf
    wished: bool = False  # an ON has yet to be carried out
    close_by_s: float = math.inf
    stale_s: float = math.inf
    open_by_s: float = math.inf
    owes_opening: bool = False
    pulse_s: float | None = None
    restored_until_s: float = math.inf
    times_from_closing: bool = False
    timer_s: float = math.inf
    lasts_until_s: float = -math.inf  # the last wish, as a restart should find it
    changed_s: float = -math.inf
    training_moves: int = 0
    found_on: bool = False
    states: tuple = ()  # the last that was published, if any
    info_contact: str | None = None

    @property
    def welded(self):
        return self.touching and not self.powered


class Promises:
    def __init__(self, config, clock, turns_s):
        self._clock = clock
        self._turns_s = turns_s  # every other relay may have to open first
        self.broken = {}
        self.stalled_until_s = -math.inf  # while a rig hangs, nothing can move
        self.loads = {name: Load(name, settings, {}) for name, settings in config.relays.items()}
        for group in config.interlocks.values():
            for name in group.relays:
                self.loads[name].partners |= {other: group.dead_time_s for other in group.relays if other != name}

    @property
    def now_s(self):
        return self._clock.now_s

    def require(self, holds, promise, load):
        if not holds:
            self.broken.setdefault(promise, f"{load.name} at {self.now_s:.3f} s")

    def check(self):
        for load in self.loads.values():
            if self.now_s >= load.timer_s:
                self.require(not load.on or not self._is_past(load.timer_s), "no load is on past its timer", load)
                self._withdraw(load, at_s=load.timer_s)
            self.require(not self._is_past(load.open_by_s), "no opening waits", load)
            self.require(not self._is_past(load.close_by_s), "the latest wish is carried out or refused aloud", load)
            watched = not load.on or not self._is_past(load.checked_s + CHECK_S + self._turns_s)
            self.require(watched, "a held coil is watched", load)
            self.require(
                not self._is_past(load.full_since_s + 2.0 * self._turns_s), "a hold is lowered when asked", load
            )

    def check_infos(self):
        for load in self.loads.values():
            self.informed(load.name, load.info_contact)

    # Commands that the service has accepted

    def switch(self, name, on, pulse_s=None):
        self.check()
        load = self.loads[name]
        load.changed_s = self.now_s
        if on is None:
            on = not (load.found_on if load.training_moves else load.wished or (load.on and not load.owes_opening))
        if not on:
            self._withdraw(load)
            return
        for partner in load.partners:
            self.switch(partner, False)
        load.training_moves, load.pulse_s, load.restored_until_s, load.timer_s = 0, pulse_s, math.inf, math.inf
        load.lasts_until_s = -math.inf if pulse_s else self.now_s + (load.config.auto_off_s or math.inf)
        if not load.on or load.owes_opening:
            load.wished, load.stale_s = True, self._due_s(load, rules_only=True) + STALE_S
            load.close_by_s = min(load.close_by_s, self._due_s(load) + SOUND_S)
            return
        load.open_by_s = math.inf
        if load.closing:
            load.times_from_closing = True
        else:
            self._start_timer(load)

    def restore(self, name):
        load = self.loads[name]
        until_s = load.lasts_until_s
        self.switch(name, True)
        load.lasts_until_s = load.restored_until_s = until_s

    def train(self, name, cycles):
        self.check()
        load = self.loads[name]
        if not load.training_moves:
            load.found_on = load.on
        load.training_moves = 2 * cycles + load.training_moves % 2

    def stop_training(self, name):
        self.check()
        load = self.loads[name]
        load.training_moves %= 2
        if load.training_moves and load.on:
            load.open_by_s = min(load.open_by_s, self.now_s)

    # What the service then does

    def move_began(self, name, on):
        self.check()
        load = self.loads[name]
        training = load.training_moves > 0 and not load.owes_opening
        load.training_moves -= training
        load.checked_s = self.now_s
        if on:
            self._check_closing(load, training)
            load.closed_s, load.changed_s, load.times_from_closing = self.now_s, self.now_s, not training
            load.wished, load.close_by_s = False, math.inf
        else:
            self.require(training or load.owes_opening or not load.on, "nothing opens without a cause", load)
            load.owes_opening, load.open_by_s = False, math.inf
            if training and load.found_on:
                load.close_by_s = self._due_s(load) + DWELL_S + SOUND_S
        load.on = load.closing = on

    def move_ended(self, name, on, jammed):
        load = self.loads[name]
        load.closing, load.checked_s = False, self.now_s
        if not on:
            load.opened_s = self.now_s
            return
        load.interval_from_s = self.now_s
        if jammed:
            return
        if load.times_from_closing:
            self._start_timer(load)
        elif load.training_moves and not load.found_on:
            load.open_by_s = self.now_s + min(DWELL_S, load.config.auto_off_s or math.inf)

    def left(self, name, powered, touching, held):
        """How a use of the rig has truly left the relay. `held` is whether its coil is meant to be on."""
        load = self.loads[name]
        load.powered, load.touching, load.stuck_on = powered, touching, powered and not held
        load.full_since_s = load.full_since_s if held else math.inf

    def held(self, name, lowers):
        load = self.loads[name]
        load.reclosings, load.full_since_s = 0, self.now_s if lowers else math.inf

    def hold_reduced(self, name):
        load = self.loads[name]
        self.require(self.now_s >= load.full_since_s + FULL_VOLTAGE_S, "the rated voltage comes first", load)
        load.full_since_s, load.checked_s = math.inf, self.now_s

    def closed_again(self, name):
        """After it was shaken open."""
        load = self.loads[name]
        load.reclosings, load.full_since_s = load.reclosings + 1, self.now_s
        self.require(load.on and not load.owes_opening, "nothing closes without a live wish", load)
        self.require(load.reclosings <= MOST_CLOSINGS_AGAIN, "a shaken relay is not closed for ever", load)

    def fed(self, name):
        load = self.loads[name]
        is_wanted = load.wished or load.training_moves or load.closing
        self.require(not load.stuck_on or is_wanted, "a coil stuck on loses its heartbeat", load)

    def published(self, name, on):
        load = self.loads[name]
        self.require(on is None or on == load.touching, "the state is the contact's", load)
        load.states = (on,)

    def informed(self, name, contact):
        load = self.loads[name]
        load.info_contact = contact
        self.require(all(on in STATES_OF[contact] for on in load.states), "info agrees with the state", load)

    def failed(self, name):
        load = self.loads[name]
        load.on, load.training_moves, load.timer_s, load.open_by_s = False, 0, math.inf, math.inf
        load.close_by_s = load.close_by_s if load.wished else math.inf
        for partner in load.partners:
            self.stop_training(partner)

    def refused(self, name):
        """An ON that was waiting."""
        load = self.loads[name]
        load.wished, load.close_by_s, load.lasts_until_s, load.changed_s = False, math.inf, -math.inf, self.now_s

    def stalled(self, until_s):
        self.stalled_until_s = until_s
        for load in self.loads.values():
            if load.close_by_s < math.inf:
                load.close_by_s = self._due_s(load) + DWELL_S + SOUND_S

    def stopping(self):
        """Everything opens, but the last wishes stand."""
        self.check()
        for load in self.loads.values():
            lasts_until_s = load.lasts_until_s
            self._withdraw(load)
            load.lasts_until_s = lasts_until_s

    def started(self):
        self.stalled_until_s = -math.inf
        for name, old in self.loads.items():
            lasting = ("closed_s", "interval_from_s", "lasts_until_s", "opened_s", "touching")
            kept = {key: getattr(old, key) for key in lasting}
            self.loads[name] = Load(name, old.config, old.partners, **kept)
            if old.closing:
                self.loads[name].interval_from_s = self.now_s

    def _check_closing(self, load, training):
        self.require(training or load.wished, "nothing closes without a live wish", load)
        self.require(not load.wished or self.now_s <= load.stale_s, "no ON is carried out long after it was sent", load)
        self.require(self.now_s >= load.closed_s + load.config.min_interval_s - 1e-3, "the least interval holds", load)
        for name, dead_time_s in load.partners.items():
            other = self.loads[name]
            apart = (
                not (other.on or other.powered or other.welded) and self.now_s >= other.opened_s + dead_time_s - 1e-3
            )
            self.require(apart, "interlocked relays are never closed together", load)

    def _withdraw(self, load, at_s=math.inf):
        load.wished, load.training_moves, load.times_from_closing = False, 0, False
        load.close_by_s, load.timer_s, load.lasts_until_s = math.inf, math.inf, -math.inf
        if load.on:
            load.owes_opening, load.open_by_s = True, min(load.open_by_s, at_s, self.now_s)

    def _start_timer(self, load):
        length_s = min(load.pulse_s or math.inf, load.config.auto_off_s or math.inf)
        load.timer_s, load.changed_s = min(self.now_s + length_s, load.restored_until_s), self.now_s
        load.lasts_until_s = -math.inf if load.pulse_s else load.timer_s

    def _due_s(self, load, *, rules_only=False):
        """By when it can close, at the latest."""
        free_s = self.now_s if rules_only else max(self.now_s, self.stalled_until_s)
        closed_s = free_s if load.closing else load.interval_from_s
        return (
            max(closed_s + load.config.min_interval_s, free_s + max(load.partners.values(), default=0.0))
            + self._turns_s
        )

    def _is_past(self, due_s):
        return self.now_s > max(due_s, self.stalled_until_s) + self._turns_s
