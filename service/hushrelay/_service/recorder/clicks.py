"""Each relay's last click and a standard one, kept so that a listener can ask for them."""

import asyncio
import base64
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import quote

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from hushrelay._relay.loop.rig import Sound
from hushrelay._relay.model.relay import Direction
from hushrelay._relay.result import Outcome
from hushrelay._service.storage.small_files import SmallFiles

_MOST_RATE_HZ = 48_000.0
_MOST_SAMPLES = 6000
_FULL_SCALE = 32767
_MOST_FILE_BYTES = 40_000
_UNREADABLE = "cannot read the standard clicks in %s; the action baseline records them again"
_BETWEEN_ANSWERS_S = 0.1  # so that a flood of requests cannot crowd out telemetry


class Click(BaseModel):
    """The samples are scaled to their own peak, so that a quiet click keeps all 16 bits."""

    model_config = ConfigDict(allow_inf_nan=False)

    operation: int
    rate_hz: Annotated[float, Field(gt=0.0, le=_MOST_RATE_HZ)]
    peak: Annotated[float, Field(ge=0.0)]
    samples: Annotated[str, Field(max_length=_MOST_SAMPLES * 8 // 3, pattern=r"^[A-Za-z0-9+/]+={0,2}$")]

    @classmethod
    def of(cls, operation: int, sound: Sound) -> Self:
        samples, rate_hz = sound.samples - sound.samples.mean(), sound.rate_hz
        if rate_hz > _MOST_RATE_HZ:  # cutting the spectrum keeps ultrasound from folding down into hearing
            count = max(round(len(samples) * _MOST_RATE_HZ / rate_hz), 1)
            samples, rate_hz = np.fft.irfft(np.fft.rfft(samples), count) * count / len(samples), _MOST_RATE_HZ
        # A slow relay's click comes late in its window.
        start = max(min(int(np.abs(samples).argmax()) - _MOST_SAMPLES // 2, len(samples) - _MOST_SAMPLES), 0)
        samples = samples[start : start + _MOST_SAMPLES]
        peak = float(np.abs(samples).max())
        pcm = np.round(samples / (peak or 1.0) * _FULL_SCALE).astype("<i2")
        return cls(operation=operation, rate_hz=rate_hz, peak=peak, samples=base64.b64encode(pcm.tobytes()).decode())


class Answer(BaseModel):
    """The payload of the `clicks` topic."""

    relay: str
    last: dict[Direction, Click]
    standard: dict[Direction, Click]


class Clicks:
    """A relay that has learned makes no more standard clicks, so those are also kept on disk."""

    def __init__(self, folder: Path, relays: Iterable[str], publish: Callable[[dict[str, Any]], None]) -> None:
        self._paths = {relay: folder / f"{quote(relay, safe='')}.clicks" for relay in relays}
        self._files = SmallFiles("clicks", TypeAdapter(dict[Direction, Click]), _MOST_FILE_BYTES)
        self._kept = {
            relay: Answer(relay=relay, last={}, standard=self._files.load(path, _UNREADABLE) or {})
            for relay, path in self._paths.items()
        }
        self._publish = publish
        self._asked: dict[str, None] = {}
        self._answering: asyncio.Task[None] | None = None
        self._unsaved: set[str] = set()
        self._saving: asyncio.Task[None] | None = None

    def note(self, relay: str, number: int, outcome: Outcome) -> None:
        operation, hearing, kept = outcome.operation, outcome.hearing, self._kept[relay]
        if hearing.sound is None or hearing.j is None:
            return
        direction = operation.plan.direction
        kept.last[direction] = Click.of(number, hearing.sound)
        typical = operation.plan.is_standard and operation.completed and not (operation.fallback or hearing.problem)
        if typical and (outcome.learned or direction not in kept.standard):  # a new baseline replaces it
            kept.standard[direction] = kept.last[direction]
            self._unsaved.add(relay)
        if self._unsaved and (self._saving is None or self._saving.done()):
            self._saving = asyncio.create_task(self._save())

    def request(self, relay: str) -> None:
        self._asked[relay] = None
        if self._answering is None or self._answering.done():
            self._answering = asyncio.create_task(self._answer())

    def close(self) -> None:
        for task in filter(None, (self._answering, self._saving)):
            task.cancel()
        self._files.close()

    async def _answer(self) -> None:
        while self._asked:
            relay = next(iter(self._asked))
            del self._asked[relay]
            self._publish(self._kept[relay].model_dump(mode="json"))
            await asyncio.sleep(_BETWEEN_ANSWERS_S)

    async def _save(self) -> None:
        while self._unsaved:
            relay = self._unsaved.pop()
            if not await self._files.save(self._paths[relay], self._kept[relay].standard):
                self._unsaved.add(relay)  # the next click tries again
                return
