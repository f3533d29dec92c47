"""The plots of a recording. Each is small enough to be read on a phone, and has its legend above it."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hushrelay._bringup.explain.evidence import Evidence
from hushrelay._files.recording.content import Heading, TimingFacts
from hushrelay._relay.model.relay import Direction, Floats
from hushrelay._relay.tutor.steadiness import NOUNS, QUIET_DB, level_db

_GREY, _BLUE, _ORANGE, _GREEN, _RED, _PURPLE = "#9aa4ad", "#0a6fc2", "#c2610a", "#138a4e", "#c62828", "#8e44ad"
_MOST_POINTS, _MOST_STALLS = 4000, 200
_LEAST_DB = -40.0


def _panel() -> tuple[Figure, Axes]:
    figure = Figure(figsize=(4.4, 3.0))
    axes = figure.add_axes((0.155, 0.14, 0.825, 0.63))
    axes.set_xlabel("ms", labelpad=1)
    axes.grid(alpha=0.25)
    return figure, axes


def _headed(figure: Figure, title: str) -> tuple[str, Figure]:
    figure.text(0.01, 0.98, title, va="top", weight="bold")
    if figure.axes[0].get_legend_handles_labels()[0]:
        spacing = {"handlelength": 1.4, "columnspacing": 1.0, "labelspacing": 0.2, "handletextpad": 0.5}
        figure.legend(loc="upper left", bbox_to_anchor=(0.0, 0.94), ncols=2, fontsize=9, frameon=False, **spacing)
    return title, figure


def overviews(every: Sequence[Evidence]) -> Iterator[tuple[str, Figure]]:
    """A title and a plot for each direction of whose loudness anything is known."""
    moves = [each.facts for each in every if not (each.only_a_check or each.facts.fault)]
    shares = [share for facts in moves for share in (facts.sound.j_norm, facts.impact_estimate) if share is not None]
    levels = [max(level_db(share), _LEAST_DB) for share in shares]
    for direction, colour in ((Direction.MAKE, _BLUE), (Direction.BREAK, _ORANGE)):
        own, (figure, axes) = [facts for facts in moves if facts.direction is direction], _panel()
        for source, known, fill in (
            ("as heard", {facts.number: facts.sound.j_norm for facts in own}, colour),
            ("by the coil", {facts.number: facts.impact_estimate for facts in own}, "none"),
        ):
            if points := {at: max(level_db(share), _LEAST_DB) for at, share in known.items() if share is not None}:
                axes.plot(list(points), list(points.values()), "o", color=colour, mfc=fill, label=source)
        if axes.lines:
            axes.axhline(0.0, color=_GREY, label="a plain click")
            axes.axhline(QUIET_DB, color=_GREEN, linestyle="--", label="quiet below this")
            axes.set(xlabel="Operation", ylabel="dB", ylim=(min(*levels, QUIET_DB) - 2.0, max(*levels, 0.0) + 2.0))
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
            axes.ticklabel_format(axis="x", style="plain", useOffset=False)
            yield _headed(figure, f"Loudness of each {NOUNS[direction]}")


def _nothing(axes: Axes, words: str) -> None:
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", va="center", color="#46525e")
    axes.set(yticks=[])


def _current(axes: Axes, seen: Evidence, time_ms: Floats, rows: slice) -> None:
    axes.plot(time_ms, 1e3 * seen.operation.signal("current_a")[rows], color=_GREY, linewidth=2.5, label="measured")
    if model := seen.seen:
        for current_a, colour, style, label in (
            (model.pulled_a, _BLUE, "-", "model, pulled along"),
            (model.free_a, _ORANGE, "--", "model, running freely"),
        ):
            axes.plot(1e3 * model.time_s, 1e3 * current_a, style, color=colour, linewidth=1.1, label=label)
    axes.set(ylabel="mA")


def _position(axes: Axes, seen: Evidence, time_ms: Floats, rows: slice) -> None:
    live = seen.operation.signal("gap")[rows]
    if np.isfinite(seen.planned_gap).any():
        axes.plot(time_ms, seen.planned_gap[rows], color=_GREY, linewidth=2.5, label="planned")
    if np.isfinite(live).any():
        axes.plot(time_ms, live, color=_BLUE, linewidth=1.1, label="estimated by the loop")
    if seen.seen:
        travel = seen.seen.travel
        axes.plot(1e3 * travel.time_s, travel.gap, ":", color=_GREEN, linewidth=1.4, label="estimated afterwards")
    if axes.lines:
        axes.set(ylim=(-0.15, 1.15), yticks=(0.0, 0.5, 1.0), yticklabels=("closed", "", "open"))
    else:
        _nothing(axes, "Not known without a model\nand a whole move")


def _voltage(axes: Axes, seen: Evidence, time_ms: Floats, rows: slice, supply_v: float) -> None:
    voltage_v = seen.operation.signal("voltage_v")[rows]
    axes.plot(time_ms, voltage_v, color=_BLUE, linewidth=0.8, label="commanded")
    axes.axhline(supply_v, color=_GREY, linestyle="--", label="supply")
    if (saturated := seen.saturated[rows]).any():
        label = f"saturated: {seen.saturated_share:.0%}"
        axes.plot(time_ms[saturated], voltage_v[saturated], ".", color=_RED, markersize=4, label=label)
    least_v = min(float(voltage_v.min(initial=0.0)), 0.0)
    longest = seen.stalls_s[np.argsort(-seen.stalls_s[:, 1])[:_MOST_STALLS]]
    if len(longest):
        spans = [(1e3 * start_s, 1e3 * length_s) for start_s, length_s in longest]
        label = f"stalls: up to {1e3 * seen.longest_stall_s:.2f} ms"
        axes.broken_barh(spans, (least_v, supply_v - least_v), color=_PURPLE, alpha=0.25, linewidth=0, label=label)
    axes.set(ylabel="V", ylim=(least_v - 0.04 * supply_v, 1.1 * supply_v))


def _sound(axes: Axes, seen: Evidence, peak: float) -> None:
    samples, rate_hz = seen.operation.sound.astype(float), seen.facts.sound.rate_hz
    if len(samples) and rate_hz:
        axes.plot(1e3 * np.arange(len(samples)) / rate_hz, samples - samples.mean(), color=_BLUE, linewidth=0.5)
        axes.set(ylabel="Share of full scale", ylim=(-1.05 * peak, 1.05 * peak))
    else:
        _nothing(axes, "No sound was recorded")
        axes.set(xticks=[])


def _mains(axes: Axes, timing: TimingFacts, zero_s: float, period_s: float, end_ms: float) -> None:
    moments_s = [moment_s for moment_s in (timing.aim_s, timing.contact_s) if moment_s is not None]
    time_s = np.linspace(0.0, max(1e-3 * end_ms, max(moments_s, default=0.0) + 0.25 * period_s), 400)

    def wave(at_s: Floats | float) -> Floats:
        return np.sin(2.0 * np.pi * (at_s - zero_s) / period_s)

    axes.plot(1e3 * time_s, wave(time_s), color=_GREY, linewidth=2.0, label="mains, of either sign")
    if timing.aim_s is not None:
        axes.axvline(1e3 * timing.aim_s, color=_ORANGE, linestyle="--", label="aim")
    if timing.contact_s is not None:
        axes.plot(1e3 * timing.contact_s, wave(timing.contact_s), "o", color=_BLUE, label="contact, by the coil")
    axes.set(xlim=(0.0, 1e3 * time_s[-1]), yticks=(-1.0, 0.0, 1.0), yticklabels=("peak", "zero", "peak"))


def operation_figures(heading: Heading, seen: Evidence, sound_peak: float) -> Iterator[tuple[str, Figure]]:
    """Each with its title."""
    rows = slice(None, None, seen.facts.ticks // _MOST_POINTS + 1)
    time_ms = 1e3 * seen.operation.signal("time_s")[rows]
    end_ms = float(time_ms.max(initial=0.01))
    for title, draw in (
        ("Current", _current),
        ("Armature's position", _position),
        ("Voltage", partial(_voltage, supply_v=heading.drive.supply_v)),
    ):
        figure, axes = _panel()
        draw(axes, seen, time_ms, rows)
        axes.set_xlim(0.0, end_ms)
        yield _headed(figure, title)
    figure, axes = _panel()
    _sound(axes, seen, sound_peak)
    yield _headed(figure, "Sound, on one scale for all operations")
    if (timing := seen.facts.timing) and timing.zero_s is not None and timing.period_s:
        figure, axes = _panel()
        _mains(axes, timing, timing.zero_s, timing.period_s, end_ms)
        yield _headed(figure, "Against the mains wave")
