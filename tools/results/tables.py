"""Tables whose cells may be judged against a target, and their places in a Markdown page."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushrelay._errors import UserError
from hushrelay._relay.model.relay import Floats

PERCENTILES = (50, 90, 99)


class Cell(NamedTuple):
    text: str
    met: bool | None = None  # None: it has no target
    measured: bool = True


class Row(NamedTuple):
    label: str
    target: str
    cells: Sequence[Cell]


class Table(NamedTuple):
    caption: str
    columns: Sequence[str]
    rows: Sequence[Row]

    def judged(self) -> Iterator[tuple[str, Cell, str]]:
        """Each cell that has a target, between its place and that target."""
        for row in self.rows:
            for column, cell in zip(self.columns, row.cells, strict=True):
                if cell.met is not None:
                    yield f"{row.label}; {column}", cell, row.target

    def markdown(self) -> str:
        targets = slice(0, int(any(row.target for row in self.rows)))
        lines = [["", *["Target"][targets], *self.columns]]
        lines.append(["---"] * len(lines[0]))
        for label, target, cells in self.rows:
            shown = [f"**{cell.text}, missed**" if cell.met is False else cell.text for cell in cells]
            lines.append([label, *[target][targets], *shown])
        return "\n".join([self.caption, "", *(f"| {' | '.join(line)} |".replace("|  |", "| |") for line in lines)])


class Figure(NamedTuple):
    """A row that is measured for each column."""

    label: str
    measure: Callable[[str], Cell]
    target: str = ""


def tabulate(caption: str, columns: Sequence[str], figures: Sequence[Figure]) -> Table:
    """A study that cannot be run is a miss, and leaves the other columns alone."""

    def cell(figure: Figure, column: str) -> Cell:
        try:
            return figure.measure(column)
        except UserError as error:
            return Cell(f"Not measured: {error}", met=False, measured=False)

    rows = [Row(figure.label, figure.target, [cell(figure, column) for column in columns]) for figure in figures]
    return Table(caption, [f"`{column}`" for column in columns], rows)


def number(value: float) -> str:
    return "-" if np.isnan(value) else np.format_float_positional(value, 2 if abs(value) < 1 else 3, False, False, "-")


def listed(values: Sequence[float] | Floats) -> str:
    return " / ".join(map(number, values))


def spread(values: Floats, limits: Sequence[float] = (), percentiles: Sequence[int] = PERCENTILES) -> Cell:
    """Percentiles, each with its limit if there is one. Where there are limits, an unknown value counts as a miss."""
    known = np.where(np.isnan(values), np.inf, values) if limits else values[np.isfinite(values)]
    if not known.size:
        return Cell("-", False if limits else None)
    found = np.percentile(known, percentiles, method="inverted_cdf")  # which copes with infinity
    return Cell(listed(found), bool(np.all(found[: len(limits)] <= limits)) if limits else None)


def count(which: NDArray[np.bool_], *, least: float = 0.0, most: float = 1.0) -> Cell:
    return Cell(f"{np.count_nonzero(which)} of {which.size}", bool(least <= np.mean(which) <= most))


def at_most(value: float, limit: float) -> Cell:
    return Cell(number(value), bool(value <= limit))


def with_table(page: str, section: str, content: str) -> str:
    """The page, with the content between the section's two markers."""
    place = re.search(rf"<!-- results: {re.escape(section)} -->\n(.*?)<!-- end -->", page, re.S)
    if not place:
        raise UserError(f"the page has no markers <!-- results: {section} --> and <!-- end -->")
    return f"{page[: place.start(1)]}{content}\n{page[place.end(1) :]}"
