"""Says what a move must do, from the model, the data sheet, the load and the drive."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hushrelay._relay.actuator.mains import MAINS_LOADS
from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation.knowledge import Knowledge
from hushrelay._relay.auto.estimation.landing import CONTACT_WEIGHT, Arrival, Travel
from hushrelay._relay.auto.estimation.spread import Scatter
from hushrelay._relay.auto.planning.path import DriveRange, Gaps, Problem, Start, Wishes
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Direction, Load, Profile

_PAST_SEAT_SIGMAS, _PAST_REST_SIGMAS, _PAST_NC_SIGMAS = 2.5, 0.5, 1.5  # where a path aims, beyond each place
_LEAST_OVERTRAVEL_LEFT = 0.4  # at a making's deadline
_WHOLE_SUPPLY_SHARE = 0.99
_BEFORE_LEAVING = 1.06  # of the flux at which the armature leaves its seat
_BEFORE_NC = 0.2  # the least way in which braking is worth a try


class Wanted(NamedTuple):
    direction: Direction
    audible: bool = False  # a making seats just fast enough for a microphone to time it
    early: bool = False  # a breaking is braked from the seat on, if it can be
    timed: bool = False  # the mains' zero crossings are at hand


class Option(NamedTuple):
    """One way to make a move."""

    problem: Problem
    penalty: float = 0.0  # what it gives up, as a cost
    required_cost: float = 0.0  # the part of its cost that the contacts' life asks for
    release_v: float = 0.0


def _when(travel: Travel, gap: float, heading: float) -> float:
    return next((time_s for time_s, _ in travel.crossings(gap, heading)), 0.5 * float(travel.time_s[-1]))


def _gaps(known: Knowledge, direction: Direction, scatter: Scatter) -> Gaps:
    making = direction is Direction.MAKE
    contact = known.no if making else known.nc
    least_sigma = tuning.SEAT_SIGMA if making else tuning.REST_SIGMA
    stop_sigma = math.hypot(least_sigma, tuning.SCATTER_SIGMAS[direction] * scatter.at_stop)
    return Gaps(
        contact=contact.gap,
        contact_sigma=math.hypot(contact.sigma, scatter.at_contact),
        pickup=known.nc.gap,
        parting=known.no.gap,
        end=-_PAST_SEAT_SIGMAS * stop_sigma if making else 1.0 + _PAST_REST_SIGMAS * stop_sigma,
        stop_sigma=stop_sigma,
    )


class Problems:
    def __init__(self, profile: Profile, drive: Drive, known: Knowledge, wanted: Wanted, scatter: Scatter) -> None:
        self._profile = profile
        self._known = known
        self._wanted = wanted
        self._making = wanted.direction is Direction.MAKE
        self._usual = known.standard_travel(self._making)
        self._standard: Arrival = known.landing(self._usual, self._making)
        self._speed = math.sqrt(known.energy_of(self._standard))
        self._supply_v = min(drive.supply_v, tuning.MOST_OVERDRIVE * profile.rated_v)
        self._reversed_v = tuning.REVERSE_SHARE[wanted.direction] * drive.least_duty * self._supply_v
        self._effort_per_v = math.sqrt(tuning.EFFORT_COST / tuning.STEPS_PER_TIME) / known.scales.voltage_v
        self._gaps = _gaps(known, wanted.direction, scatter)
        self._drive = DriveRange(
            least_v=self._reversed_v,
            most_v=tuning.SUPPLY_SHARE * self._supply_v,
            cold_ohm=known.cold_ohm,
            hot_ohm=known.hot_ohm,
            drop_reserve=tuning.DROP_RESERVE[wanted.direction],
        )

    def _problem(self, start: Start, drive: DriveRange, wishes: Wishes, deadline_s: float, after: float) -> Problem:
        """The path ends `after` units of time past the deadline."""
        time_s = self._known.scales.time_s
        step_s = time_s / tuning.STEPS_PER_TIME
        return Problem(
            heading=-1.0 if self._making else 1.0,
            step_s=step_s,
            steps=round((deadline_s + after * time_s) / step_s),
            deadline_step=int(deadline_s / step_s) - 1,
            start=start,
            drive=drive,
            gaps=self._gaps,
            wishes=wishes,
        )

    def _no_speed(self, sigma: float) -> float:
        load = self._profile.load
        if load is Load.NONE:
            return tuning.NO_SPEED * self._speed
        if load in MAINS_LOADS and self._wanted.timed:
            return float(np.clip(sigma / tuning.TIMED_SIGMA_S, *np.multiply(tuning.TIMED_SPEEDS, self._speed)))
        return tuning.BRISK_SHARE * self._standard.contact_speed

    def makings(self) -> Iterator[Option]:
        """A relay that is slow for its data sheet loses its margins, and then is late."""
        known = self._known
        fastest = known.step(True, self._drive.most_v, known.hot_ohm)
        limit_s = tuning.DEADLINE_SHARE[self._wanted.direction] * self._profile.contact_limit_s
        limit_s = min(limit_s, tuning.LONGEST_MAKING_TIME * known.scales.time_s)
        sigma = self._gaps.contact_sigma
        no_speed = self._no_speed(sigma)
        seat_speed = tuning.AUDIBLE_SEAT_SPEED if self._wanted.audible else tuning.SEAT_SPEED
        stretch = min(math.sqrt(self._gaps.stop_sigma / tuning.SEAT_SIGMA), tuning.MOST_SEATING_STRETCH)
        start = Start(1.0, 0.0, float(fastest.flux_wb[0]))
        for index, (sigmas, slack, penalty) in enumerate(tuning.MAKING_MARGINS):
            deadline_gap = max(known.no.gap - sigmas * sigma, _LEAST_OVERTRAVEL_LEFT * known.no.gap)
            deadline_s = max(limit_s, slack * _when(fastest, deadline_gap, -1.0))
            drive = self._drive._replace(most_v=_WHOLE_SUPPLY_SHARE * self._supply_v) if index else self._drive
            wishes = Wishes(
                standard_energy=self._speed**2,
                effort_per_v=self._effort_per_v,
                deadline_gap=deadline_gap,
                least_speed=seat_speed * self._speed,
                contact_speed=no_speed,
                run_up=0.0 if self._profile.load is Load.NONE else tuning.RUN_UP,
                follow_through=tuning.FOLLOW_THROUGH * known.no.gap,
                pickup_weight=tuning.PICKUP_WEIGHT,
            )
            problem = self._problem(start, drive, wishes, deadline_s, tuning.SEATING_TIME * stretch)
            yield Option(problem, penalty, CONTACT_WEIGHT * (no_speed / self._speed) ** 2)

    def soonest_release_s(self) -> float:
        """Of a cold coil, with all that the drive can do."""
        return _when(self._known.step(False, self._reversed_v, self._known.cold_ohm), self._known.nc.gap, 1.0)

    def breakings(self, limit_s: float | None) -> Iterator[Option]:
        """The coil is released until the path starts.

        That is best once NO has parted, unbraked. If the armature is then too fast to catch, it is just before it
        leaves its seat; and if the release time is short, it is nearer NC, or the supply is reversed.
        """
        known = self._known
        usual = self._usual
        reverses = self._reversed_v < 0.0
        no, nc = known.no, known.nc
        standard_speed = self._standard.parting_speed
        if reverses and self._profile.load is Load.DC:
            yield self._reversed(limit_s, tuning.REVERSED_PARTING_SHARE * standard_speed)
            return
        slowest = known.step(False, 0.0, known.cold_ohm)
        if (
            reverses
            and limit_s is not None
            and _when(slowest, self._nc_passed_gap, 1.0) > tuning.DEADLINE_SHARE[self._wanted.direction] * limit_s
        ):
            yield self._reversed(limit_s, standard_speed)
            return
        # An armature may swing on its springs about NO. It is only clear once it is past the farthest such swing.
        swings = usual.gap[(usual.speed_per_s < 0.0) & (usual.gap < 0.5 * (no.gap + nc.gap))]
        starts = [usual.gap > swings.max(initial=no.gap) + tuning.CLEAR_OF_NO, self._about_to_leave(usual)]
        starts = starts[::-1] if self._wanted.early else starts
        parting_speed = standard_speed * (tuning.BARE_PARTING_SHARE if self._profile.load is Load.NONE else 1.0)
        for start in starts:
            option = self._breaking(usual, slowest, start, limit_s, parting_speed)
            unbraked = self._wanted.early and option.problem.start.gap > no.gap
            yield option._replace(penalty=tuning.UNBRAKED_COST * unbraked)
        if limit_s is not None and reverses:
            yield self._reversed(limit_s, standard_speed)
        elif limit_s is not None:
            yield self._breaking(usual, slowest, usual.gap > nc.gap - _BEFORE_NC, limit_s, 0.0)
            yield self._breaking(usual, slowest, usual.gap > nc.gap, limit_s, 0.0)

    @property
    def _nc_passed_gap(self) -> float:
        nc = self._known.nc
        return min(nc.gap + _PAST_NC_SIGMAS * nc.sigma, 0.5 + 0.5 * nc.gap)

    @staticmethod
    def _about_to_leave(travel: Travel) -> np.ndarray:
        leaving_wb = _BEFORE_LEAVING * travel.flux_wb[np.argmax(travel.gap > 0.0)]
        return np.asarray((travel.flux_wb <= leaving_wb) & (travel.flux_wb < travel.flux_wb[0]))

    def _reversed(self, limit_s: float | None, parting_speed: float) -> Option:
        travel = self._known.step(False, self._reversed_v, self._known.cold_ohm)
        option = self._breaking(travel, travel, self._about_to_leave(travel), limit_s, parting_speed)
        return option._replace(release_v=self._reversed_v)

    def _breaking(
        self, usual: Travel, slowest: Travel, start: np.ndarray, limit_s: float | None, parting_speed: float
    ) -> Option:
        known = self._known
        row = int(np.argmax(start))
        gap, flux_wb = float(usual.gap[row]), float(usual.flux_wb[row])
        waiting_s = float(slowest.time_s[np.argmax(slowest.flux_wb <= flux_wb)])
        soonest_s = max(_when(slowest, self._nc_passed_gap, 1.0) - waiting_s, 0.0)
        deadline_s = soonest_s + tuning.BREAKING_DELAY_TIME * known.scales.time_s
        if limit_s is not None:
            deadline_s = min(
                max(tuning.DEADLINE_SHARE[self._wanted.direction] * limit_s - waiting_s, soonest_s), deadline_s
            )
        # The seat is left at the release voltage.
        drive = self._drive if gap > 0.0 or usual is slowest else self._drive._replace(least_v=0.0)
        wishes = Wishes(
            standard_energy=self._speed**2,
            effort_per_v=self._effort_per_v,
            deadline_gap=self._nc_passed_gap,
            least_speed=tuning.REST_SPEED * self._speed,
            contact_speed=tuning.NC_SPEED * self._speed,
            parting_speed=parting_speed if gap < known.no.gap else 0.0,
        )
        state = Start(gap, float(usual.speed_per_s[row]), flux_wb)
        deadline_s = deadline_s if gap < known.nc.gap else 0.0
        return Option(self._problem(state, drive, wishes, deadline_s, tuning.RESTING_TIME))
