"""What must be exact after a crash: each relay's last wish, last closing, count and contact.

It is one small file, overwritten in place as things happen, so it needs no free space and waits for no learner.
A ledger that cannot be kept up is voided, since an old wish would close a load unasked.
"""

import asyncio
import contextlib
import hashlib
import math
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Self

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, NonNegativeInt

from hushrelay._errors import UserError
from hushrelay._relay.contact.signature import Signature
from hushrelay._service.storage.store import Store
from hushrelay._service.threads.worker import Worker, wait_for_event

_LINE_BYTES = 512  # a sector, which a power cut leaves old or new
_MOST_BYTES = 1000 * _LINE_BYTES
_MEMORY = Path("/dev/shm")  # where a mark can be left when the disk takes no change at all
_OVERDUE_S = 1.0
_RETRY_S = 1.0
_BETWEEN_SYNCS_S = 0.1
# A running timer is saved as it runs, since no clock tells how long it had run at a power cut. Sparingly, for the card.
_SHORTEST_CHECKPOINT_S, _CHECKPOINT_SHARE = 2.0, 0.02
_KEPT_OF_SIGNATURE = ("step_s", "open_per_h", "current_dip", "jammed", "unreleased", "welded", "latches")


class ContactRecord(BaseModel):
    """What a look at a contact needs, and what was wrong with it. It outlasts a relay's state file and its name."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    wiring: str  # a digest of where the relay is connected
    signature: Signature

    @classmethod
    def of(cls, wiring: str, signature: Signature) -> Self:
        kept = {name: getattr(signature, name) for name in _KEPT_OF_SIGNATURE}
        rounded = {name: float(f"{value:.4g}") if isinstance(value, float) else value for name, value in kept.items()}
        return cls(wiring=wiring, signature=Signature.model_validate(rounded))


class Entry(NamedTuple):
    """Times are on this process's monotonic clock."""

    operations: int = 0
    number: int = 0
    closed_s: float = -math.inf
    on_until_s: float = -math.inf  # when the last wish runs out; infinite for a lasting ON
    contact: ContactRecord | None = None


class Line(BaseModel):
    """An entry on disk; docs/state.md describes it."""

    model_config = ConfigDict(allow_inf_nan=False)

    relay: str
    boot: str | None
    uptime_s: float
    unix_s: float
    stopped: bool
    operations: NonNegativeInt
    number: NonNegativeInt
    closed_ago_s: NonNegativeFloat | None
    on_for_s: NonNegativeFloat | None
    contact: ContactRecord | None = None


def _boot_id() -> str | None:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return None


def _checkpoint_s(left_s: float) -> float:
    """How long a line may stand whose timer has `left_s` to run."""
    return max(_SHORTEST_CHECKPOINT_S, _CHECKPOINT_SHARE * left_s)


def _void_mark(folder: Path) -> Path:
    return _MEMORY / f"hushrelay-void-{hashlib.sha256(os.fsencode(folder.absolute())).hexdigest()[:16]}"


class Ledger:
    def __init__(self, store: Store, on_problem_changed: Callable[[], None]) -> None:
        self.entries: dict[str, Entry] = {}
        self.is_new = False  # the last run kept none
        self.lost_power = False  # so a closing in the last run's last moments may be missing
        self._store = store
        self._path = store.folder / "ledger"
        self._mark = _void_mark(store.folder)
        self._boot = _boot_id()
        self._on_problem_changed = on_problem_changed
        self._problems: dict[str, str] = {}
        self._file: int | None = None
        self._writer, self._syncer = Worker("ledger"), Worker("sync")  # a slow sync must not hold the next write up
        self._unwritten, self._unsynced = asyncio.Event(), asyncio.Event()
        self._marked = os.path.lexists(self._mark)
        self.is_void = not self._read() or self._marked

    @property
    def problems(self) -> list[str]:
        return list(self._problems.values())

    @property
    def is_kept_up(self) -> bool:
        return not (self._marked or self._problems)

    def note(self, relay: str, entry: Entry) -> None:
        if entry != self.entries.get(relay):
            self.entries[relay] = entry
            self._unwritten.set()

    async def save(self, *, final: bool) -> None:
        await self._write(stopped=final)
        await self._sync()

    async def keep_writing(self) -> None:
        self._unwritten.set()
        while True:
            timers_s = [entry.on_until_s - time.monotonic() for entry in self.entries.values()]
            soonest_s = min((left_s for left_s in timers_s if left_s > 0.0), default=math.inf)
            await wait_for_event(self._unwritten, _checkpoint_s(soonest_s))
            await self._write(stopped=False)
            self._unsynced.set()

    async def keep_syncing(self) -> None:
        while True:
            await wait_for_event(self._unsynced, math.inf)
            await self._sync()
            await asyncio.sleep(_BETWEEN_SYNCS_S if self.is_kept_up else _RETRY_S)
            if not self.is_kept_up:  # what a failed sync held may be gone from the kernel too
                self._unwritten.set()

    def close(self) -> None:
        self._writer.close()
        self._syncer.close()
        self._close_file()

    def _read(self) -> bool:
        try:
            with self._path.open("rb") as file:
                lines = [Line.model_validate_json(line) for line in file.read(_MOST_BYTES).splitlines()]
        except FileNotFoundError:
            self.is_new = True
            return True
        except (OSError, ValueError):
            return False
        self.entries = {line.relay: self._entry(line) for line in lines}
        return bool(lines)

    def _entry(self, line: Line) -> Entry:
        now_s, written_s, left_s = time.monotonic(), line.uptime_s, line.on_for_s
        # A container, or a machine started from a snapshot, can keep its boot id while its clock starts again.
        rebooted = line.boot is None or line.boot != self._boot or written_s > now_s
        age_s = time.time() - line.unix_s
        if rebooted:
            written_s = min(now_s - max(age_s, 0.0), written_s)
        if rebooted and not line.stopped:
            self.lost_power = True
            if left_s:  # a clock that has gone back leaves no way to tell how long the load has been off
                left_s = min(left_s, now_s - written_s + left_s - _checkpoint_s(left_s)) if age_s >= 0.0 else 0.0
        closed_s = -math.inf if line.closed_ago_s is None else written_s - line.closed_ago_s
        on_until_s = math.inf if left_s is None else written_s + left_s if left_s > 0.0 else -math.inf
        return Entry(line.operations, line.number, closed_s, on_until_s, line.contact)

    def _encode(self, entries: dict[str, Entry], stopped: bool) -> bytes:
        now_s, unix_s = time.monotonic(), time.time()
        lines = (
            Line(
                relay=relay,
                boot=self._boot,
                uptime_s=now_s,
                unix_s=unix_s,
                stopped=stopped,
                operations=entry.operations,
                number=entry.number,
                closed_ago_s=None if entry.closed_s == -math.inf else now_s - entry.closed_s,
                on_for_s=None if entry.on_until_s == math.inf else max(entry.on_until_s - now_s, 0.0),
                contact=entry.contact,
            )
            for relay, entry in entries.items()
        )
        return b"".join(
            line.model_dump_json(exclude_defaults=True).encode().ljust(_LINE_BYTES - 1) + b"\n" for line in lines
        )

    async def _write(self, *, stopped: bool) -> None:
        entries = dict(self.entries)
        overdue = asyncio.get_running_loop().call_later(_OVERDUE_S, self._set_mark, True)
        try:
            written = await self._attempt("write", self._writer, lambda: self._overwrite(entries, stopped))
        finally:
            overdue.cancel()
        if not written or entries == self.entries:
            self._set_mark(not written)

    async def _sync(self) -> None:
        def sync() -> None:
            if (file := self._file) is not None:
                os.fsync(file)
                self._store.sync_folder()

        await self._attempt("sync", self._syncer, sync)

    async def _attempt(self, step: str, worker: Worker, job: Callable[[], None]) -> bool:
        before = self.problems
        try:
            await worker.run(job)
        except (OSError, UserError) as error:
            self._problems[step] = self._store.describe(error)
        else:
            self._problems.pop(step, None)
        if self.problems != before:
            self._on_problem_changed()
        return step not in self._problems

    def _overwrite(self, entries: dict[str, Entry], stopped: bool) -> None:
        data = self._encode(entries, stopped)
        try:
            file, written = self._open_file(), 0
            while written < len(data):
                written += os.pwrite(file, data[written:], written)
            os.ftruncate(file, len(data))
        except (OSError, UserError):
            self._void_file()
            raise

    def _open_file(self) -> int:
        """It stays open, so that it can still be voided once the folder has been moved or made read-only."""
        with contextlib.suppress(OSError):
            if self._file is not None and os.path.samestat(os.fstat(self._file), self._path.stat()):
                return self._file
        self._void_file()
        self._close_file()
        self._store.take_lock()
        self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT, 0o666)
        return self._file

    def _void_file(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):
                os.ftruncate(self._file, 0)
                os.fsync(self._file)

    def _close_file(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with contextlib.suppress(OSError):
                os.close(file)

    def _set_mark(self, void: bool) -> None:
        if void != self._marked:
            self._marked = void
            with contextlib.suppress(OSError):
                if void:
                    self._mark.touch(exist_ok=False)
                else:
                    self._mark.unlink()
