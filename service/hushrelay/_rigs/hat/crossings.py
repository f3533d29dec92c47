"""The zeros of the mains voltage, from a detector's edges as the kernel timestamped them."""

import contextlib
import os

import numpy as np
from numpy.typing import NDArray

from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.linux.gpio import EDGE_BYTES

KEPT_EDGES = 512  # over two seconds of pulses. The kernel drops its oldest, so nothing has to read them meanwhile
_EDGE = np.dtype({"names": ["time_ns", "kind"], "formats": ["u8", "u4"], "itemsize": EDGE_BYTES})
_MAINS_RANGE_HZ = (44.0, 66.0)
_CHATTER_S = 1e-4  # a slow edge may cross the input's threshold several times
_OLDEST_S = 2.0


def _without_chatter(time_s: Floats, kind: Floats) -> tuple[Floats, Floats]:
    """A flurry of edges is one edge if it changes the level, and else a spike."""
    first = np.flatnonzero(np.diff(time_s, prepend=-np.inf) > _CHATTER_S)
    last = np.append(first[1:], len(time_s)) - 1
    changes = kind[first] == kind[last]
    return 0.5 * (time_s[first] + time_s[last])[changes], kind[first][changes]


def crossings_s(time_s: Floats, kind: Floats) -> Floats:
    """`kind` tells rising edges from falling ones. Edges that make no part of a mains wave give nothing.

    A detector with a rectifier gives a short pulse of either polarity, centred on each zero. One without gives a
    square wave, whose levels are centred on the peaks. Neither centre depends on the detector's threshold.
    """
    if len(time_s) < 3:
        return np.empty(0)
    time_s, kind = _without_chatter(time_s, kind)
    first, middle, last = time_s[:-2], time_s[1:-1], time_s[2:]
    alternate = (kind[:-2] != kind[1:-1]) & (kind[1:-1] != kind[2:])  # or an edge was lost

    def spans(periods: float) -> NDArray[np.bool]:
        hz = periods / (last - first)
        return alternate & (_MAINS_RANGE_HZ[0] <= hz) & (hz <= _MAINS_RANGE_HZ[1])

    of_pulses = np.where(middle - first < last - middle, first + middle, middle + last) / 2.0
    of_square_wave = (first + 2.0 * middle + last) / 4.0
    return np.union1d(of_pulses[spans(0.5)], of_square_wave[spans(1.0)])


class Detector:
    def __init__(self, descriptor: int) -> None:
        """`descriptor` is a GPIO line's, requested with both edges."""
        self._descriptor = descriptor
        self._edges = b""
        os.set_blocking(descriptor, False)

    def crossings_s(self, now_s: float) -> list[float]:
        most_bytes = KEPT_EDGES * EDGE_BYTES
        with contextlib.suppress(OSError):  # no edge is waiting, or the line has gone: the old ones then age
            self._edges = (self._edges + os.read(self._descriptor, most_bytes))[-most_bytes:]
        edges = np.frombuffer(self._edges, _EDGE)
        found_s = crossings_s(1e-9 * edges["time_ns"], edges["kind"])
        recent: list[float] = found_s[found_s > now_s - _OLDEST_S].tolist()
        return recent
