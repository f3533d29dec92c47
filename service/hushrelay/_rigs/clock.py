"""Pacing jitted code by the monotonic clock, which is the clock of time.monotonic()."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushrelay._jit import jit, jit_inline
from hushrelay._rigs.linux.kernel import libc_address
from hushrelay._rigs.native import call_c

_MOST_POLLS = 1_000_000  # about 30 ms; a clock that stands still must not hang the loop
_CLOCK_MONOTONIC = time.CLOCK_MONOTONIC

PACER = np.dtype(
    [(name, np.int64) for name in ("clock_gettime", "tick_ns", "deadline_ns")] + [("timespec", np.int64, 2)], align=True
)


def set_up_pacer(pacers: NDArray[np.void], tick_s: float, clock_gettime: int = 0) -> None:
    pacers["clock_gettime"] = clock_gettime or libc_address("clock_gettime")
    pacers["tick_ns"] = round(1e9 * tick_s)


@jit_inline
def now_ns(pacer: Any) -> int:
    call_c(pacer.clock_gettime, _CLOCK_MONOTONIC, pacer.timespec.ctypes.data, 0, 0)
    return int(pacer.timespec[0] * 1_000_000_000 + pacer.timespec[1])


@jit_inline
def wait_for_tick(pacer: Any) -> int:
    """Spin, since waking from a sleep takes many ticks, and return the time. Missed ticks are never caught up."""
    time_ns = now_ns(pacer)
    for _ in range(_MOST_POLLS):
        if time_ns >= pacer.deadline_ns:
            break
        time_ns = now_ns(pacer)
    late_ns = max(time_ns - pacer.deadline_ns, 0)
    pacer.deadline_ns += pacer.tick_ns * ((late_ns + pacer.tick_ns // 2) // pacer.tick_ns + 1)
    return time_ns


@jit
def _spin(pacers: Any, duration_ns: int) -> tuple[int, int]:
    pacer = pacers[0]
    start_ns = last_ns = wait_for_tick(pacer)
    ticks = 0
    while last_ns - start_ns < duration_ns:
        ticks, last_ns = ticks + 1, wait_for_tick(pacer)
    return ticks, last_ns - start_ns


def spin_empty(duration_s: float, tick_s: float) -> tuple[int, int]:
    """Keep time and do nothing else. Returns the ticks missed and the ticks due: the least any loop could miss."""
    pacers = np.zeros(1, PACER)
    set_up_pacer(pacers, tick_s)
    ticks, elapsed_ns = _spin(pacers, round(1e9 * duration_s))
    due = round(1e-9 * elapsed_ns / tick_s)
    return max(due - ticks, 0), due
