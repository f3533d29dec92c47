"""The real dispatcher, rules and storage in virtual time, with relays, a learner and a disk that misbehave."""

import asyncio
import contextlib
import errno
import functools
import logging
import math
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from hushrelay._config.schema import Config
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.model.relay import Direction
from hushrelay._service.mqtt import reports
from hushrelay._service.storage import ledger
from hushrelay._service.storage.store import Store
from hushrelay._service.switching import dispatcher
from hushrelay._service.switching.served_relay import ServedRelay
from hushrelay._service.switching.switchboard import RefusedError
from support.promises import Promises
from support.stand_ins import MadeUpUnit
from support.virtual_time import VirtualTime

RELAYS = {
    "heater": {"auto_off_s": 1.0, "min_interval_s": 1.0},
    "lamp": {"min_interval_s": 0.0, "hold_share": 0.6, "power_on": "restore"},
    "fan": {"load": "motor", "auto_off_s": 8.0, "min_interval_s": 0.5, "power_on": "restore"},
    "pump": {"hold_share": 0.5, "min_interval_s": 12.0, "power_on": "on"},
    "up": {"load": "motor", "hold_share": 0.6, "min_interval_s": 2.0, "power_on": "restore"},
    "down": {"min_interval_s": 0.0, "auto_off_s": 0.15},
}


class WatchedActuator:
    """Tells the promises what an actuator does, and what has truly become of its relay."""

    def __init__(self, name, actuator, node):
        self._name, self._actuator, self._node, self._unit = name, actuator, node, node.units[name]
        self._promises, self._load = node.promises, lambda: node.promises.loads[name]
        actuator.keep_alive = lambda: self.keep_alive()

    def __getattr__(self, name):
        return getattr(self._actuator, name)

    def operate(self, plan, at_once):
        node, name, on = self._node, self._name, plan.direction is Direction.MAKE
        node.moves.append((node.clock.now_s, name, on))
        self._promises.move_began(name, on)
        self._promises.require(at_once or not node.stopping, "a stop never waits for the mains", self._load())
        with self._unit.in_use():
            operation = self._actuator.operate(plan, at_once=at_once)
        self._note_truth()
        if self.status.holding_v:
            self._promises.held(name, lowers=self._load().config.hold_share < 1.0 and self.status.on)
        took_s = node.occupy_rig(self._unit.took_s)
        node.loop.call_later(took_s - 1e-5, self._promises.move_ended, name, on, bool(self.status.fault))
        return operation

    def inspect(self):
        with self._unit.in_use():
            self._actuator.inspect()
        self._note_truth()
        self._node.clock.spend(self._unit.took_s)

    def tend(self):
        before = self.status
        with self._unit.in_use():
            self._actuator.tend()
        took_s = self._node.occupy_rig(self._unit.took_s) if self._unit.took_s else 0.0
        self._load().checked_s = self._node.clock.now_s + took_s
        if self.status.drop_outs > before.drop_outs or self.status.fault is Fault.SHAKEN_OPEN:
            self._promises.closed_again(self._name)
        was_full = self._load().full_since_s < math.inf and before.holding_v
        if was_full and 0.0 < (self.status.holding_v or 0.0) < before.holding_v:  # which does not look at the contact
            self._promises.hold_reduced(self._name)
        else:
            self._note_truth()

    def _note_truth(self):
        self._promises.left(self._name, self._unit.is_powered, self._unit.is_closed, held=bool(self.status.holding_v))


class ExceptionLog(logging.Handler):
    def __init__(self, promises):
        super().__init__()
        self._promises = promises

    def emit(self, record):
        if record.exc_info:
            self._promises.broken.setdefault("nothing raises", f"{record.getMessage()}: {record.exc_info[1]!r}")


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

    def __init__(self, relays=RELAYS, unit=MadeUpUnit):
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
        self.units = {name: unit(name, settings, self.clock) for name, settings in self.config.relays.items()}
        self.promises = Promises(self.config, self.clock, max(each.turns_s for each in self.units.values()))
        self._patch.setattr(logging.getLogger("hushrelay"), "handlers", [ExceptionLog(self.promises)])
        self._memory.mkdir()
        self._patch.setattr(ledger, "_MEMORY", self._memory)
        self._patch.setattr(ledger, "_boot_id", lambda: str(self.clock.booted_s))
        self._patch.setattr(dispatcher, "enter_real_time", lambda *_: None)
        self.moves, self.states, self.errors, self.infos, self.outcomes = [], [], [], [], []
        self.retained = {}  # each relay's last info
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
        self.promises.check_infos()
        self._disk_was_bad &= self.disk.state != "sound" or duration_s < 10.0

    def stop(self):
        self.wait(max(self.promises.stalled_until_s - self.clock.now_s, 0.0))
        self._hang_s, self.stopping = 0.0, True
        self.dispatcher.stop()
        self.promises.stopping()
        self.loop.run_until_complete(self._running)
        self.promises.check_infos()
        for name, relay in self.relays.items():
            is_off = not self.units[name].is_powered or relay.coil.fault is Fault.STUCK_ON
            self.promises.require(is_off, "a stop opens all", self.promises.loads[name])

    def flood(self, name, on, duration_s):
        for _ in range(round(15 * duration_s)):
            self.switch(name, on)
            self.wait(1 / 15)

    # What befalls the node

    def set_faulty(self, name, faulty):
        """Its armature is jammed or welded."""
        self.units[name].set_faulty(faulty)

    def set_shorted(self, name, shorted):
        """Once on, its coil cannot be switched off."""
        self.units[name].set_shorted(shorted)

    def set_unproved(self, name, unproved):
        """Nothing shows whether it has closed."""
        self.units[name].set_unproved(unproved)

    def shake(self, name):
        self.units[name].shake()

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
            self.stop()
        # No service can know of what came too late to be written down; docs/state.md gives these limits.
        gap_s = {"stop": (0.0, 0.0), "kill": (1e-3, 1.1), "power cut": (0.2, math.inf)}[how][self._disk_was_bad]
        unsure = [name for name, load in self.promises.loads.items() if self.clock.now_s - load.changed_s < gap_s]
        unsure = list(self.relays) if gap_s == math.inf else unsure
        self._kill()
        for name, unit in self.units.items():
            unit.lose_supply()
            self.promises.left(name, unit.is_powered, unit.is_closed, held=False)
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
        self.states.append((relay.name, relay.coil.on))
        self.promises.published(relay.name, relay.coil.on)

    def outcome(self, finished, outcome):
        self.outcomes.append(outcome)
        load, problem = self.promises.loads[finished.relay.name], outcome.hearing.problem or ""
        self.promises.require(not problem.startswith("listening failed"), "nothing raises", load)

    def faulted(self, relay):
        pass

    def health(self):
        pass

    def info(self, relay):
        self.retained[relay.name] = reports.info(relay)
        self.promises.informed(relay.name, self.retained[relay.name]["contact"])
        self.infos.append((relay.name, relay.waiting_for, relay.training_cycles_left, relay.training_cycles))
        rising = relay.operations >= self._counts[relay.name]
        self.promises.require(rising, "the count of operations never falls", self.promises.loads[relay.name])
        self._counts[relay.name] = relay.operations

    def given_up(self, relay, reason):
        self.errors.append((relay.name, reason))
        if reason == relay.coil.reason:
            self.promises.failed(relay.name)
        elif reason != "the service is stopping":
            self.promises.refused(relay.name)

    def _start(self, unsure, after_power_cut=False):
        self.loop, self._store, self.stopping = self.clock.new_loop(), Store(self.folder), False
        self.relays = {name: ServedRelay(name, each, self._parts(name)) for name, each in self.config.relays.items()}
        self.promises.started()
        lasted_s = {name: load.lasts_until_s for name, load in self.promises.loads.items()}
        self.dispatcher = dispatcher.Dispatcher(self.config, list(self.relays.values()), self._store, self)
        self.loop.run_until_complete(self.dispatcher.start())
        for name, load in self.promises.loads.items():
            self.promises.published(name, self.relays[name].coil.on)
            self.promises.informed(name, self.relays[name].coil.contact)
            load.closed_s, load.lasts_until_s = -math.inf if name in unsure else load.closed_s, lasted_s[name]
            if self._disk_was_bad or (after_power_cut and load.config.power_on != "off"):
                load.interval_from_s = self.clock.now_s
            if after_power_cut:  # a running timer is charged for the time that the ledger may have missed
                kept_s = max(self.dispatcher._ledger.entries[name].on_until_s + self.clock.booted_s, self.clock.now_s)
                load.lasts_until_s = kept_s if 0.0 < load.lasts_until_s - kept_s <= 2.1 else load.lasts_until_s
            self._expect_power_on(load, name in unsure)
        self._running = self.loop.create_task(self.dispatcher.run())

    def _parts(self, name):
        parts = self.units[name].parts(functools.partial(self.promises.fed, name))
        parts.actuator, learn = WatchedActuator(name, parts.actuator, self), parts.tutor.learn
        parts.tutor.learn = lambda *lesson: self.clock.spend(self.learning_s) or learn(*lesson)
        return parts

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
