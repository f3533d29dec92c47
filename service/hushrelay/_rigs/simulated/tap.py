"""Notes a simulated armature's true place at every tick, for a witness."""

from typing import Any

import numpy as np
from numba import carray
from numpy.typing import NDArray

from hushrelay._relay.loop.port import SAMPLE_TIME, call_port, compile_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.native import real_at

_MOST_TICKS = 2**20  # more than a contactor's first closing takes
_ADDRESSES = ("function", "context", "angle", "closed", "open", "rows")
_TAP = np.dtype([(name, np.int64) for name in (*_ADDRESSES, "count")])
_ROW_BYTES = 16


def _exchange(context: Any, duty: float, sample: Any) -> int:
    tap, sampled = carray(context, 1, _TAP)[0], carray(sample, 3)
    status = call_port(tap.function, tap.context, duty, sampled)
    if tap["count"] < _MOST_TICKS:
        row, closed_rad = tap.rows + _ROW_BYTES * tap["count"], real_at(tap.closed)[0]
        real_at(row)[0] = sampled[SAMPLE_TIME]
        real_at(row + 8)[0] = (real_at(tap.angle)[0] - closed_rad) / (real_at(tap.open)[0] - closed_rad)
        tap["count"] += 1
    return int(status)


class GapTap:
    def __init__(self, port: NativePort, angles_rad: tuple[NDArray[np.float64], ...]) -> None:
        """`angles_rad` are views of the armature's angle, and of those at which it is seated and at rest."""
        self._angles_rad = angles_rad
        self._rows = np.zeros((_MOST_TICKS, 2))
        self._tap = np.array([(*port, *(each.ctypes.data for each in (*angles_rad, self._rows)), 0)], _TAP)
        self.port = compile_port(_exchange, self._tap.ctypes.data)

    def clear(self) -> None:
        self._tap["count"] = 0

    def gap_at(self, time_s: Floats) -> Floats | None:
        rows = self._rows[: self._tap["count"][0]]
        return np.interp(time_s, rows[:, 0], rows[:, 1], left=np.nan, right=np.nan) if len(rows) else None
