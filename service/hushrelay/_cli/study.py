"""`hushrelay study`."""

import argparse
import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from hushrelay._cli.options import add_rig_options, positive, whole
from hushrelay._errors import UserError
from hushrelay._files.profile import load_profile
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import LEAST_HOLD_SHARE, Direction, Load
from hushrelay._relay.tutor.catalogue import ABLATIONS, ALIASES, LEARNERS, learner_name
from hushrelay._rigs.catalogue import effective_options
from hushrelay._rigs.kinds import kind_of
from hushrelay._rigs.simulated.factory import POPULATION_NAMES, data_sheet_of

_MOST_OPERATIONS = 3_000_000
_MOST_TRACED_OPERATIONS = 20_000  # each takes some 40 kB
_DEFAULT_LEARNERS = ("standard", "paper", "voltage", "auto")


def _hold_share(text: str) -> float:
    with contextlib.suppress(ValueError):
        if LEAST_HOLD_SHARE <= float(text) <= 1.0:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text} is not a share from {LEAST_HOLD_SHARE:g} to 1, such as 0.6")


def _learner(text: str) -> str:
    try:
        return learner_name(text, (*LEARNERS, *ABLATIONS, *ALIASES))
    except UserError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="for operations.csv, report.html and the WAVs")
    add(
        "--learner",
        action="append",
        type=_learner,
        metavar="NAME|module:factory",
        help=f"{', '.join((*LEARNERS, *ABLATIONS))}, or your own; repeatable; default: the first four",
    )
    add("--traces", action="store_true", help="also write every operation's trace, as .npz files in DIR/traces")
    add("--ablation", action="store_true", help="compare auto with itself less one part, and with paper")
    add("--relays", type=whole(1, 10_000), default=10, metavar="N", help="default: 10")
    add("--repeats", type=whole(1, 1000), default=10, metavar="N", help="default: 10")
    add("--operations", type=whole(1, 100_000), default=300, metavar="N", help="default: 300")
    add("--seed", type=whole(0, 2**64), default=0, metavar="N", help="default: 0")
    add("--direction", choices=[*(each.value for each in Direction), "both"], default="make", help="default: make")
    add(
        "--population",
        metavar="NAME|FILE",
        help=f"of simulated relays: {', '.join(POPULATION_NAMES)}; default: reference",
    )
    add(
        "--load",
        type=str.lower,
        choices=[each.value for each in Load],
        default="none",
        help="what the contacts switch; default: none",
    )
    add("--hold-share", type=_hold_share, default=1.0, metavar="SHARE", help="of the rated voltage; default: 1")
    add("--ambient", type=Path, metavar="FILE", help="a recording of room noise to mix in")
    add("--ambient-level", type=positive, default=0.1, metavar="SHARE", help="of a standard click's J; default: 0.1")
    add("--profile", type=Path, metavar="FILE", help="the type of relay; default: the population's")
    add("--rig", default="simulated", metavar="module:factory", help="a real rig is cycled twice a second: unload it")
    add("--microphone", metavar="NAME", help="for a real-time rig that has no sound of its own")
    add_rig_options(parser)


def run(arguments: argparse.Namespace) -> int:
    chosen = [*(arguments.learner or ()), *(("auto", *ABLATIONS, "paper") if arguments.ablation else ())]
    learners = tuple(dict.fromkeys(chosen)) or _DEFAULT_LEARNERS
    total = len(learners) * arguments.relays * arguments.repeats * arguments.operations
    if total > (most := _MOST_TRACED_OPERATIONS if arguments.traces else _MOST_OPERATIONS):
        raise UserError(f"that is {total:,} operations; the limit is {most:,}{' with --traces' * arguments.traces}")
    options, is_simulated = dict(arguments.option), kind_of(arguments.rig).simulated
    if arguments.population or is_simulated:
        options["population"] = arguments.population or options.get("population", "reference")
    effective_options(arguments.rig, options)
    sheet = data_sheet_of(options["population"]) if is_simulated and not arguments.profile else None
    profile = first_guess(sheet) if sheet else load_profile(arguments.profile, questioning=True)
    profile = replace(profile, load=Load(arguments.load), hold_share=arguments.hold_share)

    # Imported late, so that a mistake above is refused at once.
    from hushrelay._config.schema import MicrophoneConfig
    from hushrelay._measure.study import report
    from hushrelay._measure.study.ambient import Room
    from hushrelay._measure.study.conclusion import conclusions
    from hushrelay._measure.study.protocol import Study
    from hushrelay._measure.study.runner import run_study
    from hushrelay._measure.study.summary import as_text, summary_table
    from hushrelay._service.microphone.microphone import running_microphone

    study = Study(
        learners=learners,
        relays=arguments.relays,
        repeats=arguments.repeats,
        operations=arguments.operations,
        seed=arguments.seed,
        directions=tuple(each for each in Direction if arguments.direction in (each, "both")),
        rig=arguments.rig,
        options=options,
        profile=profile,
        own_sheets=sheet is not None,
        room=Room(arguments.ambient, arguments.ambient_level) if arguments.ambient else None,
        traces_folder=arguments.out / "traces" if arguments.traces else None,
    )
    with _writing(arguments.out):
        (study.traces_folder or arguments.out).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=arguments.out).close()  # find out now, rather than after the work
    live = running_microphone(MicrophoneConfig(device=arguments.microphone)) if arguments.microphone else None
    with live or contextlib.nullcontext() as microphone:
        results = run_study(study, microphone)
    with _writing(arguments.out):
        report.write_csv(results, arguments.out / "operations.csv")
        report.write_page(results, report.write_sounds(results, arguments.out), arguments.out / "report.html")
    print(report.describe(results), as_text(summary_table(results)), "", *conclusions(results), sep="\n")
    print(f"Report: {arguments.out / 'report.html'}")
    return 0


@contextlib.contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise UserError(f"cannot write to {folder}: {error.strerror}") from None
