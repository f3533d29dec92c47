"""Gives a service in a process of its own an emulated HAT, where its `hat` rig looks for the real one."""

import os
import pickle
from pathlib import Path

from hushrelay import RigRequest
from hushrelay._rigs.hat import header, rig
from hushrelay._rigs.iron import magnet
from support import hat
from support.hat_circuit import Circuit
from support.relays import profile_of


def environment(folder, populations, missing=()):
    """For a service with these relays on channels 1, 2 and so on, in which the `missing` packages cannot be imported.

    The relays' magnets are fitted here, so that any scipy in the service is its own.
    """
    (site := folder / "site").mkdir(exist_ok=True)
    tables = {path.stem: magnet.load_surface(path.stem) for path in magnet.TABLES.glob("*.csv")}
    (site / "magnets").write_bytes(pickle.dumps(tables))
    (site / "sitecustomize.py").write_text(
        f"import sys; sys.modules.update(dict.fromkeys({missing!r}))\n"
        f"from support.hat_node import fit_board; fit_board({str(site)!r}, {populations!r})\n"
    )
    return {"PYTHONPATH": os.pathsep.join((str(site), os.environ["PYTHONPATH"]))}


def fit_board(site, populations):
    def open_header(_options):
        circuit = Circuit()
        for channel, population in enumerate(populations, 1):
            request = RigRequest(name="test", profile=profile_of(population), options={"population": population})
            hat.connect(circuit, channel, request)
        return circuit

    magnet.load_surface = pickle.loads(Path(site, "magnets").read_bytes()).__getitem__
    header.open_header, rig.HatRig = open_header, hat.EmulatedHatRig
