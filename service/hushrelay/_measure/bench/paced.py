"""A paced simulated rig that also runs an empty spin loop beside each operation, on the same thread."""

import contextlib
import itertools
from collections.abc import Iterator
from pathlib import Path

from hushrelay._relay.loop.rig import Rig, RigRequest
from hushrelay._rigs.clock import spin_empty
from hushrelay._rigs.simulated.population import POPULATIONS
from hushrelay._rigs.simulated.rig import SimulatedRig

_SPIN_S = 0.024  # as long as a move
_BEFORE_MOVE_S = (0.014, 0.003)  # as long as the probes of making and breaking


class _ComparingRig(SimulatedRig):
    """The spin goes before one cycle's operations and after the next one's, so both meet the same background work."""

    def __init__(self, request: RigRequest) -> None:
        super().__init__(request, POPULATIONS["reference"], paced=True)
        self._tally = Path(request.options["tally"])
        self._turns = itertools.cycle(itertools.product((True, False), _BEFORE_MOVE_S))
        self._spins: list[tuple[int, int]] = []
        spin_empty(1e-4, self.drive.tick_s)

    def _spin(self, uncounted_s: float) -> None:
        spin_empty(uncounted_s, self.drive.tick_s)
        self._spins.append(spin_empty(_SPIN_S, self.drive.tick_s))

    @contextlib.contextmanager
    def operation(self) -> Iterator[None]:
        first, uncounted_s = next(self._turns)
        if first:
            self._spin(uncounted_s)
        with super().operation():
            yield
        if not first:
            self._spin(uncounted_s)

    def close(self) -> None:
        super().close()
        self._tally.write_text(" ".join(str(sum(column)) for column in zip(*self._spins, strict=True)))


def comparing_rig(request: RigRequest) -> Rig:
    return _ComparingRig(request)
