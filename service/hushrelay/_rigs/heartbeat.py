"""A square wave for an external dead-man gate, which passes the PWM only while the wave lasts.

Its thread needs no GIL, so a busy interpreter cannot drop a load. It runs on a lease, so a hung one does.
"""

import contextlib
import os
import threading
import time
from typing import Any

import numpy as np

from hushrelay._jit import jit
from hushrelay._relay.loop.port import call_port
from hushrelay._relay.loop.rig import NativePort
from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.clock import PACER, now_ns, set_up_pacer
from hushrelay._rigs.linux.kernel import libc_address
from hushrelay._rigs.native import call_c

LEASE_S = 2.0
_HALF_PERIOD_US = 10_000
_WAKING_S = 0.03  # for the gate to see an edge before the coil is driven
_STOP = -1


@jit
def _beat(pin: NativePort, lease_ns: Any, deadlines_s: Floats, pacers: Any, usleep: int, unused: Floats) -> None:
    level = 0.0
    while lease_ns[0] != _STOP:
        time_ns = now_ns(pacers[0])
        is_due = time_ns < lease_ns[0]
        for deadline_s in deadlines_s:
            is_due &= 1e-9 * time_ns < deadline_s
        level = 1.0 - level if is_due else 0.0
        call_port(pin.function, pin.context, level, unused)
        call_c(usleep, _HALF_PERIOD_US, 0, 0, 0)
    call_port(pin.function, pin.context, 0.0, unused)


class Heartbeat:
    def __init__(self, pin: NativePort, context: Any, deadlines_s: Floats | None = None) -> None:
        """`pin` takes a level in place of a duty. `context` is its memory, which is kept alive here.

        The wave also pauses once any of `deadlines_s` has passed, which other threads may move at any time.
        """
        self._context = context
        self._lease_ns = np.array([_STOP], np.int64)
        pacers = np.zeros(1, PACER)
        set_up_pacer(pacers, 1.0)
        deadlines_s = np.empty(0) if deadlines_s is None else deadlines_s
        arguments = (pin, self._lease_ns, deadlines_s, pacers, libc_address("usleep"), np.zeros(3))
        _beat(*arguments)  # compiles, and returns at once
        self._lease_ns[0] = 0
        self._thread = threading.Thread(target=_beat, args=arguments, name="heartbeat", daemon=True)
        self._thread.start()
        self._keep_from_starving(self._thread.native_id or 0)

    @staticmethod
    def _keep_from_starving(thread_id: int) -> None:
        """Put it ahead of ordinary work, and off the loop's core if it was started from there."""
        own = os.sched_getaffinity(0)
        if len(own) == 1:
            with contextlib.suppress(OSError):
                os.sched_setaffinity(thread_id, set(range(os.cpu_count() or 1)) - own)
        with contextlib.suppress(OSError):  # a missing privilege is reported for the loop
            os.sched_setscheduler(thread_id, os.SCHED_FIFO, os.sched_param(1))

    def renew(self) -> None:
        lapsed = time.monotonic_ns() >= self._lease_ns[0]
        if self._lease_ns[0] != _STOP:
            self._lease_ns[0] = time.monotonic_ns() + round(1e9 * LEASE_S)
        if lapsed:
            time.sleep(_WAKING_S)

    def lapse(self) -> None:
        """End the lease now."""
        if self._lease_ns[0] != _STOP:
            self._lease_ns[0] = 0

    def close(self) -> None:
        self._lease_ns[0] = _STOP
        self._thread.join(1.0)
