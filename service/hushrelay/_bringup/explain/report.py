"""An explanation in words, as data for a program, and as one page that needs nothing else."""

import re
from collections.abc import Callable, Iterable, Iterator
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hushrelay._bringup.explain.evidence import Evidence
from hushrelay._bringup.explain.figures import operation_figures, overviews
from hushrelay._bringup.explain.verdict import HARMLESS, POOR_MISS, Explanation, Finding, Verdict, decibels, sentence
from hushrelay._files import page
from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.model.relay import Direction, Load
from hushrelay._relay.tutor.steadiness import NOUNS

_LEAST_AUDIO_HZ, _MOST_AUDIO_HZ = 4000.0, 384_000.0
_OCCASIONS = {"request": "on request", "fault": "after a fault", "retreat": "after a retreat"}
_STYLE = """
h1 { overflow-wrap: anywhere } summary { cursor: pointer; font-weight: 600; padding: .4rem 0 }
details { border-bottom: 1px solid #dbe1e7 } dt { font-weight: 600 } dd { margin: 0 0 .5rem; color: #46525e }
.verdict { margin: 1rem 0; padding: .8rem 1.1rem; border-left: 6px solid #c2610a; background: #fdf3e9 }
.verdict.quiet { border-color: #138a4e; background: #ebf7f0 } .verdict h2 { margin: 0 } .verdict p { color: inherit }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(22rem, 100%), 1fr)); margin: .6rem 0 }
.plots img { max-width: 28rem }
.level { font-size: 1.1rem } summary span { font-weight: 400 } audio { max-width: 100% }
@media (max-width: 40rem) { body { margin-top: 1rem } h1 { font-size: 1.3rem } .verdict h2 { font-size: 1.2rem } }
"""
_GUIDE = {
    "Armature": "The iron plate that the coil pulls in. It moves the contacts, and its landing is the click.",
    "Typical, loud end": "Half of the recent operations are louder than the typical one, and one in ten reaches the"
    " loud end. The plain clicks that learning begins with are left out.",
    "Loudness": "A click's energy against a standard click's, which is plain on or off. −10 dB is a tenth, and counts"
    " as quiet. “By the coil” is an estimate of the impact from the current, which needs no microphone. It"
    " tends to be too low, most of all for an opening.",
    "Model, running freely": "The model is given the voltage and nothing else. That is the hard test, and a fair one"
    " for a standard operation. A soft move balances the armature by feedback, so there even a good model drifts off.",
    "Model, pulled along": "An observer keeps moving the model's armature to match the measured current, and the"
    " resistance, starting flux and springs are trimmed for this operation. That flatters the model, so a miss of"
    f" {POOR_MISS:.1%} is already poor. Misses are rms, as shares of the holding current.",
    "Position": "No sensor measures it: both estimates come from the current, and are only as good as the model. In a"
    " soft landing the line flattens out as it arrives. A plan ends a little past the stop, on purpose.",
    "Saturated": "The loop wanted the whole supply or more, and so could not steer. A little of that is normal.",
    "Stall": "The loop did not run, and the voltage stayed as it was. Those under 0.2 ms are normal.",
}


def _name(seen: Evidence) -> str:
    return NOUNS[seen.facts.direction]


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def _origin(found: Explanation) -> str:
    heading = found.heading
    load = "" if heading.profile.load is Load.NONE else f" and the load {heading.profile.load}"
    return (
        f"The file has {len(found.verdicts)} operation{'s' * (len(found.verdicts) > 1)} of a"
        f" {'simulated ' * heading.simulated}{heading.profile.rated_v:g} V relay on a {heading.drive.supply_v:.3g} V"
        f" supply, with the learner {heading.learner}{load}. It was written"
        f" {_OCCASIONS[heading.reason]} on {heading.written:%Y-%m-%d at %H:%M %Z} by hushrelay {heading.release}."
    )


def _scope(found: Explanation) -> str:
    if found.about is None:
        return ""
    seen = found.about.evidence
    j_norm = None if seen.facts.fault else seen.facts.sound.j_norm
    heard = "" if j_norm is None else f", heard at {decibels(j_norm)}"
    return f"The {_name(seen)} that shows this best is operation {seen.facts.number}{heard}."


def _levels(found: Explanation) -> list[str]:
    lines = [sentence(run.words) for run in found.runs]
    meaning = (
        f"A plain click is 0 dB, and -10 dB counts as quiet.{' This relay is simulated.' * found.heading.simulated}"
    )
    return [*lines, meaning] if lines else []


def _details(found: Explanation) -> list[Finding]:
    """The conclusion gives the levels once."""
    first, *more = found.findings
    for run in found.runs:
        first = first._replace(detail=first.detail.removeprefix(sentence(run.words)).strip())
    return [first._replace(detail="") if first.cause == "quiet" and found.runs and _is_heard(found) else first, *more]


def _is_heard(found: Explanation) -> bool:
    return not any(run.estimated for run in found.runs)


def _others(found: Explanation) -> list[str]:
    """The other operations, by their verdict."""
    numbers: dict[str, list[str]] = {}
    for verdict in found.verdicts:
        if verdict is not found.about:
            numbers.setdefault(verdict.findings[0].title, []).append(str(verdict.evidence.facts.number))
    return [f"{title}: {', '.join(each)}." for title, each in numbers.items()]


def in_words(found: Explanation) -> list[str]:
    first, *more = _details(found)
    lines = [
        f"Verdict: {first.title}.",
        *(f"  {line}" for line in (*_levels(found), first.detail, first.advice) if line),
    ]
    for finding in more:
        lines += [f"Also: {finding.title}.", *(f"  {line}" for line in (finding.detail, finding.advice) if line)]
    lines += [*filter(None, [_scope(found)]), "", f"Relay {found.heading.relay!r}. {_origin(found)}", *found.omissions]
    if others := _others(found):
        lines += ["", "The other operations:", *(f"  {line}" for line in others)]
    return [_printable(line) for line in lines]


def as_data(found: Explanation) -> dict[str, Any]:
    def operation(verdict: Verdict) -> dict[str, Any]:
        seen, facts = verdict.evidence, verdict.evidence.facts
        return {
            "operation": facts.number,
            "direction": facts.direction,
            "method": facts.method,
            "causes": [finding.cause for finding in verdict.findings],
            "j_norm": facts.sound.j_norm,
            "impact_estimate": facts.impact_estimate,
            "free_miss": seen.seen and seen.seen.free_miss,
            "pulled_miss": seen.seen and seen.seen.pulled_miss,
            "saturated_share": seen.saturated_share,
            "longest_stall_s": seen.longest_stall_s,
            "timing": facts.timing and facts.timing.model_dump(),
        }

    return {
        "relay": found.heading.relay,
        "simulated": found.heading.simulated,
        "causes": [finding.cause for finding in found.findings],
        "about": found.about and found.about.evidence.facts.number,
        "steadiness": {run.direction: run.figures for run in found.runs},
        "omissions": found.omissions,
        "operations": [operation(verdict) for verdict in found.verdicts],
    }


def _finding(finding: Finding, lead: str = "") -> str:
    advice = re.sub(r"`([^`]+)`", r"<code>\1</code>", escape(finding.advice))
    return f"<p>{lead and f'<strong>{escape(lead)}.</strong> '}{escape(finding.detail)} {advice}</p>"


def _from_zero(moment_s: float, zero_s: float) -> str:
    apart_ms = 1e3 * (moment_s - zero_s)
    return (
        "at a zero"
        if abs(apart_ms) < 0.05
        else f"{abs(apart_ms):.1f} ms {'before' if apart_ms < 0 else 'after'} a zero"
    )


def _figures_in_words(seen: Evidence) -> Iterator[str]:
    timing = seen.facts.timing
    if timing and timing.aim_s is not None and timing.zero_s is not None:
        aim = _from_zero(timing.aim_s, timing.zero_s)
        yield f"It waited {1e3 * timing.waited_s:.1f} ms for the mains, and aimed {aim}."
        if timing.contact_s is not None:
            verb = "closed" if seen.facts.direction is Direction.MAKE else "parted"
            yield f"By the coil's signals the contact {verb} {_from_zero(timing.contact_s, timing.zero_s)}."
    elif timing and timing.problem:
        yield f"It was not timed to the mains: {timing.problem}."
    if seen.seen:
        source = "The service's model" if seen.by_service else "A model fitted to the file's earlier operations"
        yield (
            f"{source}, which had not seen this one, misses its current by {seen.seen.free_miss:.1%} running freely,"
            f" and by {seen.seen.pulled_miss:.2%} pulled along."
        )
    else:
        yield "No current is modelled: that takes a whole move, and a model from earlier operations."


def _plots(figures: Iterable[tuple[str, Figure]]) -> str:
    return f'<div class="plots">{"".join(page.image(figure, title, 150) for title, figure in figures)}</div>'


def _centred_sound(seen: Evidence) -> Sound | None:
    samples, rate_hz = seen.operation.sound.astype(float), seen.facts.sound.rate_hz
    playable = len(samples) and rate_hz and _LEAST_AUDIO_HZ <= rate_hz <= _MOST_AUDIO_HZ
    return Sound(samples - samples.mean(), rate_hz) if playable and rate_hz else None


def _section(found: Explanation, verdict: Verdict, peak: float) -> Iterator[str]:
    seen, (first, *more) = verdict.evidence, verdict.findings
    facts, opened = seen.facts, verdict is (found.about or found.verdicts[-1])
    heard, estimate = (None, None) if facts.fault or seen.only_a_check else (facts.sound.j_norm, facts.impact_estimate)
    level = f", {decibels(heard)}" if heard is not None else "" if estimate is None else f", about {decibels(estimate)}"
    summary = f"{facts.number}, {_name(seen)}{level}: <span>{escape(first.title)}</span>"
    yield f"<details{' open' * opened}><summary>Operation {summary}</summary>{_finding(first)}"
    yield from (_finding(each, f"Also: {each.title}") for each in more)
    yield f"<p>{escape(' '.join(_figures_in_words(seen)))}</p>"
    yield _plots(operation_figures(found.heading, seen, peak))
    if sound := _centred_sound(seen):
        yield page.player(page.clicks_wav(sound, peak, times=1), "Its sound, at one gain for all operations")
    yield "</details>"


def write_page(found: Explanation, path: Path, on_operation: Callable[[], None] = lambda: None) -> None:
    every, (first, *more) = [verdict.evidence for verdict in found.verdicts], _details(found)
    sounds = filter(None, map(_centred_sound, every))
    peak = max((float(np.abs(sound.samples).max()) for sound in sounds), default=0.0) or 1.0
    parts = [
        f'<div class="verdict{" quiet" * (first.cause in HARMLESS)}"><h2>{escape(first.title)}</h2>',
        *(f"<p{' class=level' * (at < len(found.runs))}>{line}</p>" for at, line in enumerate(_levels(found))),
        _finding(first),
        *(_finding(each, f"Also: {each.title}") for each in more),
        f"<p><em>{_scope(found)}</em></p></div>",
        _plots(overviews(every)),
        *(f"<p>{escape(line)}</p>" for line in (_origin(found), *found.omissions)),
        "<h2>Each operation</h2>",
    ]
    for verdict in sorted(found.verdicts, key=lambda each: (each is not found.about, -each.evidence.facts.number)):
        parts += _section(found, verdict, peak)
        on_operation()
    parts += ["<h2>How to read this</h2><dl>", *(f"<dt>{term}<dd>{words}" for term, words in _GUIDE.items()), "</dl>"]
    page.write_html(path, f"hushrelay: how {_printable(found.heading.relay)} landed", parts, _STYLE)
