"""Reading a config file."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from hushrelay._config.schema import Config, ViewerConfig
from hushrelay._errors import UserError, describe_invalid
from hushrelay._files.text import read_toml

_Schema = TypeVar("_Schema", bound=ViewerConfig)


def _validate(schema: type[_Schema], path: Path, tables: dict[str, Any]) -> _Schema:
    try:
        return schema.model_validate(tables, context={"folder": path.absolute().parent})
    except ValidationError as error:
        raise UserError(f"{path}: {describe_invalid(error)}") from None


def load_config(path: Path) -> Config:
    return _validate(Config, path, read_toml(path))


def load_viewer_config(path: Path) -> ViewerConfig:
    """A service's config, or one with only the tables that a dashboard needs."""
    tables = read_toml(path)
    return _validate(Config if "relays" in map(str.lower, tables) else ViewerConfig, path, tables)
