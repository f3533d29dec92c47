"""The tables of docs/results.md by the names of their markers, the most important first."""

import importlib
from collections.abc import Callable
from functools import partial

from tools.results import bare, installed, loaded, paper
from tools.results.lab import Lab
from tools.results.tables import Cell, Row, Table


# These two need the tests' stand-ins, which `main` puts on the path.
def _faults(_lab: Lab) -> Table:
    found = importlib.import_module("support.contact_trials").results()
    rows = [Row(what, target, [Cell(text, None if met is None else bool(met))]) for what, text, target, met in found]
    return Table("Seeded trials on simulated relays.", ("Measured",), rows)


def _through_hat(section: Callable[[Lab], Table], lab: Lab, interface: str = "registers") -> Table:
    table: Table = importlib.import_module("support.board_studies").through_hat(section, lab, interface)
    return table


SECTIONS: dict[str, Callable[[Lab], Table]] = {
    "installed": installed.quiet,
    "led": loaded.led,
    "released": bare.released,
    "no-microphone": installed.without_microphone,
    "faults": _faults,
    "reversing": loaded.reversing,
    "hold": installed.reduced_hold,
    "loads": loaded.loads,
    "arcs": loaded.arc_assumptions,
    "contacts": installed.contacts,
    "hat": partial(_through_hat, installed.quiet),
    "hat-led": partial(_through_hat, loaded.led),
    "led-60hz": partial(loaded.led, mains_hz=60.0),
    "led-no-microphone": partial(loaded.led, learner="auto-no-sound"),
    "ablation": bare.ablation,
    "other-form": bare.other_form,
    "slower-loops": bare.slower_loops,
    "room-noise": bare.room_noise,
    "released-no-microphone": partial(bare.released, learner="auto-no-sound"),
    "hat-reversing": partial(_through_hat, loaded.reversing),
    "hat-hold": partial(_through_hat, installed.reduced_hold),
    "hat-no-microphone": partial(_through_hat, installed.without_microphone),
    "hat-kernel": partial(_through_hat, installed.quiet, interface="kernel"),
    "paper": paper.claims,
    "endurance": installed.endurance,
}
# Those that docs/held-out.md has too.
HELD_OUT_SECTIONS = (
    *("installed", "led", "no-microphone", "reversing", "hold", "loads", "contacts"),
    *("led-60hz", "led-no-microphone", "endurance"),
)
