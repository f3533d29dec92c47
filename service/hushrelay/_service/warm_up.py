"""Compiles or loads all jitted code before a real coil depends on it, and lets a stop cut that short."""

import contextlib
from collections.abc import Callable, Iterable, Iterator

from numba.core import event

from hushrelay._plugins import is_factory_name
from hushrelay._relay.loop.rig import RigRequest
from hushrelay._relay.model.relay import REFERENCE, Direction
from hushrelay._relay.relay import Relay
from hushrelay._rigs.catalogue import open_rig
from hushrelay._service.progress import Progress, progress


def warm_up(learners: Iterable[str]) -> None:
    """Operate a scratch simulated relay, first in the standard way and then by each learner's method."""
    for learner in {"paper" if is_factory_name(each) else each for each in learners}:  # a user's needs no more
        rig = open_rig("simulated", RigRequest(name="warm-up", profile=REFERENCE))
        relay = Relay(rig, REFERENCE, learner, baseline_operations=1)
        for direction in [*Direction] * 2:
            relay.switch(direction)


class _Abandoned(BaseException):
    """Not an Exception, which numba would take for a failed pass and try to work around."""


class _Checkpoint(event.Listener):  # type: ignore[misc]
    def __init__(self, stopped: Callable[[], bool]) -> None:
        self._stopped = stopped

    def on_start(self, _event: event.Event) -> None:
        if self._stopped():
            raise _Abandoned

    def on_end(self, _event: event.Event) -> None:
        pass


class _Counter(event.Listener):  # type: ignore[misc]
    def __init__(self, shown: Progress) -> None:
        self._shown = shown

    def on_start(self, _event: event.Event) -> None:
        self._shown.doing, self._shown.unit = "Compiling the control loop, for the first start only", "functions"

    def on_end(self, _event: event.Event) -> None:
        self._shown.advance()


@contextlib.contextmanager
def compiling_until(stopped: Callable[[], bool]) -> Iterator[None]:
    """Leave the block at the compiler's next pass, in whichever thread, once `stopped()`. What is done stays cached."""
    with (
        progress("Preparing the relays") as shown,
        contextlib.suppress(_Abandoned),
        event.install_listener("numba:compile", _Counter(shown)),
        event.install_listener("numba:run_pass", _Checkpoint(stopped)),
    ):
        yield
