"""Keeps a capture process running, and is the ear of every relay that runs in real time."""

import asyncio
import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hushrelay._config.schema import MicrophoneConfig
from hushrelay._relay.loop.rig import DeafError, Sound
from hushrelay._service.microphone import capture
from hushrelay._service.microphone.ring import CLIPPING, Ring

_OPENING_S = 15.0
_SILENT_STREAM_S = 3.0
_RETRY_S = 2.0
_LISTENING_PATIENCE_S = 0.7
_SHOWN_FOR_S = 3.0  # clipping and overflows stay in the status this long
_SILENCE_S = 1.0
_FIRST_AUDIO_S = 1.0  # over which its level is seen


class Microphone:
    max_latency_s = 0.6

    def __init__(self, config: MicrophoneConfig, on_change: Callable[[], None]) -> None:
        self._config = config
        self._on_change = on_change
        self._ring: Ring | None = None
        self._status: dict[str, Any] = {
            "state": "starting",
            "problem": None,
            "device": config.device,
            "rate_hz": None,
            "overflows": 0,
        }
        self.peak = 0.0  # since the stream was opened

    def status(self) -> dict[str, Any]:
        return dict(self._status)

    def listen(self, start_s: float, duration_s: float) -> Sound:
        ring = self._ring
        if ring is None:
            raise DeafError(self._status["problem"] or "the microphone is starting")
        return ring.read(start_s, duration_s, start_s + duration_s + _LISTENING_PATIENCE_S - time.monotonic())

    async def run(self) -> None:
        while True:
            try:
                problem = await self._capture()
            except OSError as error:
                problem = f"cannot start the capture process: {error.strerror}"
            self._ring = None
            self._show(state="unavailable", problem=problem)
            await asyncio.sleep(_RETRY_S)

    def _show(self, **changes: Any) -> None:
        if self._status | changes != self._status:
            self._status |= changes
            self._on_change()

    async def _capture(self) -> str:
        """Run one capture process, and say why it ended."""
        config = self._config
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", capture.__name__),
            *(config.device, str(config.rate_hz or 0), str(config.channel)),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.PIPE,
            stderr=asyncio.subprocess.DEVNULL,  # ALSA's chatter about devices that we never asked for
            start_new_session=True,
        )
        try:
            assert process.stdout is not None
            return await self._receive(process.stdout)
        except (TimeoutError, asyncio.IncompleteReadError):
            return "the microphone delivers no audio; it may be unplugged"
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(process.communicate(), 1.0)

    async def _receive(self, stream: asyncio.StreamReader) -> str:
        kind, body, rate_hz = await _record(stream, _OPENING_S)
        if kind != capture.OPENED:
            return body.decode()
        ring = Ring(rate_hz)
        self._status |= {"device": body.decode(), "rate_hz": round(rate_hz)}
        clipped_s = overflowed_s = -np.inf
        silent_s, has_sounded, self.peak = 0.0, False, 0.0
        while True:
            kind, body, arrival_s = await _record(stream, _SILENT_STREAM_S)
            if kind == capture.FAILED:
                return body.decode()
            block = np.frombuffer(body, np.float32)
            ring.write(block, arrival_s, after_gap=kind == capture.BLOCK_AFTER_GAP)
            self._ring = ring
            lowest, highest = float(block.min()), float(block.max())
            self.peak = max(self.peak, highest, -lowest)
            clipped_s = arrival_s if max(highest, -lowest) >= CLIPPING else clipped_s
            silent_s = 0.0 if highest > lowest else silent_s + len(block) / rate_hz
            has_sounded |= highest > lowest
            if kind == capture.BLOCK_AFTER_GAP:
                overflowed_s = arrival_s
                self._show(overflows=self._status["overflows"] + 1)
            if arrival_s - clipped_s < _SHOWN_FOR_S:
                self._show(state="clipping", problem="the microphone is clipping; lower its gain")
            elif silent_s > _SILENCE_S:
                self._show(state="silent", problem="the microphone is silent; it may be muted")
            elif not has_sounded:
                continue  # too early to tell
            elif arrival_s - overflowed_s < _SHOWN_FOR_S:
                self._show(state="overflow", problem="the microphone's input overflowed")
            else:
                self._show(state="ok", problem=None)


async def _record(stream: asyncio.StreamReader, timeout_s: float) -> tuple[int, bytes, float]:
    async with asyncio.timeout(timeout_s):
        kind, size, number = capture.HEADER.unpack(await stream.readexactly(capture.HEADER.size))
        return kind, await stream.readexactly(size), number


@contextlib.contextmanager
def running_microphone(config: MicrophoneConfig) -> Iterator[Microphone]:
    """Yields once the microphone works, or has a problem."""
    settled, loop = threading.Event(), asyncio.new_event_loop()

    def note_change() -> None:
        if microphone.status()["state"] != "starting":
            settled.set()

    microphone = Microphone(config, note_change)
    task = loop.create_task(microphone.run())
    thread = threading.Thread(target=loop.run_until_complete, args=(asyncio.wait([task]),), daemon=True)
    thread.start()
    try:
        settled.wait()
        if microphone.status()["state"] == "ok":
            time.sleep(_FIRST_AUDIO_S)
        yield microphone
    finally:
        loop.call_soon_threadsafe(task.cancel)
        thread.join()
        loop.close()
