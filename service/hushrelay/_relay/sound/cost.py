"""The energy of a sound, and finding clicks in it."""

from typing import NamedTuple

import numpy as np

from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.model.relay import Floats

WINDOW_S = 0.06  # holds 99 % of the slowest-ringing recorded clicks
_ONSET_BLOCK_S = 1e-3
_ONSET_OVER_BACKGROUND = 8.0
_STRONG_SHARE = 0.2  # of the peak power
_NEAR_S = 0.015

_BLOCK_S = 1e-3
_OVER_BACKGROUND = 4.0
_LEAST_SHARE = 1e-3  # of the loudest click
_MOST_CLICKS = 1000


def cost(sound: Sound) -> float:
    """J, in full scale squared times seconds. A microphone's steady bias is no sound, and is taken out."""
    return float(np.var(sound.samples)) * len(sound.samples) / sound.rate_hz if len(sound.samples) else 0.0


def cut(sound: Sound, start_s: float, duration_s: float) -> Sound:
    first = round(start_s * sound.rate_hz)
    return Sound(sound.samples[max(first, 0) : max(first + round(duration_s * sound.rate_hz), 0)], sound.rate_hz)


def block_powers(sound: Sound, block_s: float) -> tuple[Floats, float]:
    """Mean square of each whole block, about the sound's mean; and a block's true length, in whole samples."""
    size = max(round(block_s * sound.rate_hz), 1)
    blocks = sound.samples[: len(sound.samples) // size * size].reshape(-1, size)
    powers: Floats = np.mean((blocks - sound.samples.mean()) ** 2, axis=1)
    return powers, size / sound.rate_hz


def onset_s(sound: Sound, expected_s: float | None) -> float | None:
    """When a strong sound starts: one about `expected_s`, or else the first. None if nothing stands out."""
    powers, block_s = block_powers(sound, _ONSET_BLOCK_S)
    if len(powers) == 0 or powers.max() <= _ONSET_OVER_BACKGROUND * np.quantile(powers, 0.2):
        return None
    strong_s = block_s * np.flatnonzero(powers > _STRONG_SHARE * powers.max())
    near_s = strong_s[np.abs(strong_s - expected_s) < _NEAR_S] if expected_s is not None else strong_s
    return float(near_s[0] if len(near_s) else strong_s[0])


class Click(NamedTuple):
    time_s: float  # of its loudest millisecond
    j: float


def find_clicks(sound: Sound) -> list[Click]:
    """The loudest window, and each further one that stands out, in order of time."""
    powers, block_s = block_powers(sound, _BLOCK_S)
    width = max(round(WINDOW_S / block_s), 1)
    if len(powers) <= width:
        return [Click(block_s * int(np.argmax(powers)) if len(powers) else 0.0, cost(sound))]
    windows = np.convolve(powers, np.ones(width), mode="valid")
    least = max(_OVER_BACKGROUND * width * float(np.quantile(powers, 0.2)), _LEAST_SHARE * float(windows.max()))
    clicks: list[Click] = []
    while len(clicks) < _MOST_CLICKS:
        first = int(np.argmax(windows))
        if clicks and windows[first] <= least:
            break
        peak = first + int(np.argmax(powers[first : first + width]))
        clicks.append(Click(peak * block_s, cost(cut(sound, first * block_s, WINDOW_S))))
        windows[max(first - width, 0) : first + width + width // 2] = 0.0  # its own ringing is no second click
    return sorted(clicks)
