"""Quiet relay switching. The names here are the whole public Python surface: see docs/python.md and docs/rigs.md."""

import importlib
from typing import TYPE_CHECKING, Any

from hushrelay._relay.loop.rig import DeafError, Drive, NativePort, Rig, RigError, RigRequest, Sound, Truth, Witness

if TYPE_CHECKING:
    from hushrelay._files.recording.results import read_recording
    from hushrelay._measure.study.simulation import simulate
    from hushrelay._relay.custom import LearnerRequest, Trajectory
    from hushrelay._relay.result import Result

__all__ = ["DeafError", "Drive", "NativePort", "Rig", "RigError", "RigRequest", "Sound", "Truth", "Witness"]
__all__ += ["LearnerRequest", "Result", "Trajectory", "read_recording", "simulate"]

# These load numpy, which `safe-off` must do without, and whose threads the command line first limits.
_ON_DEMAND = {
    "LearnerRequest": "_relay.custom",
    "Result": "_relay.result",
    "Trajectory": "_relay.custom",
    "read_recording": "_files.recording.results",
    "simulate": "_measure.study.simulation",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module 'hushrelay' has no attribute {name!r}")
    return getattr(importlib.import_module(f"hushrelay.{_ON_DEMAND[name]}"), name)
