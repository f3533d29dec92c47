"""Make the iron relays' tables, refine their meshes, or measure the relays as a data sheet would."""

import argparse
from collections.abc import Iterator

import numpy as np

from hushrelay._rigs.iron.magnet import TABLES
from hushrelay._rigs.iron.types import BARE_TYPES, TYPES
from hushrelay._rigs.iron.unit import (
    COLD_C,
    HOT_C,
    WORN_AFTER,
    Timing,
    draw_unit,
    nominal_unit,
    standard_timing,
    switching_shares,
)
from tools.magnetics import experiments, refinement
from tools.magnetics.tables import FINENESS, write_table

_UNITS = 200


def _tables(name: str) -> Iterator[str]:
    yield f"wrote {write_table(name, TABLES)}"


def _refine(name: str) -> Iterator[str]:
    for fineness in (1.0, FINENESS, 2.0):
        for label, point in (("holding", refinement.HOLDING), ("open", refinement.OPEN)):
            found = refinement.compare(name, point, fineness)
            yield (
                f"{label}, against fineness {fineness:g}: current {found.current_error:+.2%}, "
                f"torque {found.torque_error:+.2%}; leakage {found.leakage_share:.0%}"
            )


def _measure(name: str) -> Iterator[str]:
    nominal, random = nominal_unit(name), np.random.default_rng(0)
    yield f"energy unexplained: {experiments.unexplained_energy_share(nominal):+.2%} of the impacts'"
    for hertz in (50.0, 1e3, 1e4):
        open_h, closed_h = (experiments.inductance_h(nominal, hertz, closed=closed) for closed in (False, True))
        yield f"inductance at {hertz:g} Hz: {open_h:.3g} H open, {closed_h:.3g} H closed, ratio {closed_h / open_h:.2f}"

    units = [draw_unit(name, random) for _ in range(_UNITS)]
    yield f"least / median / most of {_UNITS} units, new and worn:"
    figures = dict(zip(("pull-in, %", "drop-out, %"), 100 * np.transpose([*map(switching_shares, units)]), strict=True))
    for celsius in (COLD_C, HOT_C):
        timings = [standard_timing(unit, celsius, age) for unit in units for age in (0, WORN_AFTER)]
        labels = [f"{field.removesuffix('_s')} at {celsius:g} °C, ms" for field in Timing._fields]
        figures |= zip(labels, 1e3 * np.transpose(timings), strict=True)
    for label, values in figures.items():
        yield f"  {label}: {' / '.join(f'{value:.3g}' for value in np.percentile(values, (0, 50, 100)))}"


def main() -> None:
    jobs = {"tables": _tables, "refine": _refine, "measure": _measure}
    parser = argparse.ArgumentParser(prog="python -m tools.magnetics", description=__doc__)
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--type", choices=TYPES, help="only this type")
    arguments = parser.parse_args()
    names = TYPES if arguments.job == "measure" else BARE_TYPES
    if arguments.type not in (None, *names):
        parser.error(f"{arguments.type} has no table of its own: it stretches that of {TYPES[arguments.type].table}")
    for name in [arguments.type] if arguments.type else names:
        for line in jobs[arguments.job](name):
            print(f"{name}  {line}", flush=True)


if __name__ == "__main__":
    main()
