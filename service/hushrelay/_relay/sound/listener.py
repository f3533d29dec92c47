"""Cuts an operation's window out of what an ear heard, and judges whether the room left it alone."""

import statistics
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hushrelay._relay.actuator.operation import Operation
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.loop.rig import DeafError, Ear, Sound
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._relay.sound.cost import WINDOW_S, block_powers, cost, cut, onset_s

_BEFORE_S = 0.04
_AFTER_S = 0.015
_BLOCK_S = 0.005
_LATENCY_VOTES = 5
_LATENCY_MARGIN_S = 0.003
_LATENCY_AGREEMENT_S = 0.008  # a click that is any earlier starts before its window
_MOST_LEAD_SHARE = 1.0 / 6.0  # of the longest latency: a sound server that works ahead makes sound seem early
# Room noise spoils a window once it is this many times the usual background, and no longer small beside the click.
_KNOCK_OVER_BACKGROUND = 4.0
_KNOCK_SHARE = 0.25
_EARLY_SHARE = 0.6  # of the window, in which a click starts
_CLICK_OVER_FLOOR = 2.0
_CLICK_LEAST_SHARE = 0.25  # of the loudest block in or about the window; less may be the ringing of that


class EarlyPeak(NamedTuple):
    """The loudest block where a click belongs, and the median block in and about the window, each as a window's J."""

    peak_j: float
    floor_j: float
    stands_out: bool


@dataclass(frozen=True, kw_only=True)
class Hearing:
    sound: Sound | None = None  # the window; None when the ear was deaf
    j: float | None = None
    background_j: float = 0.0  # what the room alone would put into the window
    doubt_j: float = 0.0  # how far that may be off
    click: EarlyPeak | None = None
    latency_moved: bool = False
    deaf: bool = False  # the ear itself gave nothing
    problem: str | None = None  # why `j` must teach nothing
    latencies_s: tuple[float, ...] | None = None  # the listener's latest measurements, if it listened


def shows_latency(operation: Operation) -> bool:
    """A standard making is loud, and its time is known."""
    return operation.plan.is_standard and operation.plan.direction is Direction.MAKE and not operation.fallback


class Listener:
    """Listens to one relay. The ear's latency is unknown, so loud clicks are used to measure it."""

    def __init__(self, ear: Ear, profile: Profile) -> None:
        self._ear = ear
        self._contact_s = profile.contact_s
        self._least_window_s = self.window_s = WINDOW_S + 0.015 * max(profile.time_scale - 1.0, 0.0)
        self._windows_s = deque([self.window_s], maxlen=2)  # of either direction
        self.latencies_s: deque[float] = deque(maxlen=_LATENCY_VOTES)
        self._background_powers: deque[float] = deque(maxlen=15)

    @property
    def span_s(self) -> float:
        """How long after an operation's start the room should stay quiet."""
        return max(self._windows_s) + _AFTER_S

    @property
    def latency_s(self) -> float | None:
        return statistics.median_low(self.latencies_s) if self.latencies_s else None

    def start_from(self, latencies_s: Iterable[float]) -> None:
        self.latencies_s = deque(latencies_s, maxlen=_LATENCY_VOTES)

    def hear(self, operation: Operation, *, hint_s: float | None = None, afresh: bool = False) -> Hearing:
        """Wait for the operation's sound."""
        if operation.fault not in (Fault.NONE, Fault.NOT_SWITCHED):
            return Hearing(problem="the coil had a fault")
        trace, click_after_s = operation.trace, self._contact_s if shows_latency(operation) else None
        hearing = self.hear_at(
            trace.start_s, moving_s=trace.moving_s, click_after_s=click_after_s, hint_s=hint_s, afresh=afresh
        )
        return replace(hearing, latencies_s=tuple(self.latencies_s))

    def hear_at(
        self,
        start_s: float,
        *,
        moving_s: float = 0.0,
        click_after_s: float | None = None,
        hint_s: float | None = None,
        afresh: bool = False,
    ) -> Hearing:
        """Hear the operation that started at `start_s`, and whose armature had stopped `moving_s` later.

        `click_after_s` says that it was loud, and about when. `hint_s` is another relay's latency, which tells this
        one's click from that one's when they switch together. With `afresh`, this click alone sets the latency.
        """
        self.window_s = max(self._least_window_s, min(moving_s / _EARLY_SHARE, moving_s + WINDOW_S))
        self._windows_s.append(self.window_s)
        span_s = self.window_s + _AFTER_S
        latency_s = earliest_s = latest_s = self.latency_s or 0.0
        if click_after_s is not None:
            earliest_s = min(latency_s, -_MOST_LEAD_SHARE * self._ear.max_latency_s)
            latest_s = max(latency_s, self._ear.max_latency_s)
        duration_s = _BEFORE_S + latest_s - earliest_s + span_s
        try:
            sound = self._ear.listen(start_s + earliest_s - _BEFORE_S, duration_s)
        except DeafError as error:
            return Hearing(problem=str(error), deaf=True)
        if not np.all(np.isfinite(sound.samples)) or len(sound.samples) < 0.99 * duration_s * sound.rate_hz:
            return Hearing(problem="the recording is incomplete")

        problem, moved = None, False
        if click_after_s is not None:
            known_s = latency_s if self.latencies_s else hint_s
            shift_s = click_after_s + _LATENCY_MARGIN_S - earliest_s  # from a latency to a place in the search
            search = cut(sound, _BEFORE_S, latest_s - earliest_s + 3.0 * click_after_s)
            onset = onset_s(search, None if known_s is None else known_s + shift_s)
            if onset is None:
                problem = "no click stands out from the background"
            else:
                found_s = onset - shift_s
                moved = abs(found_s - latency_s) > _LATENCY_AGREEMENT_S
                if afresh:
                    self.latencies_s.clear()
                previous_s = self.latencies_s[-1] if self.latencies_s else found_s
                self.latencies_s.append(found_s)
                if max(abs(found_s - previous_s), abs(found_s - (self.latency_s or 0.0))) > _LATENCY_AGREEMENT_S:
                    problem = "the click came at another time than before"
                latency_s = min(max(self.latency_s or 0.0, earliest_s), latest_s)
        hearing = self._judge(cut(sound, latency_s - earliest_s, _BEFORE_S + span_s), moving_s, problem)
        return replace(hearing, latency_moved=moved)

    def _judge(self, sound: Sound, moving_s: float, problem: str | None) -> Hearing:
        window = cut(sound, _BEFORE_S, self.window_s)
        j = cost(window)
        powers, _ = block_powers(sound, _BLOCK_S)
        blocks_j = powers * self.window_s
        before_j, early_j, late_j = np.split(
            blocks_j,
            (round(_BEFORE_S / _BLOCK_S), round((_BEFORE_S + max(_EARLY_SHARE * self.window_s, moving_s)) / _BLOCK_S)),
        )
        after_j = blocks_j[-round(_AFTER_S / _BLOCK_S) :]
        background_j = float(before_j.mean())
        self._background_powers.append(background_j / self.window_s)
        backgrounds_j = self.window_s * np.array(self._background_powers)
        usual_j = statistics.median_low(backgrounds_j)

        # A click only dies away, so anything that swells late in the window, or outlasts it, is the room's.
        swell_j = float(np.max(late_j - np.minimum.accumulate(late_j)))
        intruder_j = max(background_j, float(after_j.mean()), 0.5 * swell_j)
        if intruder_j > _KNOCK_OVER_BACKGROUND * usual_j and intruder_j > _KNOCK_SHARE * (j - background_j):
            problem = problem or "room noise spoiled the window"
        peak_j, floor_j = float(early_j.max()), float(np.median(blocks_j))
        stands_out = peak_j > max(_CLICK_OVER_FLOOR * floor_j, _CLICK_LEAST_SHARE * float(blocks_j.max()))
        return Hearing(
            sound=window,
            j=j,
            background_j=background_j,
            # A room that knocked lately may have done so unseen, right under the click.
            doubt_j=0.5 * float(max(np.std(np.concatenate((before_j, after_j))), np.std(backgrounds_j))),
            click=EarlyPeak(peak_j, floor_j, stands_out),
            problem=problem,
        )
