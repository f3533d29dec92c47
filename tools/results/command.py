"""Run the studies, and rewrite each table as soon as it is done. The exit status is 1 if a target is missed."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from hushrelay._errors import UserError
from hushrelay._files.atomic import write_whole
from tools.results.lab import RELAYS, Lab
from tools.results.sections import SECTIONS
from tools.results.tables import with_table


def rewrite(page: Path, sections: Sequence[str], lab: Lab) -> list[str]:
    """Gives the targets that were missed."""
    for name in sections:  # find out now, rather than after the work
        with_table(page.read_text(encoding="utf-8"), name, "")
    misses = []
    for name in sections:
        try:
            table = SECTIONS[name](lab)
            content, missed = table.markdown(), list(table.misses())
        except UserError as error:
            content, missed = f"**Not measured: {error}.**", [str(error)]
        write_whole(page, with_table(page.read_text(encoding="utf-8"), name, content).encode())
        print(f"{name}: {content}\n", flush=True)
        misses += [f"{name}: {each}" for each in missed]
    return misses


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m tools.results", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"default: all, in this order: {', '.join(SECTIONS)}")
    add("--page", type=Path, default=Path("docs/results.md"), help="default: %(default)s")
    add("--keep", type=Path, default=Path("out/results"), help="a folder for finished trials; default: %(default)s")
    add("--relays", type=int, choices=range(1, RELAYS + 1), default=RELAYS, metavar="N", help="fewer, for a first look")
    arguments = parser.parse_args(argv)
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"{', '.join(unknown)}: the sections are {', '.join(SECTIONS)}")
    sys.path.append(str(Path("tests").resolve()))
    try:
        misses = rewrite(arguments.page, arguments.sections or list(SECTIONS), Lab(arguments.keep, arguments.relays))
    except (UserError, OSError) as error:
        parser.error(f"{error}; run this at the top of a checkout")
    except KeyboardInterrupt:
        parser.exit(130, f"Stopped. The finished trials are kept in {arguments.keep}, so the same command goes on.\n")
    print(*(f"Missed: {each}" for each in misses), f"{len(misses)} targets missed.", sep="\n")
    return int(bool(misses))
