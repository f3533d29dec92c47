"""What a serving process needs of its host: a log, an orderly stop at a signal, and a free port."""

import asyncio
import contextlib
import logging
import logging.handlers
import queue
import signal
import socket
import threading
from collections.abc import Callable, Iterator
from typing import TextIO

from hushrelay._service.progress import ERASE_LINE, is_terminal

_MOST_WAITING = 1000


class _Dropping(logging.handlers.QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(queue.Full):
            super().enqueue(record)


@contextlib.contextmanager
def logging_to(stream: TextIO) -> Iterator[None]:
    """It cannot hold up the event loop when the reader, such as journald, stalls."""
    records: queue.Queue[logging.LogRecord | None] = queue.Queue(_MOST_WAITING)

    def write() -> None:
        # Its own unbuffered file: blocked inside sys.stderr's lock, this thread would hang the interpreter's exit.
        with open(stream.fileno(), "wb", buffering=0, closefd=False) as file:
            start = ERASE_LINE if is_terminal(file.fileno()) else ""  # progress may be shown on that line
            while record := records.get():
                level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
                with contextlib.suppress(OSError):
                    file.write(f"{start}{level}{record.getMessage()}\n".encode(errors="backslashreplace"))

    writer = threading.Thread(target=write, name="log", daemon=True)
    writer.start()
    handler = _Dropping(records)
    logging.getLogger().addHandler(handler)
    logging.getLogger("hushrelay").setLevel(logging.INFO)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # aiomqtt's; the connection words its own failures
    try:
        yield
    finally:
        logging.getLogger().removeHandler(handler)
        with contextlib.suppress(queue.Full):
            records.put_nowait(None)
        writer.join(1.0)


class _Stop(asyncio.Event):
    """`is_set` tells of a signal at once, even to code that keeps the event loop from running, such as a compile."""

    _signalled = False

    def note_signal(self, *_details: object) -> None:
        self._signalled = True

    def is_set(self) -> bool:
        return self._signalled or super().is_set()


def stop_event(on_hang_up: Callable[[], object] | None = None) -> asyncio.Event:
    """SIGHUP calls `on_hang_up`, as a service's should. Without one it stops, as a terminal's program should."""
    stop = _Stop()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGHUP):
        if number == signal.SIGHUP and on_hang_up:
            asyncio.get_running_loop().add_signal_handler(number, on_hang_up)
        elif number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup means what it says
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
            # The loop learns of signals through its wake-up socket, and leaves Python's own handler idle.
            signal.signal(number, stop.note_signal)
            signal.siginterrupt(number, False)
    return stop


def free_port(preferred: int = 0) -> int:
    try:
        listener = socket.create_server(("127.0.0.1", preferred))
    except OSError:
        listener = socket.create_server(("127.0.0.1", 0))
    with listener:
        return int(listener.getsockname()[1])
