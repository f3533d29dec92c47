"""Heartbeats through the kernel. Relays may share a gate, and the kernel grants a line only once."""

import contextlib
import os
from collections import Counter

import numpy as np

from hushrelay._relay.loop.port import compile_port
from hushrelay._relay.model.relay import Floats
from hushrelay._rigs.heartbeat import Heartbeat
from hushrelay._rigs.spidev import gpio, tick
from hushrelay._rigs.spidev.kernel import Kernel, Syscall, open_until_exit
from hushrelay._rigs.spidev.options import Options

_running: dict[str, tuple[Heartbeat, contextlib.ExitStack]] = {}
_users: Counter[str] = Counter()


def share_heartbeat(options: Options, kernel: Kernel, stack: contextlib.ExitStack) -> Heartbeat | None:
    """The heartbeat that the options name, if any. It stops when the last user's `stack` closes."""
    pin = options.heartbeat_line or options.heartbeat_file
    if pin is None:
        return None
    if pin not in _running:
        with contextlib.ExitStack() as own:
            _running[pin] = start_heartbeat(pin, kernel, own, is_line=options.heartbeat_line is not None), own.pop_all()
    _users[pin] += 1
    stack.callback(_leave, pin)
    return _running[pin][0]


def start_heartbeat(
    pin: str, kernel: Kernel, stack: contextlib.ExitStack, *, is_line: bool = True, deadlines_s: Floats | None = None
) -> Heartbeat:
    """On a GPIO line of that name, or else a file. It stops when `stack` closes."""
    context = np.zeros(1, tick.CONTEXT)
    context["ioctl"], context["pwrite"] = kernel.ioctl, kernel.pwrite
    if is_line:
        context["pin_descriptor"] = descriptor = gpio.request_line(Syscall(kernel.ioctl), pin)
        stack.callback(os.close, descriptor)
    else:
        context["pin_descriptor"] = open_until_exit(pin, stack)
    port = compile_port(tick.set_line if is_line else tick.set_file, context.ctypes.data)
    heartbeat = Heartbeat(port, context, deadlines_s)
    stack.callback(heartbeat.close)
    return heartbeat


def _leave(pin: str) -> None:
    _users[pin] -= 1
    if not _users[pin]:
        _running.pop(pin)[1].close()
