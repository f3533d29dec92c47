"""What a simulated relay sounds like: each impact rings the unit's decaying modes."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.simulated.impacts import KINDS, Impact, impact_weights
from hushrelay._rigs.simulated.setting import CONTACT_WEIGHT

RATE_HZ = 48000.0
WINDOW_S = 0.06  # a population's noise levels are per window of this length
_RING_S = 0.08
BOX_RING_S = 0.25  # by when its ringing has fallen by 60 dB
_MODES = 6
_MODE_HZ = (600.0, 14000.0)
_NINETY_PERCENT_S = (6e-3, 16e-3)  # recorded clicks give off 90 % of their energy in this time


class Box(NamedTuple):
    """What is around a relay and its microphone."""

    ringing_share: float  # the energy that it adds to a click
    clipping_share: float  # of a plain click's peak


class Voice:
    """One unit's modes. An impact alone gives a J of its weight times its speed squared."""

    def __init__(
        self, random: np.random.Generator, contact_weight: float = CONTACT_WEIGHT, box: Box | None = None
    ) -> None:
        time_s = np.arange(round(_RING_S * RATE_HZ)) / RATE_HZ
        mode_hz = np.exp(random.uniform(math.log(_MODE_HZ[0]), math.log(_MODE_HZ[1]), (_MODES, 1)))
        ninety_percent_s = random.uniform(*_NINETY_PERCENT_S) * random.uniform(0.8, 1.2, (_MODES, 1))
        modes = np.sin(2.0 * math.pi * mode_hz * time_s) * 10.0 ** (-0.5 * time_s / ninety_percent_s)
        rings = random.uniform(0.3, 1.0, (KINDS, _MODES)) @ modes
        if box:
            fading = 10.0 ** np.linspace(0.0, -3.0, round(BOX_RING_S * RATE_HZ))
            echoes = fading * random.standard_normal(len(fading))
            size = len(time_s) + len(echoes)
            rung = np.fft.irfft(np.fft.rfft(rings, size) * np.fft.rfft(echoes, size), size)[:, : len(echoes)]
            rung *= np.sqrt(box.ringing_share * np.sum(rings**2, axis=1) / np.sum(rung**2, axis=1))[:, None]
            rings = rung + np.pad(rings, ((0, 0), (0, len(echoes) - len(time_s))))
        weights = np.array(impact_weights(contact_weight))
        self._rings = rings * np.sqrt(weights * RATE_HZ / np.sum(rings**2, axis=1))[:, None]

    def render(self, impacts: Iterable[Impact], start_s: float, count: int) -> Floats:
        samples = np.zeros(count)
        for impact in impacts:
            ring = self._rings[impact.kind]
            onset = round((impact.time_s - start_s) * RATE_HZ)
            first, last = max(onset, 0), min(onset + len(ring), count)
            if first < last:
                samples[first:last] += impact.speed_rad_s * ring[first - onset : last - onset]
        return samples
