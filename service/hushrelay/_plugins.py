"""Finds a user's own rig or learner, which is named as package.module:factory."""

import pkgutil
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hushrelay._errors import UserError

_FACTORY_NAME = re.compile(r"[^\W\d]\w*(\.[^\W\d]\w*)*:[^\W\d]\w*")


def is_factory_name(name: str) -> bool:
    return _FACTORY_NAME.fullmatch(name) is not None


def load_factory(what: str, name: str) -> Callable[..., Any]:
    """Its module may also be in the current folder."""
    if str(Path.cwd()) not in sys.path and not name.startswith("hushrelay."):
        sys.path.append(str(Path.cwd()))  # last, so that it shadows nothing
    try:
        return pkgutil.resolve_name(name)
    except Exception as error:  # a user's module may raise anything
        is_missing = isinstance(error, ModuleNotFoundError) and name.startswith(error.name or ":")
        hint = "; give the module without .py, and install it or put it on PYTHONPATH" * is_missing
        raise UserError(f"cannot load {what}: {type(error).__name__}: {error}{hint}") from error
