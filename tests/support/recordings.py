"""A simulated relay whose operations are recorded, and the troubles that can befall it."""

import contextlib
from dataclasses import replace

import numpy as np

from hushrelay import DeafError, Sound
from hushrelay._files.recording.container import write_recording
from hushrelay._files.recording.content import RecordingFile
from hushrelay._relay.model.relay import Direction, Load
from hushrelay._relay.relay import Relay
from hushrelay._service.recorder.memory import Memory, recorded
from hushrelay._service.recorder.recorder import Subject, heading_of
from support.relays import profile_of, restart, simulated
from support.rigs import Tapped


class Bench:
    """`learned` is another's relay, whose state it starts from, as after a restart."""

    def __init__(
        self, population="cube-12v", seed=1, learner="auto", learned=None, supply_share=1.0, load="none", **options
    ):
        self.profile, self.learner = replace(profile_of(population), load=Load(load)), learner
        self.rig = simulated(seed, self.profile, population=population, **options)
        self.rig.drive = replace(self.rig.drive, supply_v=supply_share * self.rig.drive.supply_v)
        self.sag(supply_share)
        self.relay = Relay(self.rig, self.profile, learner)
        if learned:
            restart(self.relay, learned, latencies_s=[self.rig._latency_s])
        self.memory, self.outcomes, self.impacts = Memory(), [], []

    def operate(self, direction):
        self.outcomes.append(self.relay.switch(direction))
        self.impacts.append(self.rig.witness().truth().impact_energy)
        self.memory.add("lamp", recorded(len(self.outcomes), self.outcomes[-1]))
        return self

    def cycle(self, count=1):
        for direction in [*Direction] * count:
            self.operate(direction)
        return self

    def recording(self, name="lamp", reason="request", fault=None):
        subject = Subject(name, self.profile, self.rig.drive, len(self.outcomes), fault)
        return RecordingFile(heading_of(subject, reason, self.learner, simulated=True), self.memory.of("lamp"))

    def sag(self, share):
        """The supply falls, and the config does not know."""
        self.rig._drivers["supply_v"] *= share
        return self

    def stall(self, length_s, every_s):
        drivers = self.rig._drivers
        drivers["least_stall_s"], drivers["most_stall_s"], drivers["stall_every_s"] = length_s, length_s, every_s
        return self

    def rub(self, times):
        """The armature's friction is multiplied. Enough of it is a jam."""
        operating = self.rig._operating

        @contextlib.contextmanager
        def rubbing():
            with operating():
                self.rig._plants["armature"]["friction_nm"] *= times
                yield

        self.rig._operating = rubbing
        return self

    def deafen(self):
        def deaf(*_):
            raise DeafError("no microphone is configured")

        self.rig.listen = deaf
        return self

    def make_noise(self, level):
        """A steady noise, whose J is `level` times a standard click's."""
        listen, random = self.rig.listen, np.random.default_rng(0)

        def noisy(start_s, duration_s):
            samples, rate_hz = listen(start_s, duration_s)
            return Sound(samples + np.sqrt(level * 1e-4 / 0.06) * random.standard_normal(len(samples)), rate_hz)

        self.rig.listen = noisy
        return self

    def knock(self, after_s):
        """As loud as a standard click, this long after each operation's start."""
        listen, random = self.rig.listen, np.random.default_rng(0)

        def knocked(start_s, duration_s):
            samples, rate_hz = listen(start_s, duration_s)
            first = round((0.04 + after_s) * rate_hz)
            samples[first : first + 240] += 0.15 * random.standard_normal(240)
            return Sound(samples, rate_hz)

        self.rig.listen = knocked
        return self

    def distort(self, tamper):
        """From the start, the current is read wrongly."""
        self.relay = Relay(Tapped(self.rig, tamper), self.profile, self.learner)
        return self

    def write(self, path, **heading):
        with path.open("wb") as file:
            write_recording(self.recording(**heading), file)
        return path
