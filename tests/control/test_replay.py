"""One kept burst for each law: given the same samples, the loop must command the same voltages.

`--renew` records them afresh, for a change that is meant to alter a law.
"""

import ctypes
import dataclasses
import json

import numpy as np
import pytest

from hushrelay import Drive, NativePort, Rig
from hushrelay._relay.loop import burst, laws
from hushrelay._relay.loop.coil import Boundary, Coil
from hushrelay._relay.loop.plan import Plan
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.model.unit import UNIT
from hushrelay._relay.relay import Relay
from support.commands import CHECKOUT
from support.relays import cycle, profile_of, simulated

_PORT = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_double, ctypes.POINTER(ctypes.c_double))
BURSTS = {
    "voltage": (laws.VOLTAGE_LAW, "rough", "voltage", Direction.MAKE),
    "flux": (laws.FLUX_LAW, "rough", "paper", Direction.MAKE),
    "position": (laws.POSITION_LAW, "power-5v", "auto", Direction.MAKE),
    "braking": (laws.BRAKING_LAW, "power-5v", "auto", Direction.BREAK),
}


class Replaying(Rig):
    def __init__(self, drive, samples):
        rows = iter(samples.tolist())

        def exchange(_context, _duty, sample):
            sample[0], sample[1], sample[2] = next(rows, (np.nan,) * 3)
            return 0

        self.drive, self._exchange = drive, _PORT(exchange)

    def native_port(self):
        return NativePort(ctypes.cast(self._exchange, ctypes.c_void_p).value, 0)

    def hold(self, duty):
        pass


def record(path, law, population, learner, direction):
    profile, bursts, run = profile_of(population), [], Coil.run
    rig = simulated(1, profile, population=population)
    relay = Relay(rig, profile, learner)
    cycle(relay, 8)

    def watched(coil, plan, start):
        bursts.append((coil.held_v, plan, start, run(coil, plan, start)))
        return bursts[-1][-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Coil, "run", watched)
        cycle(relay)
    held_v, plan, start, trace = max(
        (each for each in bursts if (each[1].law, each[1].direction) == (law, direction)),
        key=lambda each: len(each[1].table),
    )
    settings = {
        "held_v": held_v,
        "drive": dataclasses.asdict(rig.drive),
        "plan": {name: value for name, value in vars(plan).items() if isinstance(value, float | int | str)},
        "start": start._asdict() | {"load_a": (start.load_a.real, start.load_a.imag)},
    }
    on_the_clock = np.array([trace.start_s, 0.0, trace.start_s])
    np.savez_compressed(
        path,
        settings=json.dumps(settings),
        table=plan.table,
        unit=np.array([] if plan.unit is None else [plan.unit], UNIT),
        samples=trace.rows[:, (burst.TIME, burst.CURRENT, burst.APPLIED)] + on_the_clock,
        voltage_v=trace.voltage_v,
    )


@pytest.mark.parametrize("name", BURSTS)
def test_the_same_samples_give_the_same_voltages(name, renew):
    path, (law, population, _, direction) = CHECKOUT / "tests" / "expected" / f"{name}-law.npz", BURSTS[name]
    if renew:
        record(path, *BURSTS[name])
    kept, profile = np.load(path), profile_of(population)
    settings = json.loads(str(kept["settings"]))
    unit = next(iter(kept["unit"].view(np.recarray)), None)
    plan = Plan(**settings["plan"] | {"direction": direction}, model=profile.model, table=kept["table"], unit=unit)
    start = Boundary(**settings["start"])
    coil = Coil(Replaying(Drive(**settings["drive"]), kept["samples"]), profile)
    coil.held_v = settings["held_v"]
    trace = coil.run(plan, start._replace(sides=tuple(start.sides), load_a=complex(*start.load_a)))
    assert (plan.law, len(np.unique(kept["voltage_v"])) > 50) == (law, True)
    np.testing.assert_allclose(trace.voltage_v, kept["voltage_v"], rtol=0.0, atol=1e-9)
