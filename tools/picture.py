"""Draws the README's picture: a plain and a soft closing of one simulated relay. `make picture` runs it."""

import contextlib
import sys

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hushrelay._bringup.explain.modelled import modelled
from hushrelay._measure.study.protocol import LEARNING_OPERATIONS, Study
from hushrelay._relay.auto.estimation.binning import bin_trace
from hushrelay._relay.auto.estimation.landing import Travel
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import Direction, Profile
from hushrelay._relay.relay import Relay
from hushrelay._relay.result import Outcome
from hushrelay._relay.sound.cost import onset_s
from hushrelay._relay.tutor.steadiness import level_db
from hushrelay._relay.tutor.tutor import BASELINE_OPERATIONS
from hushrelay._rigs.catalogue import open_rig
from hushrelay._rigs.simulated.factory import data_sheet_of
from tools.results.lab import OPERATIONS

_POPULATION = "power-5v"
_SHOWN_MS = 25.0
_PLAIN_COLOUR, _SOFT_COLOUR, _GREY = "#c2610a", "#0a6fc2", "#5b6670"


def _closings(profile: Profile) -> tuple[list[Outcome], float]:
    """Those of a study's first unit, from new; and the delay of its current filter."""
    study = Study(
        learners=("auto",),
        relays=1,
        repeats=1,
        operations=OPERATIONS,
        options={"population": _POPULATION},
        profile=profile,
    )
    with contextlib.closing(open_rig(study.rig, study.request(next(study.trials())))) as rig:
        relay, outcomes = Relay(rig, profile, "auto"), []
        for direction in [*Direction] * OPERATIONS:
            outcomes.append(relay.switch(direction))
        return outcomes[:: len(Direction)], rig.drive.filter_delay_s


def _travel(outcome: Outcome, profile: Profile, filter_delay_s: float) -> Travel:
    """The armature's way, as the service estimates it from the coil, with the model that it had at the time."""
    operation, model = outcome.operation, outcome.believed
    assert operation.probe and model and operation.completed
    found = modelled(model, bin_trace(operation.trace, operation.probe, operation.plan, profile, filter_delay_s))
    assert found is not None
    return found.travel


def _plot(column: list[Axes], outcome: Outcome, travel: Travel, sound_delay_s: float, colour: str) -> None:
    trace, sound = outcome.operation.trace, outcome.hearing.sound
    assert sound is not None
    for axes, time_s, values in zip(column, (travel.time_s, trace.time_s), (travel.gap, trace.voltage_v), strict=False):
        axes.plot([*1e3 * time_s, _SHOWN_MS], [*values, values[-1]], color=colour, linewidth=1.5)  # it is then held
    time_s = np.arange(len(sound.samples)) / sound.rate_hz - sound_delay_s
    column[2].plot(1e3 * time_s, sound.samples - sound.samples.mean(), color=colour, linewidth=0.6)
    column[2].set(xlabel="Time, ms", xlim=(0.0, _SHOWN_MS))
    for axes in column:
        axes.spines[["top", "right"]].set_visible(False)


def draw() -> Figure:
    """The plain closing is the last of the baseline. The soft one is the median of those after learning."""
    sheet = data_sheet_of(_POPULATION)
    assert sheet is not None
    profile = first_guess(sheet)
    closings, filter_delay_s = _closings(profile)
    learned = sorted(closings[LEARNING_OPERATIONS:], key=lambda each: each.hearing.j or np.inf)
    plain, soft = closings[BASELINE_OPERATIONS - 1], learned[len(learned) // 2]
    assert soft.hearing.j and plain.hearing.j and plain.hearing.sound
    travels = [_travel(each, profile, filter_delay_s) for each in (plain, soft)]

    # The microphone's delay is unknown, so the plain click is put where its contact touched.
    contact_gap = soft.operation.plan.parameters["contact_gap"]
    touch_s, _ = next(iter(travels[0].crossings(contact_gap, -1.0)))
    sound_delay_s = (onset_s(plain.hearing.sound, None) or touch_s) - touch_s

    figure = Figure(figsize=(8.6, 4.3), layout="constrained")
    grid = figure.subplots(3, 2, sharex=True, sharey="row")
    titles = ("A plain closing", f"A soft closing: {-level_db(soft.hearing.j / plain.hearing.j):.0f} dB quieter")
    for column, outcome, travel, title, colour in zip(
        grid.T, (plain, soft), travels, titles, (_PLAIN_COLOUR, _SOFT_COLOUR), strict=True
    ):
        _plot(list(column), outcome, travel, sound_delay_s, colour)
        column[0].set_title(title, color=colour, weight="bold")
        column[0].axhline(contact_gap, color=_GREY, linewidth=0.6, linestyle=":")
    position, voltage, sound = grid[:, 0]
    position.set_yticks((0.0, contact_gap, 1.0), ("seated", "contacts touch", "at rest"))
    position.set(ylabel="Position,\nas estimated", ylim=(-0.1, 1.1))
    voltage.set_ylabel("Coil\nvoltage, V")
    voltage.axhline(0.0, color=_GREY, linewidth=0.6, linestyle=":")
    sound.set(ylabel="Sound,\non one scale", yticks=())
    figure.align_ylabels()
    caption = f"Simulated {_POPULATION} relay. The soft closing is the median of one unit's closings"
    figure.supxlabel(f"{caption} {LEARNING_OPERATIONS + 1} to {OPERATIONS}.", color=_GREY, fontsize=9)
    return figure


if __name__ == "__main__":
    draw().savefig(sys.argv[1], dpi=130)
