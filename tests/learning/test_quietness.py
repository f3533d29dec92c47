"""How quiet `auto` gets on four seeded units of each tuned type, against a kept table.

`--renew` writes the table afresh, for a change that is meant to alter it. Run it without parallel workers.
"""

import json

import numpy as np
import pytest

from hushrelay._measure.study.protocol import Study
from hushrelay._measure.study.trial import run_trial
from hushrelay._relay.model.relay import Direction
from hushrelay._rigs.simulated.factory import TUNED_POPULATIONS
from support.commands import CHECKOUT
from support.relays import profile_of

TABLE = CHECKOUT / "tests" / "expected" / "quietness.json"
UNITS, CYCLES, LEARNING_CYCLES = 4, 20, 4


def impacts_db(population):
    study = Study(
        learners=("auto",),
        relays=UNITS,
        repeats=1,
        operations=CYCLES,
        directions=tuple(Direction),
        options={"population": population},
        profile=profile_of(population),
    )
    units, found = [run_trial(study, trial) for trial in study.trials()], {}
    for direction in Direction:
        impacts = [unit[direction].rows["impact_norm"][LEARNING_CYCLES:] for unit in units]
        for name, percentile in (("median", 50), ("90th", 90)):
            found[f"{direction} {name}"] = round(10.0 * float(np.log10(np.percentile(impacts, percentile))), 1)
    return found


@pytest.mark.parametrize("population", TUNED_POPULATIONS)
def test_it_is_as_quiet_as_it_was(population, renew):
    found, table = impacts_db(population), json.loads(TABLE.read_text())
    if renew:
        table[population] = found
        TABLE.write_text("{\n" + ",\n".join(f'  "{name}": {json.dumps(row)}' for name, row in table.items()) + "\n}\n")
    assert found == pytest.approx(table[population], abs=1.0)
