"""The kinds of value that a config holds."""

import os
import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, SecretStr, ValidationInfo

from hushrelay._errors import UserError
from hushrelay._files import tables
from hushrelay._files.text import read_text
from hushrelay._rigs.kinds import BUILT_IN

MOST_NAME_BYTES = 64
_MOST_SECRET_BYTES = 10_000


def topic_level(name: str) -> str:
    if not 0 < len(name.encode()) <= MOST_NAME_BYTES or name != name.strip():
        raise ValueError(f"a name needs 1 to {MOST_NAME_BYTES} bytes, with no space at either end")
    if any(letter in "/+#" or unicodedata.category(letter) in ("Cc", "Cn") for letter in name):
        raise ValueError("a name is a level of an MQTT topic, so it cannot hold /, +, # or control characters")
    return name


def topic_prefix(prefix: str) -> str:
    return "/".join(topic_level(level) for level in prefix.split("/"))


def _beside_config(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return Path((info.context or {}).get("folder", ""), os.path.expanduser(path))  # noqa: PTH111 - this never raises


def _host(host: str) -> str:
    if not host or any(letter.isspace() or letter in "/\0" for letter in host) or host.count(":") == 1:
        raise ValueError("give a host name or address alone, without a scheme or port")
    host.encode("idna")
    return host.strip("[]")


def lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def rig_name(value: Any) -> Any:
    return lower(value) if isinstance(value, str) and lower(value) in BUILT_IN else value


def _not_a_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    return value


def read_secret(key: str, given: SecretStr | None, path: Path | None, variable: str | None) -> str | None:
    if path is not None:
        secret = read_text(path, _MOST_SECRET_BYTES).strip("\n")
        if not secret:
            raise UserError(f"{key}_file: {path} is empty")
        return secret
    if variable is not None:
        if not os.environ.get(variable):
            raise UserError(f"{key}_env: the environment variable it names is not set")
        return os.environ[variable]
    return given.get_secret_value() if given else None


Name = Annotated[str, AfterValidator(topic_level)]
File = Annotated[Path, AfterValidator(_beside_config)]
Host = Annotated[str, AfterValidator(_host)]
Real = Annotated[float, BeforeValidator(_not_a_boolean)]
Whole = Annotated[int, BeforeValidator(_not_a_boolean)]


class Table(tables.Table):
    def _one_source(self, key: str) -> None:
        if sum(getattr(self, key + suffix) is not None for suffix in ("", "_file", "_env")) > 1:
            raise ValueError(f"give only one of {key}, {key}_file and {key}_env")
