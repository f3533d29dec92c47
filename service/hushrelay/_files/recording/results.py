"""A recording, for use from Python."""

import os
from pathlib import Path

from hushrelay._errors import UserError
from hushrelay._files.recording import container
from hushrelay._files.recording.content import TRACE_SIGNALS, Recorded
from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.result import Result, Signals


def _result(recorded: Recorded) -> Result:
    facts, rate_hz = recorded.facts, recorded.facts.sound.rate_hz
    return Result(
        on=facts.direction is Direction.MAKE,
        method=facts.method,
        fault=facts.fault,
        fallback=facts.fallback,
        j_norm=facts.sound.j_norm,
        impact_estimate=facts.impact_estimate,
        sound=Sound(recorded.sound.astype(float), rate_hz) if rate_hz and len(recorded.sound) else None,
        trace=Signals(**{name: recorded.signal(name) for name in Signals._fields if name in TRACE_SIGNALS}),
    )


def read_recording(path: str | os.PathLike[str]) -> list[Result]:
    """Its operations, the oldest first. Raises ValueError if the file cannot be read, or is no recording."""
    try:
        return [_result(each) for each in container.read_recording(Path(path)).operations]
    except UserError as error:
        raise ValueError(str(error)) from None
