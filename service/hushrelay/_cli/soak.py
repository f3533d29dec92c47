"""`hushrelay soak`."""

import argparse
import asyncio
import logging
import os
import tempfile
import time
from pathlib import Path

import psutil

from hushrelay._measure.harness.stage import staged
from hushrelay._measure.soak.disks import disks
from hushrelay._measure.soak.endurance import endurance
from hushrelay._measure.soak.fleet import fleet
from hushrelay._measure.soak.kills import kills, restarts
from hushrelay._measure.soak.payloads import payloads
from hushrelay._measure.soak.verdict import Verdict
from hushrelay._service.progress import progress

# Each with its short and its full size.
_FAULTS = {
    "kills": (kills, 4, 200),
    "restarts": (restarts, 3, 50),
    "disks": (disks, 2, 12),
    "payloads": (payloads, 500, 10_000),
    "endurance": (endurance, 400, 100_000),
    "fleet": (fleet, 10, 500),
}
_QUIET_CORES = 0.5  # of other work, beyond which speed is not judged


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--short", action="store_true", help="about a minute, instead of half an hour")
    parser.add_argument("--only", action="append", choices=list(_FAULTS), help="repeatable")


async def try_fault(name: str, short: bool, **mqtt: float) -> Verdict:
    fault, short_size, full_size = _FAULTS[name]
    with tempfile.TemporaryDirectory(prefix="hushrelay-soak-") as folder:
        try:
            async with staged(Path(folder), any_broker=False, **mqtt) as stage:
                return await fault(stage, short_size if short else full_size)
        except TimeoutError as error:
            return Verdict({}, {f"the service keeps answering {error}": False})


def _others_cpu_s() -> float:
    """Of all but this process and its children that have ended."""
    machine = psutil.cpu_times()
    return machine.user + machine.nice + machine.system + machine.steal - sum(os.times()[:4])


def run(arguments: argparse.Namespace) -> int:
    logging.disable(logging.WARNING)  # our own client's complaints about the broker that we killed
    failed = False
    for name in arguments.only or _FAULTS:
        others_s, start_s = _others_cpu_s(), time.monotonic()
        with progress(f"Trying {name}"):
            verdict = asyncio.run(try_fault(name, arguments.short))
        busy_cores = (_others_cpu_s() - others_s) / (time.monotonic() - start_s)
        excused = verdict.delays if busy_cores > _QUIET_CORES else []
        failures = verdict.failures + ([] if excused else verdict.delays)
        figures = ", ".join(f"{key} {round(value, 2):g}" for key, value in verdict.figures.items())
        print(f"{'FAIL' if failures else 'ok':<4}  {name}: {figures}", flush=True)
        for failure in failures:
            print(f"      not met: {failure}")
        for delay in excused:
            print(f"      missed, but not judged, since other work kept {busy_cores:.1f} cores busy: {delay}")
        failed |= bool(failures)
    return int(failed)
