"""Chooses among the ways to make a move, and gives the plan for the best."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation.knowledge import Knowledge
from hushrelay._relay.auto.estimation.landing import Travel
from hushrelay._relay.auto.estimation.spread import Scatter
from hushrelay._relay.auto.planning.path import FLUX, GAP, SPEED, Planned, plan_path
from hushrelay._relay.auto.planning.problems import Option, Problems, Wanted
from hushrelay._relay.auto.planning.steering import breaking_table, making_table
from hushrelay._relay.loop.laws import BRAKING_LAW, POSITION_LAW
from hushrelay._relay.loop.plan import Intent, Lead, Plan
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Direction, Profile

_STALLED_COSTS = 2.0  # times a good cost: a search that ends above this may have stalled


class _Choice(NamedTuple):
    cost: float  # with its penalty, and without what the contacts ask for
    option: Option
    planned: Planned


def _step_lead(known: Knowledge, making: bool, voltage_v: float) -> Lead | None:
    """After a step of the voltage, from the free runs of a cold and a hot coil."""
    ohms = (known.cold_ohm, known.hot_ohm)
    cold_s, hot_s = (known.no_s(known.step(making, voltage_v, ohm), making) for ohm in ohms)
    if not (cold_s and hot_s):
        return None
    power = float(np.log(hot_s / cold_s) / np.log(ohms[1] / ohms[0]))
    return Lead(cold_s, ohms[0], power)


class Planner:
    def __init__(self, profile: Profile, drive: Drive) -> None:
        self._profile = profile
        self._drive = drive
        self._last: dict[tuple[Wanted, int], Planned] = {}  # by the option's place among its kind
        self.release_warning: str | None = None

    def plan(self, known: Knowledge, wanted: Wanted, scatter: Scatter) -> Plan | None:
        """None if no path beats a standard operation."""
        problems = Problems(self._profile, self._drive, known, wanted, scatter)
        if wanted.direction is Direction.MAKE:
            choice = self._choose(known, wanted, problems.makings())
        else:
            choice = self._choose_breaking(known, wanted, problems)
        return self._plan_of(known, wanted, choice) if choice.cost < tuning.WORST_COST else None

    def _choose(self, known: Knowledge, wanted: Wanted, options: Iterator[Option]) -> _Choice:
        found: list[_Choice] = []
        for index, option in enumerate(options):
            if not found or option.penalty < found[0].cost:
                good_enough, last = (
                    _STALLED_COSTS * tuning.GOOD_COST + option.required_cost,
                    self._last.get((wanted, index)),
                )
                planned = plan_path(known.unit, option.problem, known.scales.flux_wb, good_enough, last)
                self._last[wanted, index] = planned
                found.append(_Choice(planned.cost + option.penalty - option.required_cost, option, planned))
                found.sort(key=lambda each: each.cost)
            if found[0].cost < tuning.GOOD_COST:
                break
        return found[0]

    def _choose_breaking(self, known: Knowledge, wanted: Wanted, problems: Problems) -> _Choice:
        """A release time that cannot be met is given up, since being loud would not meet it either."""
        limit_s, self.release_warning = self._profile.release_limit_s, None
        if limit_s is not None:
            asked, soonest_s = f"release_s of {1e3 * limit_s:.3g} ms", problems.soonest_release_s()
            if soonest_s > limit_s:
                why = "even with the supply reversed" if self._drive.least_duty else "with a drive that cannot reverse"
                self.release_warning = (
                    f"cannot meet its {asked}: {why}, it needs about {1e3 * soonest_s:.3g} ms. It opens softly instead"
                )
            else:
                choice = self._choose(known, wanted, problems.breakings(limit_s))
                if choice.cost > tuning.LOUD_RELEASE_COST:
                    self.release_warning = f"opens loudly to meet its {asked}: remove that key, or allow more time"
                return choice
        return self._choose(known, wanted, problems.breakings(None))

    def _plan_of(self, known: Knowledge, wanted: Wanted, choice: _Choice) -> Plan | None:
        scales, tick_s, unit, making = known.scales, self._drive.tick_s, known.unit, wanted.direction is Direction.MAKE
        problem, path = choice.option.problem, choice.planned.path
        detuning = 1.0 if known.tried else tuning.UNTRIED_DETUNING
        detuning += (tick_s / (tuning.SLOW_TICK_TIME * scales.time_s)) ** 2
        table = (making_table if making else breaking_table)(unit, problem, path, scales, detuning)
        if len(table) < 2:
            return None
        observer_rad = tuning.OBSERVER_RAD[wanted.direction] if known.tried else tuning.UNTRIED_OBSERVER_RAD
        no_s = known.no_s(
            Travel(np.arange(len(path), dtype=float) * problem.step_s, *path[:, (GAP, SPEED, FLUX)].T), making
        )
        planned_cost = choice.planned.cost + choice.option.penalty
        errors = p.drive_errors(known.values, scales)
        return Plan(
            direction=wanted.direction,
            method="position",
            model=self._profile.model,
            law=POSITION_LAW if making else BRAKING_LAW,
            table=table,
            table_step_s=problem.step_s,
            unit=unit,
            observer_rad_s=min(observer_rad / scales.time_s, tuning.OBSERVER_RAD_PER_TICK / tick_s),
            current_offset_a=errors.current_offset_a,
            voltage_offset_v=errors.voltage_offset_v,
            switch_ohm_per_v=errors.switch_ohm_per_v,
            release_v=choice.option.release_v,
            lead=Lead(no_s) if making and no_s else _step_lead(known, making, choice.option.release_v),
            intent=Intent(wanted.audible, planned_cost),
            parameters={
                "contact_gap": problem.gaps.contact,
                "contact_doubt": problem.gaps.contact_sigma,
                "start_gap": problem.start.gap,
                "audible": float(wanted.audible),
                "early": float(wanted.early),
                "planned_cost": planned_cost,
                "holding_flux_wb": scales.flux_wb,
                "coercive_a": float(unit.loop_a.sum()),
                "eddy_a_per_v": float(unit.eddy_a_per_v + np.sum(unit.lag_a_per_wb / unit.lag_per_s)),
            },
        )
