"""Judges from the evidence why each landing was as loud as it was."""

import math
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from hushrelay._bringup.explain.causes import CAUSES, WHY_STANDARD
from hushrelay._bringup.explain.evidence import Evidence, gather, with_todays_models
from hushrelay._files.recording.content import Heading, RecordingFile
from hushrelay._relay.learner import WhyStandard
from hushrelay._relay.loop.faults import Fault
from hushrelay._relay.model.relay import Direction, Load
from hushrelay._relay.tutor.steadiness import (
    FEWEST_JUDGED,
    STARTING,
    Run,
    Steadiness,
    disturbances,
    in_decibels,
    level_db,
    remedies,
)

# Shares of a standard operation's loudness.
QUIET, _SOFTENED = 0.1, 0.3
# Misses with the observer, as shares of the holding current. A learned simulated relay's is about 0.001.
POOR_MISS, _GOOD_MISS, _JUMP = 0.004, 0.0025, 2.5
_SATURATED_SHARE = 0.25
_LEAST_HEADROOM = 1.1  # the supply over the rated voltage
_MOST_RESISTANCE = 1.35  # of the profile's: a coil 10 % over its rating, at 75 °C
_LEAST_TICKS = 60  # in the time that a standard making takes to its contact
_FIRST_LANDINGS = 2  # in each direction
_ROOMY_RELEASE = 1.5  # operate times. A coil at 0 V lets go more slowly than it pulls in
_ROOM_PROBLEMS = ("room noise spoiled the window", "another operation fell in the window")
HARMLESS = ("quiet", "check")
_NO_CAUSE = ("softened", "unexplained")


class Finding(NamedTuple):
    cause: str
    detail: str
    own_advice: str = ""

    @property
    def title(self) -> str:
        return CAUSES[self.cause].title

    @property
    def advice(self) -> str:
        return self.own_advice or CAUSES[self.cause].advice


@dataclass(frozen=True, eq=False)
class Verdict:
    evidence: Evidence
    findings: list[Finding]  # the likeliest cause first

    @property
    def cause(self) -> str:
        return self.findings[0].cause


class Explanation(NamedTuple):
    heading: Heading
    verdicts: list[Verdict]
    findings: list[Finding]  # of the whole recording
    about: Verdict | None  # the operation that those are about
    runs: list[Steadiness]
    omissions: list[str]  # what the file holds that could not be used


def decibels(share: float) -> str:
    return in_decibels(level_db(share))


def _fault(label: str, when: str = "") -> Finding:
    known = {fault.label: fault.explanation for fault in Fault if fault is not Fault.RIG_ERROR}
    words = known.get(label, "the rig raised an error; the service's log has it")
    return Finding(
        {Fault.NOT_SWITCHED.label: "jam", Fault.SUPPLY.label: "changed"}.get(label, "fault"), f"{label}{when}: {words}."
    )


def _miss(seen: Evidence) -> float | None:
    """Only where the model is to blame for it."""
    return seen.seen.pulled_miss if seen.seen and not (seen.facts.spoiled or seen.facts.fault) else None


def _stall(seen: Evidence) -> Iterator[Finding]:
    if seen.facts.spoiled and not seen.only_a_check:
        facts = seen.facts
        missed = f"{facts.missed_ticks} of {facts.ticks + facts.missed_ticks} ticks"
        yield Finding("stall", f"It missed {missed}, and stood still for up to {1e3 * seen.longest_stall_s:.2f} ms.")


def _saturation(seen: Evidence) -> str:
    return f"The drive was at the full supply for {seen.saturated_share:.0%} of the steered move."


def _weak_supply(heading: Heading, seen: Evidence) -> Iterator[Finding]:
    supply_v, rated_v, facts = heading.drive.supply_v, heading.profile.rated_v, seen.facts
    saturation = f" {_saturation(seen)}" if seen.steering.any() else ""
    # The voltage is never measured, so a supply that has sagged shows as a resistance that has risen.
    ohm = facts.holding_ohm or (facts.probe[0] / facts.probe[1] if facts.probe and facts.probe[1] > 0.0 else 0.0)
    if supply_v < _LEAST_HEADROOM * rated_v:
        yield Finding("supply", f"It is {supply_v:.3g} V, for a {rated_v:g} V coil.{saturation}")
    elif (share := ohm / heading.profile.model["resistance_ohm"]) > _MOST_RESISTANCE:
        yield Finding(
            "supply",
            f"The coil draws only {1.0 / share:.0%} of the current that its resistance promises, so the supply is"
            f" below the {supply_v:.3g} V in the config, or else the coil is very hot.{saturation}",
        )


def _demands(heading: Heading, seen: Evidence) -> Iterator[Finding]:
    """What the config asks for that outranks silence."""
    profile, facts = heading.profile, seen.facts
    opening, limit_s = facts.direction is Direction.BREAK, profile.release_limit_s or math.inf
    if opening and limit_s < _ROOMY_RELEASE * profile.contact_limit_s and heading.drive.least_duty >= 0.0:
        yield Finding("release", f"release_s is {1e3 * limit_s:.3g} ms, and this drive cannot reverse.")
    if profile.load is Load.DC and opening:
        yield Finding("load", "The load is dc, so the contacts part fast to cut the arc short.")
    elif facts.timing and facts.timing.problem:
        yield Finding("load", f"The load is {profile.load}, and this was not timed: {facts.timing.problem}.")


def _is_young(seen: Evidence, earlier: Sequence[Evidence]) -> bool:
    same_way = [each for each in earlier if each.facts.direction is seen.facts.direction]
    return any(each.facts.why_standard in STARTING for each in same_way[-_FIRST_LANDINGS:])


def _fresh_misfit(every: Sequence[Evidence]) -> float | None:
    misfits = [each.refit_misfit for each in every if each.refit_misfit is not None]
    return statistics.median(misfits) if misfits else None


def _model(seen: Evidence, every: Sequence[Evidence]) -> Iterator[Finding]:
    """The relay has changed if the model used to follow it, or if a fresh one foresees what this one did not."""
    earlier, miss = every[: every.index(seen)], _miss(seen)
    young = Finding("young", "This was one of its first soft landings.") if _is_young(seen, earlier) else None
    if miss is None or miss < POOR_MISS:
        yield from filter(None, [young])
        return
    misses = f"The model missed the current by {miss:.1%}, even with the observer's help"
    before = [_miss(each) for each in earlier if each.facts.direction is seen.facts.direction]
    usual = statistics.median([*filter(None, before)] or [math.inf])
    fresh = _fresh_misfit(every) or math.inf
    later = [_miss(each) for each in every[len(earlier) :] if each.facts.direction is seen.facts.direction]
    lasts = min(filter(None, later)) >= POOR_MISS  # an installed relay has an odd operation now and then
    if young and fresh < POOR_MISS:
        yield young
    elif lasts and usual < min(_GOOD_MISS, miss / _JUMP):
        yield Finding("changed", f"{misses}; earlier in this recording it missed by only {usual:.2%}.")
    elif lasts and (foreseen := seen.fresh_miss or math.inf) < miss / _JUMP:
        yield Finding("changed", f"{misses}, while one fitted to the operations before it misses by {foreseen:.2%}.")
    elif fresh < POOR_MISS:
        named = disturbances(seen.facts.parameters)
        shows = f"The traces show {named}" if named else f"A fit that has seen these operations leaves only {fresh:.2%}"
        yield Finding("disturbed", f"{misses}. {shows}.", remedies(named or ""))
    else:
        yield Finding("model", misses + (f", and a fresh fit still leaves {fresh:.1%}." if fresh < math.inf else "."))


def _troubles(heading: Heading, seen: Evidence, every: Sequence[Evidence]) -> list[Finding]:
    """What was wrong with a soft move, whatever it sounded like."""
    found = [*_stall(seen), *_weak_supply(heading, seen)]
    if (ticks := heading.profile.contact_s / heading.drive.tick_s) < _LEAST_TICKS:
        rate = f"{1e-3 / heading.drive.tick_s:.3g} kHz"
        found.append(Finding("slow_loop", f"At {rate} it gets only {ticks:.0f} ticks before the contact closes."))
    if seen.facts.method == "position":
        found += _model(seen, every)
    if seen.saturated_share > _SATURATED_SHARE and not found:  # a loop that chases a wrong model saturates too
        found.append(Finding("supply", _saturation(seen)))
    found += _demands(heading, seen)
    if seen.facts.method != "position":
        found.append(Finding("searching", f"The learner is {heading.learner}."))
    return found


def _standard(heading: Heading, seen: Evidence, every: Sequence[Evidence]) -> list[Finding]:
    why, problem = seen.facts.why_standard, seen.facts.sound.problem
    if why == WhyStandard.RETREAT:
        return _retreat(heading, seen, every)
    reason, advice = WHY_STANDARD.get(why, (f"The service gives the reason {why!r}.", ""))
    if problem and why in (WhyStandard.BASELINE, WhyStandard.DEAF):
        reason += f" This one did not count: {problem}."
    found = [Finding("standard", reason, advice)]
    if why not in (WhyStandard.LEARNER, WhyStandard.FROZEN):
        found += [*_stall(seen), *_weak_supply(heading, seen)]
    if why == WhyStandard.NO_PATH:
        found += _demands(heading, seen)
    return found


def _retreat(heading: Heading, seen: Evidence, every: Sequence[Evidence]) -> list[Finding]:
    """With what was wrong in the last soft landing, if the recording reaches back to that."""
    found = [Finding("retreat", "Soft landings in this direction had been no quieter than plain ones.")]
    same_way = [each for each in every[: every.index(seen)] if each.facts.direction is seen.facts.direction]
    for last in [each for each in same_way if each.facts.method != "standard"][-1:]:
        found += [
            each._replace(detail=f"In operation {last.facts.number}: {each.detail}")
            for each in _findings(heading, last, every)
            if each.cause not in (*HARMLESS, "retreat")
        ]
    return found


def _soft(seen: Evidence, troubles: list[Finding]) -> list[Finding]:
    sound, estimate = seen.facts.sound, seen.facts.impact_estimate
    in_room = sound.problem in _ROOM_PROBLEMS
    heard = None if sound.problem and not in_room else sound.j_norm
    by_coil = estimate if (_miss(seen) or math.inf) < POOR_MISS else None  # a poor model's estimate is worthless
    coil_is_quiet = by_coil is not None and by_coil <= QUIET
    coil = f" By the coil's signals the landing was {decibels(by_coil)}." if by_coil is not None else ""
    if heard is None:
        unheard = f"It was not heard: {sound.problem or 'there is no baseline yet'}.{coil}"
        if by_coil is None:
            return [*troubles, Finding("unheard", unheard)]
        if coil_is_quiet:
            return [Finding("quiet", unheard)]
        return troubles or [Finding("softened" if by_coil <= _SOFTENED else "unexplained", unheard)]

    level = f"The microphone heard {decibels(heard)} against a standard click."
    if heard <= QUIET:
        return [Finding("quiet", level)]
    room = heard * min(sound.background_j / sound.j, 1.0) if sound.j else 0.0
    doubt = heard * sound.doubt_j / sound.j if sound.j else 0.0
    if room > 0.5 * heard and (heard - room <= QUIET or (coil_is_quiet and heard - room - 2.0 * doubt <= QUIET)):
        return [Finding("room", f"{level} The room alone, just before the move, gave {decibels(room)}.{coil}")]
    if in_room:  # a late landing also looks like a knock, so the room is blamed last
        spoiled = f"{level} But {sound.problem}.{coil}"
        if coil_is_quiet and not troubles:
            return [Finding("room", spoiled)]
        return troubles or [Finding("unheard" if by_coil is None else "unexplained", spoiled)]
    if troubles:
        return troubles
    return [Finding("softened" if heard <= _SOFTENED else "unseen" if coil_is_quiet else "unexplained", level + coil)]


def _findings(heading: Heading, seen: Evidence, every: Sequence[Evidence]) -> list[Finding]:
    facts = seen.facts
    if facts.fault in (Fault.NOT_SWITCHED.label, Fault.SUPPLY.label):
        found = [_fault(facts.fault), *_stall(seen), *_weak_supply(heading, seen)]
        if (fresh := _fresh_misfit(every) or 0.0) >= POOR_MISS:
            doubt = f"Even a fresh fit leaves {fresh:.1%}, so the check of the armature may have been misled."
            found.append(Finding("model", doubt))
        return found
    if facts.fault:
        return [_fault(facts.fault)]
    if seen.only_a_check:
        return [Finding("check", "The coil was already as it was told to be, so it was only checked.")]
    if facts.method == "standard":
        return _standard(heading, seen, every)
    troubles = _troubles(heading, seen, every)
    if facts.fallback:
        remedy = "a standard pulse finished it" if facts.direction is Direction.MAKE else "it needed more time"
        found = [Finding("fallback", f"The armature had not arrived when the plan ended, and {remedy}."), *troubles]
    else:
        found = _soft(seen, troubles)
    if facts.retreated:
        found.append(Finding("retreat", "With this one, too many soft landings had been no quieter than plain ones."))
    return found


def _run(heading: Heading, verdicts: Sequence[Verdict]) -> Run:
    """The service's own where the file has it, so that the report agrees with the dashboard."""
    if heading.run:
        return heading.run
    run = Run()
    for facts in (each.evidence.facts for each in verdicts if not each.evidence.only_a_check):
        sound = facts.sound
        if facts.fault is None:
            heard, room_share = None if sound.problem else sound.j_norm, sound.background_j / (sound.j or math.inf)
            cause = disturbances(facts.parameters)
            run.add(facts.number, facts.direction, heard, room_share, facts.impact_estimate, facts.why_standard, cause)
    return run


def _loudest(verdicts: Sequence[Verdict], run: Steadiness) -> Verdict:
    def share(verdict: Verdict) -> float:
        facts = verdict.evidence.facts
        return (facts.impact_estimate if run.estimated else facts.sound.j_norm) or 0.0

    judged = [each for each in verdicts[-run.operations :] if each.evidence.facts.why_standard not in STARTING]
    return max(judged or verdicts, key=share)


def _one_way(heading: Heading, moves: Sequence[Verdict], run: Steadiness | None) -> tuple[list[Finding], Verdict]:
    """What one direction's moves add up to, and the one that shows it best."""
    latest = moves[-1]
    has_given_up = any(each.cause in ("jam", "fault", "standard", "retreat") for each in latest.findings)
    if run is None or run.operations < FEWEST_JUDGED or has_given_up:
        return latest.findings, latest
    if run.unsteady and heading.learner == "auto":
        loudest, shows = _loudest(moves, run), f" The loud ones' traces show {run.cause}." if run.cause else ""
        causes = [each for each in loudest.findings if each.cause not in (*HARMLESS, *_NO_CAUSE, "disturbed")]
        return [Finding("unsteady", f"{sentence(run.words)}{shows}", remedies(run.cause or "")), *causes], loudest
    if run.quiet and latest.cause in _NO_CAUSE:
        return [latest.findings[0]._replace(cause="quiet" if latest.cause == "softened" else "lapse")], latest
    if not run.quiet and latest.cause in HARMLESS and (loudest := _loudest(moves, run)).cause not in HARMLESS:
        return loudest.findings, loudest
    return latest.findings, latest


def sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:]}."


def explain(recording: RecordingFile) -> Explanation:
    """The whole is judged by each direction's run, and is quiet only if both are."""
    recording, omissions = with_todays_models(recording)
    heading, every = recording.heading, gather(recording)
    verdicts = [Verdict(seen, _findings(heading, seen, every)) for seen in every]
    run = _run(heading, verdicts)
    if heading.fault and all(seen.facts.fault != heading.fault for seen in every[-1:]):
        found = [_fault(heading.fault, ", after the last recorded operation")]
        return Explanation(heading, verdicts, found, None, run.both_ways(), omissions)
    moves = [each for each in verdicts if each.cause != "check"] or verdicts
    ways = {way: [each for each in moves if each.evidence.facts.direction is way] for way in Direction}

    def gravity(judged: tuple[list[Finding], Verdict]) -> tuple[bool, ...]:
        cause, facts = judged[0][0].cause, judged[1].evidence.facts
        loud = cause not in HARMLESS
        wrong, unsteady = loud and cause not in ("softened", "lapse"), cause == "unsteady"
        return facts.fault is not None, facts.retreated, unsteady, wrong, loud, facts.direction is Direction.MAKE

    findings, about = max(
        (_one_way(heading, own, run.steadiness(way)) for way, own in ways.items() if own), key=gravity
    )
    return Explanation(heading, verdicts, findings, about, run.both_ways(), omissions)
