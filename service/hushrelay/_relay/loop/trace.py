"""What one burst of the loop measured."""

from dataclasses import dataclass

import numpy as np

from hushrelay._relay.loop import burst
from hushrelay._relay.model.relay import Floats

_SPOILING_STALL_S = (200e-6, 600e-6)  # while following the table, and otherwise
_SPOILING_MISSED_SHARE = 0.15


@dataclass(frozen=True)
class Trace:
    """Times count from `start_s`, which is on the rig's clock."""

    start_s: float
    rows: Floats

    @property
    def time_s(self) -> Floats:
        return self.rows[:, burst.TIME]

    @property
    def current_a(self) -> Floats:
        """As sampled, with the sensor's offset."""
        return self.rows[:, burst.CURRENT]

    @property
    def voltage_v(self) -> Floats:
        return self.rows[:, burst.VOLTAGE]

    @property
    def flux_wb(self) -> Floats:
        return self.rows[:, burst.FLUX]

    @property
    def flux_target_wb(self) -> Floats:
        """NaN outside the plan's table."""
        return self.rows[:, burst.FLUX_TARGET]

    @property
    def gap(self) -> Floats:
        """The observer's, from 1 at rest to 0 when seated. NaN outside the position law."""
        return self.rows[:, burst.GAP]

    @property
    def duration_s(self) -> float:
        return float(self.time_s[-1]) if len(self.rows) else 0.0

    @property
    def moving_s(self) -> float:
        """By when the armature had surely stopped, since the current had come most of the way to its final value."""
        current_a = self.current_a
        far = np.abs(current_a - current_a[-1:]) > 0.1 * np.abs(current_a).max(initial=0.0)
        lasting = far[2:-2] & far[:-4] & far[4:]  # unlike a spark
        return float(self.time_s[2:-2][lasting].max(initial=0.0))

    def integral(self, commanded: Floats, time_s: Floats) -> Floats:
        """The integral from 0 to each time of something that changes with each command, such as the voltage."""
        applied_s = self.rows[:, burst.APPLIED]
        before = np.concatenate(([0.0], np.cumsum(commanded[:-1] * np.diff(applied_s))))
        row = np.maximum(np.searchsorted(applied_s, time_s, side="right") - 1, 0)
        return before[row] + commanded[row] * (time_s - applied_s[row])

    def stalls(self, tick_s: float) -> tuple[int, bool]:
        """The ticks missed, and whether that spoils it for learning."""
        if len(self.rows) < 2:
            return 0, True
        missed = max(round(self.duration_s / tick_s) + 1 - len(self.rows), 0)
        steering = np.isfinite(self.flux_target_wb[:-1])
        stalled = np.diff(self.time_s) - tick_s > np.where(steering, *_SPOILING_STALL_S)
        return missed, bool(stalled.any()) or missed > _SPOILING_MISSED_SHARE * len(self.rows)

    def last(self, duration_s: float) -> slice:
        """The rows of the final stretch, at least four of them."""
        first = int(np.searchsorted(self.time_s, self.duration_s - duration_s))
        return slice(max(min(first, len(self.rows) - 4), 0), None)
