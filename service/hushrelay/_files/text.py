"""Reading text as editors and instruments really save it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from hushrelay._errors import UserError

_MOST_TOML_BYTES = 1_000_000
_MARKS = (  # UTF-32's mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) // 4:  # UTF-16 without a mark: every other byte of Latin text is 0
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def read_text(path: Path, most_bytes: int, *, legacy_encoding: str | None = None) -> str:
    """The file's text with plain newlines. Without `legacy_encoding`, a code page is refused rather than guessed."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > most_bytes:
        raise UserError(f"{path} is larger than the limit of {most_bytes / 1e6:g} MB")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        if legacy_encoding is None:
            line = data.count(b"\n", 0, error.start) + 1
            raise UserError(f"{path}, line {line}: not UTF-8 or UTF-16 text; save the file as UTF-8") from None
        text = data.decode(legacy_encoding, errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, _MOST_TOML_BYTES))
    except ValueError as error:
        raise UserError(f"{path} is not valid TOML: {error}") from None
    except RecursionError:
        raise UserError(f"{path} is nested too deeply") from None
