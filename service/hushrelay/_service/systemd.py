"""sd_notify, and the watchdog."""

import asyncio
import contextlib
import os
import socket
import time
from collections.abc import Callable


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
