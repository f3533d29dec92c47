"""The real dispatcher, rules and storage in virtual time, with made-up relays, a learner and a disk that misbehave."""

import asyncio
import contextlib
import errno
import math
import os
import shutil
import tempfile
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from hushrelay._config.schema import Config
from hushrelay._relay.actuator.holding import MOST_RECLOSINGS
from hushrelay._relay.contact.rules import Contact
from hushrelay._relay.contact.signature import Marks
from hushrelay._relay.loop.coil import CoilError
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.sound.listener import Hearing
from hushrelay._relay.tutor.outcome import Outcome
from hushrelay._relay.tutor.steadiness import Run
from hushrelay._service.storage import ledger
from hushrelay._service.storage.store import Store
from hushrelay._service.switching import dispatcher
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.switching.switchboard import RefusedError
from support.promises import Promises
from support.virtual_time import VirtualTime

MOVE_S, MAINS_PERIOD_S = 0.04137, 0.02
RELAYS = {
    "heater": {"auto_off_s": 1.0, "min_interval_s": 1.0},
    "lamp": {"min_interval_s": 0.0, "hold_share": 0.6, "power_on": "restore"},
    "fan": {"load": "motor", "auto_off_s": 8.0, "min_interval_s": 0.5, "power_on": "restore"},
    "pump": {"hold_share": 0.5, "min_interval_s": 12.0, "power_on": "on"},
    "up": {"load": "motor", "hold_share": 0.6, "min_interval_s": 2.0, "power_on": "restore"},
    "down": {"min_interval_s": 0.0, "auto_off_s": 0.15},
}


class Controller:
    """Stands in for a Relay and its rig. What it has learned is a count."""

    quiet_s, latency_s, seated_share, drop_outs = 0.075, 0.0, 1.0, 0
    drive = SimpleNamespace(real_time=True)

    def __init__(self, name, node):
        self._name, self._node, self._config = name, node, node.config.relays[name]
        self.energised, self.frozen, self.lessons = False, False, 0
        self.contact, self.marks, self.holding_v = Contact.OPEN, Marks(step_s=3e-3), None
        self.is_stuck_on = self.awaits_reduction = False

    def heartbeat(self):
        self._node.promises.fed(self._name)

    def switch(self, direction, at_once):
        node, name, on = self._node, self._name, direction is Direction.MAKE
        node.moves.append((node.clock.now_s, name, on))
        node.promises.move_began(name, on)
        waits = self._config.load != "none" and not at_once
        node.promises.require(
            not (waits and node.stopping), "a stop never waits for the mains", node.promises.loads[name]
        )
        if on and name not in node.faulty:
            self._close()
        else:
            self._let_go(sticks=not on and name in node.faulty)
        failed = name in node.faulty or self.is_stuck_on
        took_s = node.occupy_rig(MOVE_S + MAINS_PERIOD_S * waits)
        node.loop.call_later(took_s - 1e-5, node.promises.move_ended, name, on, failed)
        return SimpleNamespace(
            plan=SimpleNamespace(direction=direction, method="position"),
            trace=SimpleNamespace(start_s=time.monotonic()),
            fault=Fault.NOT_SWITCHED if failed else Fault.NONE,
            completed=not failed,
            fallback=failed,
            holding_ohm=1400.0,
            timing=None,
            release=None,
        )

    def inspect(self):
        self._let_go(sticks=False)
        if self.contact is not Contact.OPEN:
            raise CoilError(Fault.NOT_SWITCHED, None)

    def reduce_hold(self):
        self._node.promises.hold_reduced(self._name)
        self.awaits_reduction, self.holding_v = False, 24.0 * self._config.hold_share

    def check_holding(self):
        node, name = self._node, self._name
        node.promises.loads[name].checked_s = node.clock.now_s
        node.occupy_rig(0.003)
        if name in node.faulty:
            self._let_go(sticks=False)
            raise CoilError(Fault.OPEN_COIL, None)
        if name in node.shaken and self.holding_v < 24.0:
            node.shaken.remove(name)
            node.promises.closed_again(name)
            self.drop_outs, self.awaits_reduction, self.holding_v = self.drop_outs + 1, True, 24.0
            if self.drop_outs > MOST_RECLOSINGS:
                self._let_go(sticks=False)
                raise CoilError(Fault.SHAKEN_OPEN, None)
        return 1400.0

    def _close(self):
        self.energised, self.is_stuck_on, self.holding_v, self.drop_outs = True, False, 24.0, 0
        self.contact = Contact.UNKNOWN if self._name in self._node.unproved else Contact.CLOSED
        self.awaits_reduction = self._config.hold_share < 1.0 and self.contact is Contact.CLOSED
        self._node.promises.coil_on(self._name, lowers=self.awaits_reduction)

    def _let_go(self, sticks):
        node, load = self._node, self._node.promises.loads[self._name]
        self.energised = self.is_stuck_on = self.energised and self._name in node.shorted
        welded = (sticks or load.welded) and self._name in node.faulty
        node.promises.coil_off(self._name, welded=welded, stuck_on=self.is_stuck_on)
        self.contact = Contact.UNKNOWN if welded or self.is_stuck_on else Contact.OPEN
        self.marks = self.marks.but(welded=welded, unreleased=self.contact is not Contact.OPEN)
        self.awaits_reduction, self.holding_v = False, None

    def hear(self, operation, _):
        self._node.clock.spend(max(operation.trace.start_s + self.quiet_s - time.monotonic(), 0.0))
        return Hearing(j=1.0)

    def learn(self, operation, hearing, overlapped):
        self._node.clock.spend(self._node.learning_s)
        self.lessons += not self.frozen
        return Outcome(operation=operation, hearing=hearing, j_norm=0.01, learned=True)

    def freeze(self, frozen):
        self.frozen = frozen

    def reset(self):
        self.lessons = 0

    forget_baseline = reset

    def snapshot(self):
        return {"lessons": self.lessons}

    def restore(self, snapshot):
        self.lessons = snapshot["lessons"]


class Disk:
    """Is "sound", "full" (only writing fails), "dead" (every change fails) or "slow", and can lose power."""

    def __init__(self, patch, clock, folder):
        self._clock, self._folder, self._synced = clock, folder, {}
        self.state = "sound"
        patch.setattr(os, "fsync", self._failing(self._sync, "full", "dead"))
        patch.setattr(os, "pwrite", self._failing(os.pwrite, "full", "dead"))
        patch.setattr(os, "ftruncate", self._failing(os.ftruncate, "dead"))

    def become(self, state):
        self.state = state
        self._clock.queueing_s.update(dict.fromkeys(("disk", "ledger", "sync"), 3.0 * (state == "slow")))

    def lose_power(self):
        for path in self._folder.iterdir():
            path.write_bytes(self._synced.get(path.stat().st_ino, b""))

    def _sync(self, descriptor):
        with contextlib.suppress(IsADirectoryError):
            self._synced[os.fstat(descriptor).st_ino] = Path(f"/proc/self/fd/{descriptor}").read_bytes()

    def _failing(self, call, *states):
        def attempt(*arguments):
            if self.state in states:
                raise OSError(errno.EIO, os.strerror(errno.EIO))
            return call(*arguments)

        return attempt


class VirtualNode:
    """Is the user, the relays' surroundings and the dispatcher's audience, and tells `promises` what it sees."""

    def __init__(self, relays=RELAYS):
        self._root, self._patch = Path(tempfile.mkdtemp()), pytest.MonkeyPatch()
        self.folder, self._memory = self._root / "state", self._root / "run"
        self.config = Config(
            node="home",
            state_dir=self.folder,
            relays={name: {"rig": "simulated", **settings} for name, settings in relays.items()},
            interlocks={"motor": {"relays": ["up", "down"], "dead_time_s": 0.5}} if "up" in relays else {},
        )
        self.clock = VirtualTime(self._patch)
        self.disk = Disk(self._patch, self.clock, self.folder)
        self.promises = Promises(self.config, self.clock)
        self._patch.setattr(Run, "note", lambda *_: None)
        self._memory.mkdir()
        self._patch.setattr(ledger, "_MEMORY", self._memory)
        self._patch.setattr(ledger, "_boot_id", lambda: str(self.clock.booted_s))
        self._patch.setattr(dispatcher, "enter_real_time", lambda *_: None)
        self.moves, self.states, self.errors, self.infos, self.faulty = [], [], [], [], set()
        self.shaken, self.shorted, self.unproved = set(), set(), set()
        self.learning_s, self._hang_s, self._disk_was_bad = 0.01, 0.0, False
        self._counts = dict.fromkeys(relays, 0)
        self._start(unsure=())

    def close(self):
        self._kill()
        self._patch.undo()
        shutil.rmtree(self._root)

    # What the user does

    def switch(self, name, on, pulse_s=None):
        with contextlib.suppress(RefusedError):
            self.dispatcher.switch(self.relays[name], on, None, pulse_s)
            self.promises.switch(name, on, pulse_s)

    def act(self, name, action, cycles=0):
        with contextlib.suppress(RefusedError):
            self.dispatcher.act(self.relays[name], action, cycles)
            if action == "train":
                self.promises.train(name, cycles)
            elif action == "stop":
                self.promises.stop_training(name)

    def wait(self, duration_s):
        self.loop.run_until_complete(asyncio.sleep(duration_s))
        assert not self._running.done(), self._running.exception()
        self.promises.check()
        self._disk_was_bad &= self.disk.state != "sound" or duration_s < 10.0

    def flood(self, name, on, duration_s):
        for _ in range(round(15 * duration_s)):
            self.switch(name, on)
            self.wait(1 / 15)

    # What befalls the node

    def set_faulty(self, name, faulty):
        """Its armature is jammed or welded, and a check finds its coil broken."""
        self.faulty = self.faulty | {name} if faulty else self.faulty - {name}

    def set_shorted(self, name, shorted):
        """Once on, its coil cannot be switched off."""
        self.shorted = self.shorted | {name} if shorted else self.shorted - {name}

    def set_unproved(self, name, unproved):
        """Nothing shows whether it has closed."""
        self.unproved = self.unproved | {name} if unproved else self.unproved - {name}

    def shake(self, name):
        self.shaken.add(name)

    def set_learning(self, step_s):
        self.learning_s = step_s

    def set_disk(self, state):
        self.disk.become(state)
        self._disk_was_bad |= state != "sound"

    def hang_rig(self, duration_s):
        """In its next operation or check."""
        self._hang_s = duration_s

    def restart(self, how, down_s=0.3, disk=None):
        """After a "stop", a "kill" or a "power cut"."""
        if how == "stop":
            self.wait(max(self.promises.stalled_until_s - self.clock.now_s, 0.0))
            self._hang_s, self.stopping = 0.0, True
            self.dispatcher.stop()
            self.promises.stopping()
            self.loop.run_until_complete(self._running)
            for name, relay in self.relays.items():
                is_off = not relay.controller.energised or relay.fault[0] == "stuck_on"
                self.promises.require(is_off, "a stop opens all", self.promises.loads[name])
        # No service can know of what came too late to be written down; docs/state.md gives these limits.
        gap_s = {"stop": (0.0, 0.0), "kill": (1e-3, 1.1), "power cut": (0.2, math.inf)}[how][self._disk_was_bad]
        unsure = [name for name, load in self.promises.loads.items() if self.clock.now_s - load.changed_s < gap_s]
        unsure = list(self.relays) if gap_s == math.inf else unsure
        self._kill()
        for name, relay in self.relays.items():  # contacts may weld as the coil drops, unseen
            self.promises.loads[name].welded |= relay.controller.energised and name in self.faulty
        if how == "power cut":
            self.clock.booted_s = self.clock.now_s
            self.disk.lose_power()
            shutil.rmtree(self._memory)
            self._memory.mkdir()
        self.clock.now_s += down_s
        if how == "power cut" or self._disk_was_bad:
            self._counts = dict.fromkeys(self._counts, 0)
        self.set_disk(disk or self.disk.state)
        self._start(unsure, after_power_cut=how == "power cut")

    def occupy_rig(self, duration_s):
        if self._hang_s:
            duration_s, self._hang_s = duration_s + self._hang_s, 0.0
            self.promises.stalled(self.clock.now_s + duration_s)
        self.clock.spend(duration_s)
        return duration_s

    # The audience

    def state(self, relay):
        self.states.append((relay.name, relay.on))
        self.promises.published(relay.name, relay.on)

    def outcome(self, finished, outcome):
        pass

    def faulted(self, relay):
        pass

    def health(self):
        pass

    def info(self, relay):
        self.infos.append((relay.name, relay.waiting_for, relay.training_cycles_left, relay.training_cycles))
        rising = relay.operations >= self._counts[relay.name]
        self.promises.require(rising, "the count of operations never falls", self.promises.loads[relay.name])
        self._counts[relay.name] = relay.operations

    def given_up(self, relay, reason):
        self.errors.append((relay.name, reason))
        if relay.fault and reason == relay.fault[1]:
            self.promises.failed(relay.name)
        elif reason != "the service is stopping":
            self.promises.refused(relay.name)

    def _start(self, unsure, after_power_cut=False):
        self.loop, self._store, self.stopping = self.clock.new_loop(), Store(self.folder), False
        self.relays = {}
        for name, settings in self.config.relays.items():
            controller = Controller(name, self)
            self.relays[name] = ServedRelay(name, settings, REFERENCE, controller, controller)
        self.promises.started()
        lasted_s = {name: load.lasts_until_s for name, load in self.promises.loads.items()}
        self.dispatcher = dispatcher.Dispatcher(self.config, list(self.relays.values()), self._store, self)
        self.loop.run_until_complete(self.dispatcher.start())
        for name, load in self.promises.loads.items():
            self.promises.published(name, self.relays[name].on)
            load.closed_s, load.lasts_until_s = -math.inf if name in unsure else load.closed_s, lasted_s[name]
            if self._disk_was_bad or (after_power_cut and load.config.power_on != "off"):
                load.interval_from_s = self.clock.now_s
            if after_power_cut:  # a running timer is charged for the time that the ledger may have missed
                kept_s = max(self.dispatcher._ledger.entries[name].on_until_s + self.clock.booted_s, self.clock.now_s)
                load.lasts_until_s = kept_s if 0.0 < load.lasts_until_s - kept_s <= 2.1 else load.lasts_until_s
            self._expect_power_on(load, name in unsure)
        self._running = self.loop.create_task(self.dispatcher.run())

    def _expect_power_on(self, load, unsure):
        restored, live = self.relays[load.name].stored_on, load.lasts_until_s > self.clock.now_s
        if load.config.power_on == "on":
            self.promises.switch(load.name, True)
        elif load.config.power_on == "off" or unsure:
            self.switch(load.name, False)
        elif any(self.promises.loads[partner].welded for partner in load.partners):
            self.promises.require(not restored, "interlocked relays are never closed together", load)
            load.lasts_until_s = -math.inf
        elif restored:
            self.promises.require(live, "nothing closes without a live wish", load)
            self.promises.restore(load.name)
        else:
            self.promises.require(not live or self._disk_was_bad, "the last wish holds across a restart", load)
            load.lasts_until_s = -math.inf

    def _kill(self):
        self.clock.kill(self.loop)
        self._store.close()
