"""The installed relays under load, beside a plain relay at a random phase and one with the best fixed delay."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushrelay._measure.study.arcs import Arc, stress_of
from hushrelay._measure.study.plain import PLAIN, FixedDelay, at_every_phase, best_fixed_delay
from hushrelay._relay.model.relay import Direction, Floats, Load
from tools.results.installed import CONTACTOR, JUDGED, column, completed, loudness
from tools.results.lab import BREAK, MAKE, Lab, Run
from tools.results.tables import Cell, Figure, Row, Table, at_most, listed, number, spread, tabulate

_TIMING_LIMITS_MS, _DEAF_TIMING_LIMITS_MS = (0.5, 1.0), (1.0,)  # at the 90th and 99th percentile
_TIMED_LIMITS, _REVERSED_LIMITS = (0.03, 0.10), (0.10, 0.30)
_MOST_OF_PLAIN, _LEAST_PARTING = 1.0 / 3.0, 2.0
_USUAL_ARC = Arc()
_OTHER_ARCS = {
    "As assumed": _USUAL_ARC,
    "Least voltage 14 V": Arc(least_v=14.0),
    "Least current 0.4 A": Arc(least_a=0.4),
    "Least current 0.7 A": Arc(least_a=0.7),
    "Column 10 V/mm": Arc(v_per_m=10e3),
    "Column 20 V/mm": Arc(v_per_m=20e3),
    "Thinning current 2.5 A": Arc(thinning_a=2.5),
    "Thinning current 10 A": Arc(thinning_a=10.0),
    "Striking gap 3 µm": Arc(strike_m=3e-6),
    "Striking gap 5 µm": Arc(strike_m=5e-6),
    "Striking gap 20 µm, as on rough contacts": Arc(strike_m=20e-6),
}


class Stresses(NamedTuple):
    """Each has a row for each operation: its peak current in A, and its arc's energy in J."""

    ours: Floats
    plain: Floats
    fixed_delay: Floats


class Case(NamedTuple):
    lab: Lab
    name: str
    load: Load
    learner: str = "auto"
    mains_hz: float = 50.0
    crossings: bool = True
    reversing: bool = False

    def run(self) -> Run:
        options = {"mains_hz": self.mains_hz, "crossings": self.crossings, "reversing": self.reversing}
        return self.lab.run(self.name, self.learner, load=self.load, options=options)

    def stresses(self, direction: Direction, arc: Arc = _USUAL_ARC) -> Stresses:
        passages = self.run().passages[direction]
        passages = passages if self.crossings else at_every_phase(passages)
        ours = np.array([stress_of(each, self.load, arc) for each in passages])
        return Stresses(ours, *_plain_stresses(self.lab, self.name, self.load, self.mains_hz, direction, arc))

    def mean_arcs_mj(self, arc: Arc = _USUAL_ARC) -> Floats:
        """Of a making and a breaking together, in the order of Stresses."""
        means_j = [[found[:, 1].mean() for found in self.stresses(direction, arc)] for direction in Direction]
        return 1e3 * np.sum(means_j, axis=0)

    def loud_ends(self, arc: Arc = _USUAL_ARC) -> Floats:
        """The makings' 90th percentiles: a row for each of Stresses."""
        return np.array([np.percentile(found, 90, axis=0) for found in self.stresses(MAKE, arc)])


def _plain(lab: Lab, name: str, mains_hz: float) -> Run:
    """A plain relay moves alike whatever it switches, so one run serves for every load."""
    return lab.run(name, PLAIN, load=Load.RESISTIVE, options={"mains_hz": mains_hz})


@functools.cache
def _fixed_delay(lab: Lab, name: str, load: Load, mains_hz: float, direction: Direction) -> FixedDelay:
    return best_fixed_delay(_plain(lab, name, mains_hz).passages[direction], load, _USUAL_ARC)


@functools.cache
def _plain_stresses(
    lab: Lab, name: str, load: Load, mains_hz: float, direction: Direction, arc: Arc
) -> tuple[Floats, Floats]:
    passages = _plain(lab, name, mains_hz).passages[direction]
    at_random = np.array([stress_of(each, load, arc) for each in at_every_phase(passages)])
    if load is Load.DC:
        return at_random, at_random
    delay = _fixed_delay(lab, name, load, mains_hz, direction)
    return at_random, np.array([stress_of(delay.applied_to(each), load, arc) for each in passages])


def _mean_arc(case: Case) -> Cell:
    ours, plain, fixed = case.mean_arcs_mj()
    return Cell(listed((ours, plain) if case.load is Load.DC else (ours, plain, fixed)), bool(ours <= plain))


def led(lab: Lab, learner: str = "auto", mains_hz: float = 50.0) -> Table:
    hears = learner == "auto"
    limits_ms = _TIMING_LIMITS_MS if hears else _DEAF_TIMING_LIMITS_MS

    def case(name: str) -> Case:
        return Case(lab, name, Load.LED, learner, mains_hz)

    def runs(name: str) -> Run:
        return case(name).run()

    def error(name: str, direction: Direction, of: str, limits: tuple[float, ...] = ()) -> Cell:
        return spread(np.abs(runs(name).rows(direction)[of]), limits, (90, 99))

    def fixed_error(name: str) -> Cell:
        times_ms = np.array([1e3 * each.switched_s for each in _plain(lab, name, mains_hz).passages[MAKE]])
        return spread(np.abs(times_ms - np.median(times_ms)), (), (90, 99))

    def loud_end(name: str, which: int, scale: float) -> Cell:
        ours, plain, fixed = found = scale * case(name).loud_ends()[:, which]
        return Cell(listed(found), bool(ours <= _MOST_OF_PLAIN * plain and ours < fixed) if hears else None)

    def rising(name: str) -> Cell:
        share = float(np.mean(np.cos(np.radians(runs(name).rows(MAKE)["phase_deg"])) > 0.0))
        return Cell(f"{share:.0%}", 0.4 <= share <= 0.6)

    def longest_wait(name: str) -> Cell:
        return at_most(np.nan_to_num(runs(name).both(1)["waited_ms"]).max(), 1e3 / (mains_hz - 0.1))

    beats = "A third of plain, and under the fixed delay" * hears
    figures = [
        Figure(
            "Closing, from its aim, ms: 90th / 99th",
            lambda name: error(name, MAKE, "timing_error_ms", limits_ms),
            listed(limits_ms),
        ),
        Figure("The same, against the true mains", lambda name: error(name, MAKE, "phase_error_ms")),
        Figure("The same, with the fixed delay", fixed_error),
        Figure("Parting, from its aim", lambda name: error(name, BREAK, "timing_error_ms")),
        loudness(runs, MAKE, _TIMED_LIMITS if hears else ()),
        loudness(runs, BREAK, ()),
        Figure("Peak current at the 90th, A: ours / plain / fixed delay", lambda name: loud_end(name, 0, 1.0), beats),
        Figure("A making's arc at the 90th, mJ: likewise", lambda name: loud_end(name, 1, 1e3), beats),
        Figure("Mean arc of a cycle, mJ: likewise", lambda name: _mean_arc(case(name)), "At most plain"),
        Figure("Closings on the rising voltage", rising, "40% to 60%"),
        Figure("Longest wait, ms", longest_wait, "One period"),
        completed(runs),
    ]
    caption = f"`{learner}` with an LED load at {mains_hz:g} Hz, on {lab.units()} of each type, {JUDGED}."
    return tabulate(caption, lab.types, figures)


def reversing(lab: Lab) -> Table:
    def case(name: str) -> Case:
        return Case(lab, name, Load.DC, reversing=True)

    def runs(name: str) -> Run:
        return case(name).run()

    def parting(name: str) -> Cell:
        speeds = np.percentile(np.nan_to_num(runs(name).rows(BREAK)["parting_norm"]), (50, 10))
        return Cell(listed(speeds), bool(speeds[0] >= _LEAST_PARTING))

    figures = [
        Figure("`parting_norm`: median / 10th percentile", parting, f"A median of {_LEAST_PARTING:g}"),
        loudness(runs, BREAK, _REVERSED_LIMITS),
        loudness(runs, MAKE, ()),
        column(runs, "It has released after, ms", BREAK, "contact_ms"),
        Figure("Mean arc of a cycle, mJ: ours / plain", lambda name: _mean_arc(case(name)), "At most plain"),
        completed(runs),
    ]
    return tabulate(f"A DC load and a reversing drive, on {lab.units()} of each type, {JUDGED}.", lab.types, figures)


def _every_load(lab: Lab) -> Iterator[Case]:
    """Each load with crossings and without. The types take turns, since every pairing would take much longer."""
    names = [name for name in lab.types if name != CONTACTOR]
    turns = itertools.cycle([*names, names[0]])  # in twos, one type would always be the one with crossings
    for load, crossings in itertools.product((Load.LED, Load.RESISTIVE, Load.MOTOR, Load.TRANSFORMER), (True, False)):
        yield Case(lab, next(turns), load, crossings=crossings)
    yield Case(lab, next(turns), Load.DC)


def loads(lab: Lab) -> Table:
    rows = []
    for case in _every_load(lab):
        timed = "" if case.load is Load.DC else ", timed" if case.crossings else ", without crossings"
        peaks = Cell(listed(case.loud_ends()[: 2 if case.load is Load.DC else 3, 0]))
        impacts = [spread(case.run().rows(direction)["impact_norm"], (), (50, 90)) for direction in Direction]
        rows.append(Row(f"`{case.load}`{timed}, on `{case.name}`", "", [_mean_arc(case), peaks, *impacts]))
    caption = f"{lab.units()} in each row, {JUDGED}. The target is a mean arc no greater than the plain relay's."
    columns = ("Mean arc of a cycle, mJ: ours / plain / fixed delay", "Peak current at the 90th, A: likewise")
    return Table(caption, (*columns, "Making", "Breaking"), rows)


def arc_assumptions(lab: Lab) -> Table:
    rows = []
    for label, arc in _OTHER_ARCS.items():
        ends = np.array([Case(lab, name, Load.LED).loud_ends(arc)[:, 1] for name in lab.types])
        means = np.array([case.mean_arcs_mj(arc) for case in _every_load(lab)])
        ratios = (ends[:, 0] / ends[:, 1], ends[:, 0] / ends[:, 2], means[:, 0] / means[:, 1])
        rows.append(Row(label, "", [Cell(f"{number(each.min())} to {number(each.max())}") for each in ratios]))
    columns = ("LED making's arc at the 90th, over plain", "Over the fixed delay", "Every load's mean arc, over plain")
    return Table(f"The least and the most over the types and loads above, each on {lab.units()}.", columns, rows)
