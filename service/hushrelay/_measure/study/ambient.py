"""Mixes a recording of a room into what a relay's ear hears."""

import math
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

import numpy as np

from hushrelay._errors import UserError
from hushrelay._files.audio import read_audio
from hushrelay._relay.loop.rig import Ear, Sound
from hushrelay._relay.model.relay import Floats
from hushrelay._relay.sound.cost import WINDOW_S


class Room:
    def __init__(self, path: Path, level: float) -> None:
        """`level` is an average window's J, as a share of a standard making click's."""
        self.name = path.name
        self.level = level
        self._recording = read_audio(path)
        self._by_rate: dict[float, Floats] = {}
        if np.ptp(self._recording.samples) == 0.0:
            raise UserError(f"{path} is silent, so it cannot be scaled to a level")

    def at_unit_power(self, rate_hz: float) -> Floats:
        if rate_hz not in self._by_rate:
            from scipy.signal import resample_poly  # slow to import, and most studies have no room

            ratio = Fraction(rate_hz / self._recording.rate_hz).limit_denominator(1000)
            centred = self._recording.samples - self._recording.samples.mean()
            samples = resample_poly(centred, ratio.numerator, ratio.denominator)
            self._by_rate[rate_hz] = samples / np.sqrt(np.mean(samples**2))
        return self._by_rate[rate_hz]


@dataclass
class EarInRoom:
    """Each listening meets the recording at a random place, as operations at random times would."""

    ear: Ear
    room: Room
    standard_j: float
    random: np.random.Generator

    @property
    def max_latency_s(self) -> float:
        return self.ear.max_latency_s

    def listen(self, start_s: float, duration_s: float) -> Sound:
        sound = self.ear.listen(start_s, duration_s)
        noise = self.room.at_unit_power(sound.rate_hz)
        first = int(self.random.integers(len(noise)))
        stretch = noise[np.arange(first, first + len(sound.samples)) % len(noise)]
        return Sound(sound.samples + math.sqrt(self.room.level * self.standard_j / WINDOW_S) * stretch, sound.rate_hz)
