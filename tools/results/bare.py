"""The bare relays: against their released figures, and with one thing changed at a time."""

import importlib

import numpy as np
import soundfile

from hushrelay._measure.study.ambient import Room
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.tutor.catalogue import ABLATIONS
from tools.results.installed import ALLOWANCE, NAMES, completed
from tools.results.lab import BREAK, MAKE, Lab, Run
from tools.results.tables import Cell, Figure, Table, listed, spread, tabulate

_PAIR = (50, 90)
_FEW = 6  # units, where a table has no target
_POPULATIONS = ("slim-24v", "cube-12v", "signal-5v", "reference", "rough")
# What release 0.1.0, as of commit c4ce3d3, gave in the same studies, in the order of _POPULATIONS.
_RELEASED = {
    ("auto", MAKE, 11, 20): ((0.0025, 0.0051), (0.0025, 0.0050), (0.011, 0.023), (), ()),
    ("auto", MAKE, 41, 60): ((0.0024, 0.0048), (0.0025, 0.0051), (0.0075, 0.023), (0.0019, 0.0026), (0.0024, 0.0087)),
    ("auto", BREAK, 41, 60): ((0.018, 0.074), (0.012, 0.023), (0.042, 0.066), (0.0039, 0.014), (0.0050, 0.029)),
    ("auto-no-sound", MAKE, 41, 60): (
        (0.004, 0.0086),
        (0.0028, 0.0047),
        (0.012, 0.023),
        (0.0058, 0.013),
        (0.0063, 0.012),
    ),
    ("auto-no-sound", BREAK, 41, 60): ((0.017, 0.074), (0.011, 0.015), (0.039, 0.15), (), ()),
}


def _impacts(run: Run, direction: Direction, first: int = 11, name: str = "impact_norm") -> Cell:
    return spread(run.rows(direction, first)[name], (), _PAIR)


def released(lab: Lab, learner: str = "auto") -> Table:
    def runs(name: str) -> Run:
        return lab.run(name, learner, operations=60)

    def against(direction: Direction, first: int, last: int) -> Figure:
        def measure(name: str) -> Cell:
            before = _RELEASED[learner, direction, first, last][_POPULATIONS.index(name)]
            impacts = runs(name).rows(direction, first, last)["impact_norm"]
            cell = spread(impacts, [ALLOWANCE * each for each in before], _PAIR)
            return cell._replace(text=f"{cell.text} ({listed(before)})") if before else cell

        return Figure(f"{NAMES[direction]}, {first}-{last}", measure, "At most 1 dB louder")

    def equal(direction: Direction) -> Figure:
        label = f"{NAMES[direction]}, 41-60, contacts weighted 1"
        return Figure(label, lambda name: _impacts(runs(name), direction, 41, "impact_norm_equal"))

    figures = [*(against(*key[1:]) for key in _RELEASED if key[0] == learner), *map(equal, Direction), completed(runs)]
    caption = f"`{learner}` on {lab.units()} of each population. In brackets is what an earlier release gave."
    return tabulate(caption, _POPULATIONS, figures)


def other_form(lab: Lab) -> Table:
    kinds = importlib.import_module("support.solid_core").KINDS

    def runs(kind: str) -> Run:
        rig, profile = "support.solid_core:SolidCoreRig", first_guess(kinds[kind].sheet)
        return lab.run(None, options={"kind": kind}, profile=profile, rig=rig, relays=8, operations=20, seed=3)

    figures = [
        Figure("Making", lambda kind: _impacts(runs(kind), MAKE)),
        Figure("Breaking", lambda kind: _impacts(runs(kind), BREAK)),
        completed(runs),
    ]
    return tabulate(f"{lab.units(8)} of each kind, operations 11 to 20.", list(kinds), figures)


def ablation(lab: Lab) -> Table:
    def making(population: str) -> Figure:
        def measure(learner: str) -> Cell:
            return _impacts(lab.run(population, learner, relays=_FEW, operations=30, directions=(MAKE,)), MAKE, 21)

        return Figure(f"`{population}`", measure)

    figures = [making("slim-24v"), making("power-5v")]
    return tabulate(f"Makings 21 to 30, on {lab.units(_FEW)}.", ("auto", *ABLATIONS, "paper"), figures)


def slower_loops(lab: Lab) -> Table:
    def making(population: str) -> Figure:
        def measure(rate_hz: str) -> Cell:
            options = {"rate_hz": float(rate_hz)}
            return _impacts(lab.run(population, options=options, relays=_FEW, operations=20, directions=(MAKE,)), MAKE)

        return Figure(f"`{population}`", measure)

    caption = f"Makings 11 to 20 for each `rate_hz`, on {lab.units(_FEW)}."
    return tabulate(caption, ("100000", "50000", "20000", "10000"), [making("cube-12v"), making("power-5v")])


def room_noise(lab: Lab) -> Table:
    rate_hz, knock_every_s, knock_s = 22050, 0.75, 0.03
    time_s = np.arange(3 * rate_hz) / rate_hz
    hiss = 0.2 * np.random.default_rng(0).standard_normal(len(time_s))
    sounds = {"hiss": hiss, "knocks": hiss * np.exp(-(time_s % knock_every_s) / knock_s)}
    lab.folder.mkdir(parents=True, exist_ok=True)
    for name, samples in sounds.items():
        soundfile.write(lab.folder / f"{name}.wav", samples, rate_hz)

    def runs(name: str) -> Run:
        room = Room(lab.folder / f"{name}.wav", 0.1)
        return lab.run("power-5v", room=room, relays=_FEW, operations=20, directions=(MAKE,))

    figures = [
        Figure("Making", lambda name: _impacts(runs(name), MAKE)),
        Figure("Windows discarded", lambda name: Cell(f"{runs(name).rows(MAKE)['discarded'].mean():.0%}")),
    ]
    caption = f"Makings 11 to 20, on {lab.units(_FEW)} of `power-5v`. The noise averages a tenth of a standard click."
    return tabulate(caption, list(sounds), figures)
