"""The paper's cost, J = ∫ v² dt, and finding a click in a recording."""

import numpy as np

from hushrelay._control.rig import Sound
from hushrelay._model.relay import Floats

WINDOW_S = 0.06  # holds 99 % of the slowest-ringing recorded clicks
_ONSET_BLOCK_S = 1e-3
_ONSET_OVER_BACKGROUND = 8.0
_MOST_RISING_BLOCKS = 8


def cost(sound: Sound) -> float:
    """J, in full scale squared times seconds. A microphone's steady bias is no sound, and is taken out."""
    return float(np.var(sound.samples)) * len(sound.samples) / sound.rate_hz if len(sound.samples) else 0.0


def cut(sound: Sound, start_s: float, duration_s: float) -> Sound:
    first = round(start_s * sound.rate_hz)
    return Sound(sound.samples[max(first, 0) : max(first + round(duration_s * sound.rate_hz), 0)], sound.rate_hz)


def block_powers(sound: Sound, block_s: float) -> Floats:
    """Mean square of each whole block, about the sound's mean."""
    size = max(round(block_s * sound.rate_hz), 1)
    blocks = sound.samples[: len(sound.samples) // size * size].reshape(-1, size)
    powers: Floats = np.mean((blocks - sound.samples.mean()) ** 2, axis=1)
    return powers


def onset_s(sound: Sound) -> float | None:
    """When the loudest sound starts, or None if nothing stands out from the background."""
    powers = block_powers(sound, _ONSET_BLOCK_S)
    if len(powers) == 0 or powers.max() <= _ONSET_OVER_BACKGROUND * np.quantile(powers, 0.2):
        return None
    first = max(int(powers.argmax()) - _MOST_RISING_BLOCKS, 0)
    first += int(np.argmax(powers[first:] > 0.1 * powers.max()))
    return first * max(round(_ONSET_BLOCK_S * sound.rate_hz), 1) / sound.rate_hz
