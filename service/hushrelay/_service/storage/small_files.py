"""Small JSON files beside the state, whose loss costs little. The store reports a disk that cannot be written."""

import logging
from pathlib import Path
from typing import Generic, TypeVar

from pydantic import TypeAdapter

from hushrelay._files.atomic import write_whole
from hushrelay._service.threads.worker import Worker

_log = logging.getLogger(__name__)
_Content = TypeVar("_Content")


class SmallFiles(Generic[_Content]):
    """Files of one shape, written by a thread of their own."""

    def __init__(self, thread_name: str, shape: TypeAdapter[_Content], most_bytes: int) -> None:
        self._disk, self._shape, self._most_bytes = Worker(thread_name), shape, most_bytes

    def load(self, path: Path, warning: str) -> _Content | None:
        """`warning` is logged, with the path for its %s, if the file is there but cannot be read."""
        try:
            with path.open("rb") as file:
                return self._shape.validate_json(file.read(self._most_bytes))
        except (FileNotFoundError, NotADirectoryError):
            return None
        except (OSError, ValueError):
            _log.warning(warning, path)
            return None

    async def save(self, path: Path, content: _Content) -> bool:
        try:
            await self._disk.run(write_whole, path, self._shape.dump_json(content))
        except OSError:
            return False
        return True

    def close(self) -> None:
        self._disk.close()
