"""Turns the signals that end a process into an orderly stop."""

import asyncio
import signal


def stop_event() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup means what it says
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop
