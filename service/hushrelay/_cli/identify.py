"""`hushrelay identify`."""

import argparse
import contextlib
import json
import sys
from pathlib import Path

from hushrelay._bringup.identify import report
from hushrelay._bringup.identify.findings import Findings, identify
from hushrelay._bringup.identify.ideal_step import ASSUMED
from hushrelay._bringup.identify.in_capture import steps_in_capture
from hushrelay._bringup.identify.on_rig import CYCLES, steps_on_rig
from hushrelay._bringup.identify.signals import Wiring
from hushrelay._bringup.identify.step import Step
from hushrelay._cli.options import add_rig_options, quantity
from hushrelay._errors import UserError
from hushrelay._relay.loop.rig import RigRequest
from hushrelay._relay.model.data_sheet import DataSheet, first_guess
from hushrelay._rigs.catalogue import open_rig
from hushrelay._service.progress import progress

_MOST_FILES = 4
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "--csv",
        type=Path,
        action="append",
        metavar="FILE",
        help="an oscilloscope's capture; repeat it for one file per channel",
    )
    source.add_argument("--rig", metavar="NAME|module:factory", help=f"switches the relay on and off {CYCLES} times")
    add = parser.add_argument
    add("--voltage", type=quantity("v"), required=True, metavar="V", help="the data sheet's rated coil voltage")
    coil = parser.add_mutually_exclusive_group(required=True).add_argument
    coil("--resistance", type=quantity("ohm"), metavar="OHM", help="the data sheet's coil resistance")
    coil("--power", type=quantity("w"), metavar="W", help="or else its coil power")
    add("--operate", type=quantity("s", "ms"), required=True, metavar="MS", help="the data sheet's operate time")
    add("--out", type=Path, metavar="FILE", help="a new file for the profile; default: print it")
    add("--plot", type=Path, metavar="FILE", help="a PNG, SVG or PDF of the fit; default: beside --out, as .fit.png")
    add("--json", action="store_true", help="print the figures as JSON")
    add_rig_options(parser)
    add = parser.add_argument_group("for a capture").add_argument
    microseconds = quantity("s", "us")
    add(
        "--shunt",
        type=quantity("ohm"),
        metavar="OHM",
        help="if the current was measured as a voltage: volts per ampere",
    )
    add("--filter-delay", type=microseconds, default=0.0, metavar="US", help="if the current was filtered")
    add("--sample-interval", type=microseconds, metavar="US", help="if the file gives no times")
    add("--voltage-channel", metavar="NAME", help="if the shapes do not show which is the coil's voltage")
    add("--current-channel", metavar="NAME", help="likewise for its current")
    add("--contact-channel", metavar="NAME", help="a channel that shows the normally open contact closing")


def _check(arguments: argparse.Namespace) -> None:
    if not 1e-3 <= arguments.operate <= 0.1:
        raise UserError(f"--operate is in milliseconds, from 1 to 100, not {1e3 * arguments.operate:g}")
    if arguments.voltage > 250.0:
        raise UserError("--voltage is limited to 250 V")
    if len(arguments.csv or ()) > _MOST_FILES:
        raise UserError(f"--csv takes at most {_MOST_FILES} files, all of one acquisition")
    if arguments.out and arguments.out.exists():
        raise UserError(f"{arguments.out} already exists; remove it, or choose another --out")
    if arguments.plot and (arguments.plot.suffix.lower() not in _PLOT_SUFFIXES or arguments.plot == arguments.out):
        raise UserError(f"--plot needs a file of its own, whose name ends in one of {', '.join(_PLOT_SUFFIXES)}")


def _say(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr)


def _steps(arguments: argparse.Namespace, sheet: DataSheet) -> list[Step]:
    if arguments.rig:
        request = RigRequest(name="identify", profile=first_guess(sheet), options=dict(arguments.option))
        with progress("Switching the relay"), contextlib.closing(open_rig(arguments.rig, request)) as rig:
            return steps_on_rig(rig, request.profile)
    wiring = Wiring(arguments.shunt, arguments.voltage_channel, arguments.current_channel, arguments.contact_channel)
    with progress("Reading the capture"):
        captured = steps_in_capture(
            arguments.csv, sheet, wiring, interval_s=arguments.sample_interval, filter_delay_s=arguments.filter_delay
        )
    voltage = ASSUMED if captured.steps[0].voltage_is_assumed else repr(captured.voltage_channel)
    _say(f"Taking {voltage} as the coil's voltage and {captured.current_channel!r} as its current.")
    return captured.steps


def _plot(found: Findings, arguments: argparse.Namespace) -> None:
    path = arguments.plot or (arguments.out and arguments.out.with_suffix(".fit.png"))
    if path is None:
        _say("Give --plot FILE to see the fit.")
        return
    try:
        with progress("Plotting the fit"):
            report.plot(found, path)
        _say(f"The fit is plotted in {path}.")
    except OSError as error:
        _say(f"Cannot write the plot {path}: {error.strerror}.")


def run(arguments: argparse.Namespace) -> int:
    _check(arguments)
    resistance_ohm = arguments.resistance or arguments.voltage**2 / arguments.power
    sheet = DataSheet(arguments.voltage, resistance_ohm, arguments.operate)
    steps = _steps(arguments, sheet)
    with progress("Fitting the model"):
        found = identify(steps, sheet)
    if found.objection:
        _plot(found, arguments)
        raise UserError(found.objection)
    _say(*report.in_words(found))
    _plot(found, arguments)
    if arguments.json:
        print(json.dumps(report.figures(found), indent=2))
    elif not arguments.out:
        print(found.text, end="")
    try:
        if arguments.out:
            arguments.out.write_text(found.text, encoding="utf-8")
    except OSError as error:
        if not arguments.json:
            print(found.text, end="")
        raise UserError(f"cannot write {arguments.out}: {error.strerror}; the profile is printed above") from None
    return 0
