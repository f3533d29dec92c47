"""Run the studies, and rewrite each table as soon as it is done. The exit status is 1 if there is a new miss."""

import argparse
import datetime
import sys
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from hushrelay._errors import UserError
from hushrelay._files.atomic import write_whole
from tools.results.lab import HELD_OUT_TYPES, RELAYS, TUNED_TYPES, Lab
from tools.results.sections import HELD_OUT_SECTIONS, SECTIONS
from tools.results.tables import Cell, with_table

KNOWN_MISSES = Path(__file__).with_name("known-misses.txt")

Judged = tuple[str, Cell, str]  # a cell, between its place and its target


def known_misses() -> set[str]:
    lines = KNOWN_MISSES.read_text(encoding="utf-8").splitlines()
    return {line for line in lines if line and not line.startswith("#")}


def rewrite(page: Path, sections: Sequence[str], lab: Lab, stamp: str = "") -> list[Judged]:
    """`stamp` goes before each table's caption."""
    for name in sections:  # find out now, rather than after the work
        with_table(page.read_text(encoding="utf-8"), name, "")
    judged = []
    for name in sections:
        try:
            table = SECTIONS[name](lab)
            content, cells = stamp + table.markdown(), list(table.judged())
        except UserError as error:
            content, cells = f"**Not measured: {error}.**", [("the whole table", Cell(str(error), False, False), "")]
        write_whole(page, with_table(page.read_text(encoding="utf-8"), name, content).encode())
        print(f"{name}: {content}\n", flush=True)
        judged += [(f"{name}: {place}", cell, target) for place, cell, target in cells]
    return judged


def report(judged: Sequence[Judged], known: set[str]) -> int:
    """Gives the number of new misses. A cell that could not be measured is one, even in a known place."""
    new = 0
    for place, cell, target in judged:
        figures = f"{place}: {cell.text}" + f", against {target}" * bool(target)
        if cell.met:
            if place in known:
                print(f"Now met, so take it out of {KNOWN_MISSES.name}: {figures}")
        elif place in known and cell.measured:
            print(f"Known miss: {figures}")
        else:
            print(f"Missed: {figures}")
            new += 1
    print(f"Targets missed: {sum(not cell.met for _, cell, _ in judged)}. Not on the list of known misses: {new}.")
    return new


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.results", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"default: all, in this order: {', '.join(SECTIONS)}")
    add("--held-out", action="store_true", help=f"measure only {', '.join(HELD_OUT_TYPES)}, and tune nothing by it")
    add("--page", type=Path, help="default: docs/results.md, or docs/held-out.md with --held-out")
    add("--keep", type=Path, default=Path("out/results"), help="a folder for finished trials; default: %(default)s")
    add("--relays", type=int, choices=range(1, RELAYS + 1), default=RELAYS, metavar="N", help="fewer, for a first look")
    arguments = parser.parse_args(argv)
    page, sections, types, stamp = Path("docs/results.md"), tuple(SECTIONS), TUNED_TYPES, ""
    if arguments.held_out:  # it is seldom measured, so each table says how old it is
        page, sections, types = Path("docs/held-out.md"), HELD_OUT_SECTIONS, HELD_OUT_TYPES
        stamp = f"Measured on {datetime.date.today()}, with release {version('hushrelay')}. "
    if unknown := [name for name in arguments.sections if name not in sections]:
        parser.error(f"{', '.join(unknown)}: the sections are {', '.join(sections)}")
    sys.path.append(str(Path("tests").resolve()))
    try:
        known, lab = known_misses(), Lab(arguments.keep, arguments.relays, types)
        judged = rewrite(arguments.page or page, arguments.sections or sections, lab, stamp)
    except (UserError, OSError) as error:
        parser.error(f"{error}; run this at the top of a checkout")
    except KeyboardInterrupt:
        parser.exit(130, f"Stopped. The finished trials are kept in {arguments.keep}, so the same command goes on.\n")
    return int(report(judged, known) > 0)
