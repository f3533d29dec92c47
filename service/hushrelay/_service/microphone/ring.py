"""The last few seconds of audio, addressed by monotonic time."""

import threading
from collections import deque

import numpy as np
from numpy.typing import NDArray

from hushrelay._relay.loop.rig import DeafError, Sound

_KEPT_S = 8.0
_CLOCK_MEMORY_S = 2.0  # short enough to follow a sound card's drift
_LATE_S = 0.03
_RECENT_BLOCKS = 5
CLIPPING = 0.985


class Ring:
    """One thread writes while others read.

    A block can arrive late but never early, so the earliest recent arrival, per frame counted, dates the stream.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._samples = np.zeros(round(_KEPT_S * rate_hz), np.float32)
        self._written = 0
        self._unbroken_from = 0
        self._origins: deque[tuple[float, float]] = deque()  # arrival, and the time of frame 0 that it implies
        self._changed = threading.Condition()

    def write(self, block: NDArray[np.float32], arrival_s: float, *, after_gap: bool) -> None:
        with self._changed:
            if after_gap:
                self._unbroken_from = self._written
                self._origins.clear()
            first = self._written % len(self._samples)
            head = self._samples[first : first + len(block)]
            head[:], self._samples[: len(block) - len(head)] = block[: len(head)], block[len(head) :]
            self._written += len(block)
            self._origins.append((arrival_s, arrival_s - self._written / self._rate_hz))
            while self._origins[0][0] < arrival_s - _CLOCK_MEMORY_S:
                self._origins.popleft()
            self._changed.notify_all()

    def read(self, start_s: float, duration_s: float, timeout_s: float) -> Sound:
        """Raises DeafError."""
        count = round(duration_s * self._rate_hz)
        with self._changed:
            if not self._changed.wait_for(lambda: self._has_reached(start_s, count), timeout_s):
                raise DeafError("the microphone delivers no audio")
            first = self._frame_at(start_s)
            if first < max(self._unbroken_from, self._written - len(self._samples)) or self._has_lost_frames():
                raise DeafError("the recording has a gap")
            samples = self._samples[np.arange(first, first + count) % len(self._samples)].astype(np.float64)
        if np.max(np.abs(samples)) >= CLIPPING:
            raise DeafError("the microphone is clipping; lower its gain")
        if np.ptp(samples) == 0.0:
            raise DeafError("the microphone is silent; it may be muted")
        return Sound(samples, self._rate_hz)

    def _frame_at(self, time_s: float) -> int:
        return round((time_s - min(origin_s for _, origin_s in self._origins)) * self._rate_hz)

    def _has_reached(self, start_s: float, count: int) -> bool:
        return bool(self._origins) and self._frame_at(start_s) + count <= self._written

    def _has_lost_frames(self) -> bool:
        """Frames dropped without a word show as every recent block being late."""
        origins_s = [origin_s for _, origin_s in self._origins]
        return min(origins_s[-_RECENT_BLOCKS:]) - min(origins_s) > _LATE_S
