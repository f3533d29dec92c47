"""`hushrelay commission`."""

import argparse
from collections.abc import Callable

from hushrelay._bringup.commission.dialogue import Answers, StepError, parse_reading, report
from hushrelay._bringup.commission.procedure import commission
from hushrelay._bringup.commission.relay_steps import LEAST_CYCLES
from hushrelay._cli.options import add_config, whole


def _reading(kind: str) -> Callable[[str], float]:
    def reading(text: str) -> float:  # argparse's message shows this name
        return parse_reading(text, kind)

    return reading


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("--relay", metavar="NAME", help="which relay; by default all on the HAT, or the only one")
    parser.add_argument("--supply-v", type=_reading("v"), metavar="VOLTS", help="a meter's reading; the HAT needs none")
    parser.add_argument("--coil-ohm", type=_reading("ohm"), metavar="OHMS", help="the same, of the coil alone")
    parser.add_argument("--yes", action="store_true", help="ask nothing: the contacts carry no load, so it may switch")
    parser.add_argument("--no-gate", action="store_true", help="do not test the dead-man gate")
    parser.add_argument("--no-microphone", action="store_true", help="judge the landings from the coil alone")
    parser.add_argument(
        "--cycles", type=whole(LEAST_CYCLES, 1000), default=40, metavar="N", help="the most cycles to try (default 40)"
    )


def run(arguments: argparse.Namespace) -> int:
    answers = Answers(
        unattended=arguments.yes,
        supply_v=arguments.supply_v,
        coil_ohm=arguments.coil_ohm,
        has_gate=not arguments.no_gate,
        has_microphone=not arguments.no_microphone,
        most_cycles=arguments.cycles,
    )
    try:
        is_well = commission(arguments.config, arguments.relay, answers)
    except StepError as fault:
        report(fault.step, fault.seen, "FAIL")
        if fault.cause:
            report("", f"likely cause: {fault.cause}", "")
        return 1
    if is_well:
        print("\nAll is well. You can start the service now.")
    else:
        print("\nIt switches, but read the warnings above. The service goes on learning from each use.")
    return 0
