"""The monotonic clock, from jitted code. It is the clock of time.monotonic()."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hushrelay._jit import jit_inline

_CLOCK_MONOTONIC = 1
_MOST_POLLS = 1_000_000  # about 30 ms; a clock that stands still must not hang the loop


@intrinsic  # type: ignore[untyped-decorator]
def monotonic_ns(_typing: Any) -> Any:
    def generate(_target: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        int32, int64 = ir.IntType(32), ir.IntType(64)
        timespec = cgutils.alloca_once(builder, int64, size=2)
        prototype = ir.FunctionType(int32, [int32, int64.as_pointer()])
        clock_gettime = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(clock_gettime, [int32(_CLOCK_MONOTONIC), timespec])
        nanoseconds = builder.load(builder.gep(timespec, [int32(1)]))
        return builder.add(builder.mul(builder.load(timespec), int64(10**9)), nanoseconds)

    return types.int64(), generate


@jit_inline
def spin_until(deadline_ns: int) -> int:
    """Spin, since waking from a sleep takes many ticks. Returns the time."""
    now_ns: int = monotonic_ns()
    for _ in range(_MOST_POLLS):
        if now_ns >= deadline_ns:
            break
        now_ns = monotonic_ns()
    return now_ns


@jit_inline
def next_deadline(deadline_ns: int, now_ns: int, tick_ns: int) -> int:
    """The next tick on the same grid, at least half a tick away: missed ticks are skipped, never caught up."""
    return deadline_ns + tick_ns * ((max(now_ns - deadline_ns, 0) + tick_ns // 2) // tick_ns + 1)
