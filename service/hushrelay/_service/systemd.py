"""The service as a unit: sd_notify, the watchdog, and giving up a capability."""

import asyncio
import contextlib
import ctypes
import os
import socket
import time
from collections.abc import Callable

CAP_SYS_RAWIO = 17
_VERSION_3 = 0x20080522


def notify(*assignments: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if address:
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto("\n".join(assignments).encode(), "\0" + address[1:] if address[0] == "@" else address)


async def feed_watchdog(alive_s: Callable[[], float]) -> None:
    """Ping only while `alive_s`, the time at which the switching path last answered, keeps up."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if not microseconds.isdecimal() or os.environ.get("WATCHDOG_PID", str(os.getpid())) != str(os.getpid()):
        return
    interval_s = max(int(microseconds) / 4e6, 0.01)
    while True:
        if time.monotonic() - alive_s() < max(interval_s, 0.5):
            notify("WATCHDOG=1")
        await asyncio.sleep(interval_s)


def drop_raw_memory() -> None:
    """The unit may still grant it after the config has stopped needing it. It goes for this thread and later ones."""
    libc = ctypes.CDLL(None)
    header = (ctypes.c_uint32 * 2)(_VERSION_3, 0)
    sets = (ctypes.c_uint32 * 6)()  # effective, permitted and inheritable, for capabilities 0-31 and then 32-63
    if libc.capget(header, sets) == 0:
        for index in range(3):
            sets[index] &= ~(1 << CAP_SYS_RAWIO)
        libc.capset(header, sets)
