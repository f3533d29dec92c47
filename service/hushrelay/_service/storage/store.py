"""Each relay's state on disk. A file is replaced whole or not at all, and one that cannot be used is never lost."""

import contextlib
import fcntl
import itertools
import json
import os
import threading
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote

from pydantic import ValidationError

from hushrelay._errors import UserError, describe_invalid
from hushrelay._files.atomic import write_whole
from hushrelay._service.storage.formats import FORMAT, Stored, upgraded

MOST_RESET_COPIES = 5
# Numbers are set aside on disk before they are used, so that they keep rising after a crash.
NUMBERS_SET_ASIDE = 200
_MOST_BYTES = 2_000_000


class Store:
    """A locked folder. `problems` says, by relay, what the user should know."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._lock: int | None = None
        self._locking = threading.Lock()
        self._untouchable: set[str] = set()
        self._load_problems: dict[str, str] = {}
        self._save_problems: dict[str, str] = {}
        with contextlib.suppress(OSError):  # saving will try again, and report it
            self.take_lock()

    @property
    def problems(self) -> list[str]:
        return list(dict.fromkeys([*self._load_problems.values(), *self._save_problems.copy().values()]))

    def load(self, relay: str, accept: Callable[[Stored], None]) -> None:
        """Hand a relay's state to `accept`, if there is any. An error from `accept` means that it is damaged."""
        path = self._path(relay)
        try:
            with path.open("rb") as file:
                document = json.loads(file.read(_MOST_BYTES))
            version = document.get("format") if isinstance(document, dict) else None
            if isinstance(version, int) and version > FORMAT:
                self._leave_alone(relay, f"{path} has format {version}, from a newer hushrelay")
                return
            accept(upgraded(document, version))
        except (FileNotFoundError, NotADirectoryError):
            pass
        except OSError as error:
            self._leave_alone(relay, f"cannot read {path}: {error.strerror}")
        except ImportError as error:  # format 1 needs scipy, which a node can otherwise do without
            package = (error.name or str(error)).partition(".")[0]
            self._leave_alone(relay, f"reading {path} needs {package}: install that, and restart")
        except Exception as error:  # wrong numbers can fail anywhere in a learner, and the relay must still start
            cause = describe_invalid(error) if isinstance(error, ValidationError) else str(error)
            self.set_aside(relay, "damaged", f"{path} is damaged ({cause[:200]})")

    def set_aside(self, relay: str, suffix: str, reason: str) -> None:
        path = self._path(relay)
        names = (path.with_name(f"{path.name}.{suffix}-{number}") for number in itertools.count(1))
        try:
            kept = path.rename(next(name for name in names if not name.exists()))
        except OSError:
            self._leave_alone(relay, reason)
        else:
            self._load_problems[relay] = f"{reason}; it is kept as {kept.name}, and learning starts afresh"

    def save(self, relay: str, stored: Stored) -> bool:
        """Returns False if it is worth trying again."""
        return self._attempt(relay, lambda: write_whole(self._path(relay), stored.model_dump_json().encode()))

    def save_reset_copy(self, relay: str, stored: Stored) -> bool:
        """Keep what a reset has erased, in place of the oldest such copy. Returns False if it is worth trying again."""
        stem = f"{self._path(relay).name}.reset-"

        def add() -> None:
            endings = (path.name.removeprefix(stem) for path in self.folder.iterdir() if path.name.startswith(stem))
            numbers = sorted(int(ending) for ending in endings if ending.isdecimal())
            write_whole(self.folder / f"{stem}{max(numbers, default=0) + 1}", stored.model_dump_json().encode())
            for number in numbers[: 1 - MOST_RESET_COPIES]:
                with contextlib.suppress(OSError):
                    (self.folder / f"{stem}{number}").unlink()

        return self._attempt(relay, add)

    def describe(self, error: OSError | UserError) -> str:
        return f"cannot save state in {self.folder}: {error.strerror if isinstance(error, OSError) else error}"

    def sync_folder(self) -> None:
        if (lock := self._lock) is not None:
            os.fsync(lock)

    def close(self) -> None:
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def take_lock(self) -> None:
        """Lock the folder itself, which works on a full or read-only disk too."""
        with self._locking:
            if self._lock is not None and os.fstat(self._lock).st_nlink > 0:
                return
            self.close()
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                os.close(descriptor)
                raise UserError(f"another hushrelay is already running on the state in {self.folder}") from None
            self._lock = descriptor

    def _attempt(self, relay: str, write: Callable[[], None]) -> bool:
        if relay in self._untouchable:
            return True
        try:
            self.take_lock()
            write()
        except (OSError, UserError) as error:
            self._save_problems[relay] = self.describe(error)
            return False
        self._save_problems.pop(relay, None)
        return True

    def _leave_alone(self, relay: str, reason: str) -> None:
        self._untouchable.add(relay)
        self._load_problems[relay] = f"{reason}; it is left as it is, and nothing is saved for this relay"

    def _path(self, relay: str) -> Path:
        return self.folder / f"{quote(relay, safe='')}.json"
