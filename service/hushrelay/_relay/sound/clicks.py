"""Finds the clicks in a recording that comes without operation times."""

from typing import NamedTuple

import numpy as np

from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.sound.cost import WINDOW_S, block_powers, cost, cut

_BLOCK_S = 1e-3
_OVER_BACKGROUND = 4.0
_LEAST_SHARE = 1e-3  # of the loudest click
_MOST_CLICKS = 1000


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
