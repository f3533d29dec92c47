"""A simulated relay for a virtual node, with the real actuator, listener and tutor. Mishaps befall its plant."""

import contextlib
import time
import zlib
from dataclasses import replace
from unittest import mock

from hushrelay._relay.loop.rig import Rig
from hushrelay._relay.relay import Relay
from hushrelay._rigs.simulated import virtual
from support.mishaps import Breakable
from support.relays import profile_of

_SETTLED_S = 0.1
_MOMENTS = {"time_s", "pending_s", "next_stall_s", "spark_until_s", "on_no_s"}  # on the plant's clock


class NodeRig(Rig):
    """The service takes it for a real one, whose clock is the node's."""

    def __init__(self, rig, clock, heartbeat):
        self._rig, self._clock, self.heartbeat = rig, clock, heartbeat
        self.drive, self.max_latency_s = replace(rig.drive, real_time=True), rig.max_latency_s
        self.native_port, self.operation = rig.native_port, rig.operation
        self.rest, self.mains_crossings = rig.rest, rig.mains_crossings

    def hold(self, duty):
        self._rig.hold(duty)

    def listen(self, start_s, duration_s):
        self._clock.spend(max(start_s + duration_s - time.monotonic(), 0.0))
        return self._rig.listen(start_s, duration_s)


class SimulatedUnit:
    """The relay itself, which outlives restarts. Its config's options name its population."""

    turns_s = 0.6  # a real move probes the coil first, and has its contact judged afterwards

    def __init__(self, name, config, clock, seed=0):
        population = config.options.get("population", "reference")
        profile = replace(profile_of(population), load=config.load, hold_share=config.hold_share)
        self._plant = Breakable(population, zlib.crc32(name.encode()) + seed, profile)
        self._rig, self._learner, self._clock = self._plant.rig, config.learner, clock
        self._stalls = self._rig._drivers[["least_stall_s", "most_stall_s", "stall_every_s"]][0].tolist()
        self._is_faulty = self._is_shorted = False
        self._left_s, self.took_s = clock.now_s, 0.0

    @property
    def is_closed(self):
        return self._plant.is_closed

    @property
    def is_powered(self):
        return self._rig._drivers["pending_v"][0] > 0.0

    def parts(self, heartbeat):
        self._rig._heard.clear()  # the node's clock may have started anew
        return Relay(NodeRig(self._rig, self._clock, heartbeat), self._plant.profile, self._learner)

    @contextlib.contextmanager
    def in_use(self):
        """Meanwhile the plant keeps the time."""
        self._catch_up()
        start_s, drivers = time.monotonic(), self._rig._drivers
        drivers["least_duty"] = 0.7 * (self._is_shorted and self.is_powered)
        with mock.patch.object(time, "monotonic", self._rig._now_s), mock.patch.object(virtual, "_PAUSE_S", 0.0):
            yield
        self.took_s = self._rig._now_s() - start_s
        self._left_s = self._clock.now_s + self.took_s

    def set_faulty(self, faulty):
        self._catch_up()
        if faulty and not self._is_faulty:
            self._plant.weld() if self.is_closed else self._plant.jam(1.0)
        elif self._is_faulty and not faulty:
            self._plant.mend()
        self._is_faulty = faulty

    def set_shorted(self, shorted):
        self._is_shorted = shorted

    def set_unproved(self, unproved):
        """Long stalls hide how it moves."""
        self._plant.stall(*((4e-3, 12e-3, 0.03) if unproved else self._stalls))

    def shake(self):
        self._catch_up()
        if not self._is_faulty:
            self._plant.shake()

    def lose_supply(self):
        self._rig._drivers["least_duty"] = 0.0
        self._rig.hold(0.0)
        self._rig.rest(_SETTLED_S)

    def _catch_up(self):
        """The plant's clock jumps to just before the node's, and it rests from there, if it was left alone so long."""
        rest_s = min(max(self._clock.now_s - self._left_s, 0.0), _SETTLED_S)
        self._left_s, drivers = max(self._left_s, self._clock.now_s), self._rig._drivers
        ahead_s = time.monotonic() - rest_s - self._rig._now_s()
        for record in (drivers, drivers["plant"]):
            for name in _MOMENTS.intersection(record.dtype.names):
                record[name] += ahead_s
        self._rig.rest(rest_s)
