"""The results' studies, repeated through the HAT's driver and its emulator, for a 5 V, a 12 V and a 24 V relay."""

import hashlib

from hushrelay._measure.study.plain import PLAIN
from support.commands import CHECKOUT
from tools.results.lab import Lab

TYPES = ("power-5v", "cube-12v", "two-pole-24v")
_DECIDING = ("tests/support/hat*.py", "service/hushrelay/_rigs/hat/*.py", "service/hushrelay/_bringup/commission/*.py")


class _HatLab(Lab):
    def __init__(self, lab, interface):
        paths = sorted(path for pattern in _DECIDING for path in CHECKOUT.glob(pattern))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
        super().__init__(lab.folder / f"hat-{digest[:16]}", lab._most_relays, TYPES)
        self._plain_lab, self._interface = lab, interface

    def run(self, population, learner="auto", *, options=None, **design):
        options = {name: value for name, value in (options or {}).items() if name != "reversing"}  # the HAT always can
        options |= {"effects": "all"} if population == "cube-12v" else {}  # the others are installed by default
        if learner == PLAIN:
            return self._plain_lab.run(population, learner, options=options, **design)
        options["interface"] = self._interface
        return super().run(population, learner, options=options, rig="support.hat:open_rig", **design)


def through_hat(section, lab, interface="registers"):
    """`section` makes one of the results' tables from a Lab."""
    table = section(_HatLab(lab, interface))
    how = {"registers": "at 100 kHz, as on a Pi 4", "kernel": "at 20 kHz, as through the kernel"}[interface]
    return table._replace(caption=f"Through the emulated HAT on 24 V, {how}; `cube-12v` is installed. {table.caption}")
