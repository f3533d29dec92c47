"""Notices when the makings' windows have lost their clicks, as after a change in the ear's latency.

An empty window would pass for a perfect landing, and a learner would steer by it.
"""

from dataclasses import replace

from hushrelay._relay.sound.listener import Hearing

MISSING = "the click is missing from its window"

_KEPT_CLICKS = 8
_LEAST_CLICKS = 5
_EXPECTED_OVER_FLOOR = 10.0  # a fainter click may vanish in the room's noise
_MISSING_SHARE = 0.5  # of the usual click
_FIRST_PATIENCE = 3  # missing clicks in a row
_PATIENCE_GROWTH = 10  # a microphone that no longer hears the relay must not make it loud for good


class ClickWatch:
    def __init__(self, peaks_j: dict[str, list[float]] | None = None) -> None:
        self.peaks_j = peaks_j or {}  # of the latest makings, by method
        self._misses = 0
        self._patience = _FIRST_PATIENCE

    @property
    def needs_loud_click(self) -> bool:
        return self._misses >= self._patience

    def note_soft_click(self, method: str, hearing: Hearing) -> None:
        if hearing.click is None:
            return
        peaks_j, click = self.peaks_j.get(method, []), hearing.click
        # The second faintest, since knocks can pose as most of the others.
        usual_j = sorted(peaks_j)[1] if len(peaks_j) >= _LEAST_CLICKS else 0.0
        expected = usual_j > _EXPECTED_OVER_FLOOR * click.floor_j
        if expected and not click.stands_out and click.peak_j - click.floor_j < _MISSING_SHARE * usual_j:
            self._misses += 1
            return
        self._misses = 0
        if expected and click.stands_out:
            self._patience = _FIRST_PATIENCE
        if not hearing.problem:
            self.peaks_j = self.peaks_j | {method: [*peaks_j, click.peak_j][-_KEPT_CLICKS:]}

    def note_loud_click(self, hearing: Hearing) -> None:
        if self.needs_loud_click:
            self._patience *= _PATIENCE_GROWTH
        if not hearing.problem:
            self._misses = 0
            if not hearing.latency_moved:  # the windows were right, so the soft clicks have really got quieter
                self.peaks_j = {}

    def screened(self, hearing: Hearing) -> Hearing:
        return replace(hearing, problem=MISSING) if self._misses and hearing.j is not None else hearing
