"""How quiet `auto` gets on four seeded units of each tuned type, against a kept table.

Learning magnifies the last digit of a sum, which differs between processors. So the table holds the quietest and the
loudest of several runs that differ only by rounding. `--renew` writes it afresh, without parallel workers.
"""

import json
from dataclasses import replace

import numpy as np
import pytest

from hushrelay._measure.study.protocol import Study
from hushrelay._measure.study.trial import run_trial
from hushrelay._relay.model.relay import Direction
from hushrelay._rigs.simulated.factory import TUNED_POPULATIONS
from support.commands import CHECKOUT
from support.relays import profile_of

TABLE = CHECKOUT / "tests" / "expected" / "quietness.json"
UNITS, CYCLES, LEARNING_CYCLES, ROUNDINGS = 4, 20, 4, 12


def impacts_db(population, rounding=0):
    profile = profile_of(population)
    study = Study(
        learners=("auto",),
        relays=UNITS,
        repeats=1,
        operations=CYCLES,
        directions=tuple(Direction),
        options={"population": population},
        profile=replace(profile, rated_v=profile.rated_v * (1.0 + 1e-13 * rounding)),
    )
    units, found = [run_trial(study, trial) for trial in study.trials()], {}
    for direction in Direction:
        impacts = [unit[direction].rows["impact_norm"][LEARNING_CYCLES:] for unit in units]
        for name, percentile in (("median", 50), ("90th", 90)):
            found[f"{direction} {name}"] = round(10.0 * float(np.log10(np.percentile(impacts, percentile))), 1)
    return found


def renew_row(population):
    runs = [impacts_db(population, rounding) for rounding in range(ROUNDINGS)]
    table = json.loads(TABLE.read_text())
    table[population] = {name: [bound(run[name] for run in runs) for bound in (min, max)] for name in runs[0]}
    TABLE.write_text("{\n" + ",\n".join(f'  "{name}": {json.dumps(row)}' for name, row in table.items()) + "\n}\n")


@pytest.mark.parametrize("population", TUNED_POPULATIONS)
def test_it_is_as_quiet_as_it_was(population, renew):
    if renew:
        renew_row(population)
    found = impacts_db(population)
    for name, (quietest_db, loudest_db) in json.loads(TABLE.read_text())[population].items():
        assert quietest_db - 1.0 <= found[name] <= loudest_db + 1.0, name
