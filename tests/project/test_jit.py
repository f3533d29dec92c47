import ctypes
import importlib.util
import os
import subprocess
import sys
import types

import numba
import pytest
from numba.core import caching

from hushrelay import _jit


def load(path):
    spec = importlib.util.spec_from_file_location(path.stem, path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def fresh_jit():
    """`_jit` as a new process would import it."""
    return load(_jit._ROOT / "hushrelay" / "_jit.py")


def refuse(*_, **__):
    raise TypeError("takes other arguments now")


CHANGES = {
    "none": lambda patch: None,
    "the module has moved": lambda patch: patch.setitem(sys.modules, "numba.core.caching", None),
    "the class is renamed": lambda patch: patch.delattr(caching, "FunctionCache"),
    "the class is another thing": lambda patch: patch.setattr(caching, "FunctionCache", refuse),
    "its constructor differs": lambda patch: patch.setattr(caching.Cache, "__init__", refuse),
    "its index is renamed": lambda patch: patch.setattr(caching.Cache, "__init__", lambda *_: None),
    "its stamp is renamed": lambda patch: patch.setattr(caching.IndexDataCacheFile, "__init__", lambda *_, **__: None),
    "its methods differ": lambda patch: [
        patch.setattr(caching.Cache, name, refuse) for name in ("load_overload", "save_overload", "flush")
    ],
    "callers expect a new method": lambda patch: patch.setattr(caching.NullCache, "look_up", refuse, raising=False),
    "CFunc has moved": lambda patch: moved_c_function(patch, types.SimpleNamespace()),
    "CFunc's constructor differs": lambda patch: moved_c_function(patch, types.SimpleNamespace(CFunc=refuse)),
}


def moved_c_function(patch, module):
    """numba's public decorator still finds the class, wherever that has gone."""
    from numba.core.ccallback import CFunc

    def cfunc(signature, **options):
        def decorate(function):
            compiled = CFunc(function, (signature.args, signature.return_type), {}, options)
            compiled.compile()
            return compiled

        return decorate

    patch.setattr(numba, "cfunc", cfunc)
    patch.setitem(sys.modules, "numba.core.ccallback", module)


@pytest.mark.parametrize("change", CHANGES)
def test_code_still_compiles_when_numbas_private_interface_changes(change, tmp_path, monkeypatch, caplog):
    (tmp_path / "sums.py").write_text("def twice(x):\n    return 2.0 * x\ndef thrice(x):\n    return 3.0 * x\n")
    sums = load(tmp_path / "sums.py")
    monkeypatch.setitem(sys.modules, "sums", sums)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    numba.njit(lambda: 0)()  # numba itself has finished importing
    CHANGES[change](monkeypatch)
    jit = fresh_jit()
    address = jit.c_address(sums.thrice, numba.float64(numba.float64))
    assert (jit.jit(sums.twice)(2.0), ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)(2.0)) == (4.0, 6.0)
    cached = any(tmp_path.rglob("*twice*.nbc"))
    assert cached == (change == "none" or "CFunc" in change)
    assert caplog.text.count("compiles afresh") == (not cached and change != "its methods differ")


def test_an_edit_recompiles_what_imports_the_file_in_any_folder_and_nothing_else(tmp_path):
    sources = {
        "iron/tick": "from hushrelay.new.deep import (\n    law,\n)\nimport numpy",
        "new/deep/law": "from hushrelay.constants import MU",
        "constants": "import hushrelay.new.deep.law\nMU = 1",
        "iron/beside": "from hushrelay.iron.tick import tick",
    }
    paths = {name: tmp_path / "hushrelay" / f"{name}.py" for name in sources}
    for name, path in paths.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(sources[name])

    def digest():
        jit = fresh_jit()
        jit._ROOT = tmp_path
        return jit._digest(paths["iron/tick"])

    noticed = set()
    for name, path in paths.items():
        before = digest()
        path.write_text(f"{sources[name]}\nEDITED = True")
        noticed |= {name} if digest() != before else set()
    assert noticed == {"iron/tick", "new/deep/law", "constants"}


def test_cached_code_runs_without_loading_the_compiler_or_scipys_blas(tmp_path):
    (tmp_path / "sums.py").write_text(
        "import sys, numpy\n"
        "from hushrelay._jit import jit\n"
        "@jit\n"
        "def ones(count): return numpy.ones(count)\n"  # allocating needs numba's runtime
        "print(ones(3).sum(), 'numba.np.arraymath' in sys.modules, 'scipy.linalg' in sys.modules)"
    )
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    runs = [subprocess.check_output([sys.executable, "sums.py"], cwd=tmp_path, env=env, text=True) for _ in range(2)]
    assert runs[0].startswith("3.0 True")
    assert runs[1] == "3.0 False False\n"
