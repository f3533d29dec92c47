"""How this package compiles: nopython, no GIL, and cached wherever a cache can be kept.

The cache rests on numba's private interface. Whatever goes wrong with that, or with the disk, only costs compile time.
"""

import ast
import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parents[1]
_log = logging.getLogger(__name__)


@functools.cache
def _imported_by(source: Path) -> set[Path]:
    """The files of this package that `source` imports at its top level."""
    modules = []
    for node in ast.parse(source.read_bytes()).body:
        if isinstance(node, ast.Import):
            modules += [each.name for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules += [f"{node.module}", *(f"{node.module}.{each.name}" for each in node.names)]
    paths = (_ROOT / f"{module.replace('.', '/')}.py" for module in modules if module.startswith("hushrelay."))
    return {path for path in paths if path.is_file()}


@functools.cache
def _digest(source: Path) -> str:
    """Of all that code in `source` can have compiled into itself: callees, constants and the layout of records."""
    reached, unread = {source}, [source]
    while unread:
        found = _imported_by(unread.pop()) - reached
        reached |= found
        unread += found
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(reached))).hexdigest()


@functools.cache
def _cache_class() -> Any:
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):  # type: ignore[misc]
        """numba's cache, but it notices edits in other files, and never raises."""

        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            index = self._cache_file
            index._source_stamp = (index._source_stamp, _digest(Path(function.__code__.co_filename)))

        def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
            with contextlib.suppress(Exception):
                return self._load_without_compiler(*arguments, **keywords)
            try:
                return super().load_overload(*arguments, **keywords)
            except Exception:  # a cut-off cache file can raise anything while it is read
                with contextlib.suppress(Exception):
                    self.flush()
                return None

        def _load_without_compiler(self, signature: Any, context: Any) -> Any:
            """numba would first import all that it can compile, and scipy's BLAS: 20 MB that cached code never uses."""
            from numba.core.runtime import rtsys

            rtsys.initialize(context)
            return self._load_overload(signature, context)

        def save_overload(self, *arguments: Any, **keywords: Any) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(*arguments, **keywords)

    return Cache


@functools.cache
def _warn_once() -> None:
    _log.warning("the cache of numba %s is not as expected, so every start compiles afresh", numba.__version__)


def _cached(compiled: Any, function: Callable[..., Any]) -> Any:
    try:
        cache = _cache_class()(function)
        if all(hasattr(cache, name) for name in dir(compiled._cache) if not name.startswith("_")):
            compiled._cache = cache
        else:
            _warn_once()
    except (RuntimeError, OSError):  # no writable cache directory
        pass
    except Exception:
        _warn_once()
    return compiled


def jit(function: _Function) -> _Function:
    """Compile on first call."""
    return cast(_Function, _cached(numba.njit(nogil=True, error_model="numpy")(function), function))


def jit_inline(function: _Function) -> _Function:
    """Like `jit`, for a piece of a per-tick path: LLVM always inlines it into its jitted callers."""
    compiled = numba.njit(nogil=True, error_model="numpy", forceinline=True)(function)
    return cast(_Function, _cached(compiled, function))


def c_address(function: Callable[..., Any], signature: Any) -> int:
    """Compile `function` with the C calling convention, for the life of the process, and give its address."""
    return int(_c_function(function, signature).address)


@functools.cache
def _c_function(function: Callable[..., Any], signature: Any) -> Any:
    with contextlib.suppress(Exception):  # an error in `function` itself is raised again below
        from numba.core.ccallback import CFunc

        compiled = CFunc(function, (signature.args, signature.return_type), {}, {"error_model": "numpy"})
        _cached(compiled, function).compile()
        return compiled
    return numba.cfunc(signature, error_model="numpy")(function)
