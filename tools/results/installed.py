"""How quiet `auto` is on the installed relays."""

from collections.abc import Callable

import numpy as np

from hushrelay._measure.study.conclusion import decibels
from hushrelay._measure.study.protocol import LEARNING_OPERATIONS
from hushrelay._relay.model.relay import Direction
from tools.results.lab import BREAK, MAKE, OPERATIONS, Lab, Run
from tools.results.tables import PERCENTILES, Cell, Figure, Table, count, listed, spread, tabulate

CONTACTOR = "contactor-24v"
CONTACTOR_LIMITS = (0.1, 0.3)
JUDGED = f"operations {LEARNING_OPERATIONS + 1} to {OPERATIONS}"
NAMES = {MAKE: "Making", BREAK: "Breaking"}
ALLOWANCE = 10.0**0.1  # 1 dB, by which two samples of one controller may differ

_LIMITS = {MAKE: (0.02, 0.06, 0.3), BREAK: (0.03, 0.15, 0.6)}
_DEAF_LIMITS = (0.05, 0.15, 0.6)
_MOST_STANDARD, _LEAST_IN_TIME = 0.01, 0.99
_LONG_RUN = 1000

Runs = Callable[[str], Run]


def loudness(
    runs: Runs, direction: Direction, limits: tuple[float, ...], first: int = LEARNING_OPERATIONS + 1
) -> Figure:
    def measure(name: str) -> Cell:
        own = CONTACTOR_LIMITS if limits and name == CONTACTOR else limits
        return spread(runs(name).rows(direction, first)["impact_norm"], own)

    target = limits and f"{listed(limits)}; contactor {listed(CONTACTOR_LIMITS)}"
    return Figure(NAMES[direction], measure, target or "")


def column(runs: Runs, label: str, direction: Direction, name: str) -> Figure:
    return Figure(label, lambda population: spread(runs(population).rows(direction)[name]))


def completed(runs: Runs) -> Figure:
    return Figure(
        "Completed, from the first", lambda name: count(runs(name).both(1)["completed"] == 1, least=1.0), "All"
    )


def _reliability(runs: Runs, first: int = LEARNING_OPERATIONS + 1) -> list[Figure]:
    def standard(name: str) -> Cell:
        return count(runs(name).both(first)["method"] == b"standard", most=_MOST_STANDARD)

    def in_time(name: str, direction: Direction) -> Cell:
        profile = runs(name).study.profile
        limit_s = profile.contact_limit_s if direction is MAKE else profile.release_limit_s or np.inf
        return count(runs(name).rows(direction, first)["contact_ms"] <= 1e3 * limit_s, least=_LEAST_IN_TIME)

    return [
        Figure("Standard operations", standard, f"At most {_MOST_STANDARD:.0%}"),
        Figure("Makings within `operate_s`", lambda name: in_time(name, MAKE), f"{_LEAST_IN_TIME:.0%}"),
        Figure("Breakings within `release_s`", lambda name: in_time(name, BREAK), f"{_LEAST_IN_TIME:.0%}"),
        completed(runs),
    ]


def _in_decibels(runs: Runs, direction: Direction) -> Figure:
    def measure(name: str) -> Cell:
        shares = np.percentile(runs(name).rows(direction)["impact_norm"], PERCENTILES, method="inverted_cdf")
        return Cell(" / ".join(f"{round(level):+d}" for level in decibels(shares)))

    return Figure(f"{NAMES[direction]}, dB", measure)


def quiet(lab: Lab) -> Table:
    figures = [
        *(_in_decibels(lab.run, direction) for direction in Direction),
        *(loudness(lab.run, direction, _LIMITS[direction]) for direction in Direction),
        *(column(lab.run, f"{NAMES[each]}, contacts weighted 1", each, "impact_norm_equal") for each in Direction),
        *(column(lab.run, f"{NAMES[each]}, `j_norm`", each, "j_norm") for each in Direction),
        *_reliability(lab.run),
    ]
    return tabulate(f"{lab.units()} of each type, {JUDGED}.", lab.types, figures)


def contacts(lab: Lab) -> Table:
    def standard(name: str) -> Run:
        return lab.run(name, "standard")

    figures = [
        column(runs, f"{whose}: {label}", direction, name)
        for label, direction, name in (
            ("NO closes after, ms", MAKE, "contact_ms"),
            ("NO bounces for, ms", MAKE, "bounce_ms"),
            ("released after, ms", BREAK, "contact_ms"),
            ("`parting_norm`", BREAK, "parting_norm"),
        )
        for runs, whose in ((lab.run, "Soft"), (standard, "Standard"))
    ]
    return tabulate(f"{lab.units()} of each type, {JUDGED}.", lab.types, figures)


def without_microphone(lab: Lab) -> Table:
    def runs(name: str) -> Run:
        return lab.run(name, "auto-no-sound")

    def estimate_error(name: str) -> Cell:
        rows = runs(name).rows(MAKE)
        return spread(decibels(rows["impact_estimate"]) - decibels(rows["impact_norm"]), (), (10, 50, 90))

    figures = [
        loudness(runs, MAKE, _DEAF_LIMITS),
        loudness(runs, BREAK, ()),
        Figure("Error of a making's `impact_estimate`, dB: 10th, 50th and 90th percentile", estimate_error),
        *_reliability(runs),
    ]
    return tabulate(f"`auto-no-sound` on {lab.units()} of each type, {JUDGED}.", lab.types, figures)


def endurance(lab: Lab) -> Table:
    def runs(name: str) -> Run:
        return lab.run(name, operations=_LONG_RUN)

    first = _LONG_RUN - (OPERATIONS - LEARNING_OPERATIONS) + 1
    figures = [*(loudness(runs, each, _LIMITS[each], first) for each in Direction), *_reliability(runs, first)]
    return tabulate(f"{lab.units()} of each type, operations {first} to {_LONG_RUN}.", lab.types, figures)


def reduced_hold(lab: Lab) -> Table:
    def runs(name: str) -> Run:
        return lab.run(name, hold_share=0.6)

    def breaking(name: str) -> Cell:
        before = np.percentile(lab.run(name).rows(BREAK)["impact_norm"], (50, 90))
        return spread(runs(name).rows(BREAK)["impact_norm"], tuple(ALLOWANCE * before))

    def dropped(name: str) -> Cell:
        return count(runs(name).rows(BREAK, 1)["dropped"] != 0.0, most=0.0)

    figures = [
        Figure("Dropped out while held, from the first", dropped, "None"),
        Figure("Breaking", breaking, "Median and 90th within 1 dB of the next row"),
        column(lab.run, "Breaking from the rated voltage", BREAK, "impact_norm"),
        completed(runs),
    ]
    return tabulate(f"`hold_share = 0.6` on {lab.units()} of each type, {JUDGED}.", lab.types, figures)
