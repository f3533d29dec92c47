import ast
import graphlib
import os
import shutil
import subprocess
import sys

import hushrelay
from support.commands import CHECKOUT

PACKAGE = CHECKOUT / "service" / "hushrelay"
# A part may import only from those before it.
ORDER = [
    *(
        "_errors",
        "_plugins",
        "_jit",
        "_relay.model",
        "_relay.loop",
        "_relay.contact",
        "_relay.actuator",
        "_relay.sound",
    ),
    *(
        "_relay.learner",
        "_relay.result",
        "_relay.custom",
        "_relay.paper",
        "_relay.auto",
        "_relay.tutor",
        "_relay",
        "_files",
    ),
    *("_rigs", "_config", "_service.threads", "_service.microphone", "_service.storage", "_service.recorder"),
    *("_service.switching", "_service.mqtt", "_service", "_dashboard", "_measure.study"),
    *("_measure.harness", "_measure.bench", "_measure.soak", "_measure", "_bringup", "_cli", "__init__", "__main__"),
]


def part_of(names):
    return ".".join(names[:2]) if ".".join(names[:2]) in ORDER else names[0]


def imports():
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for module in [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]:
                    yield part_of(path.relative_to(PACKAGE).with_suffix("").parts), module.split(".")


def test_imports_point_one_way():
    own = {(part, part_of(module[1:])) for part, module in imports() if module[0] == "hushrelay"}
    assert {(part, other) for part, other in own if ORDER.index(other) > ORDER.index(part)} == set()


def test_no_modules_import_each_other_even_late():
    imported = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): {
            name
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        }
        for path in PACKAGE.rglob("*.py")
    }
    order = list(graphlib.TopologicalSorter(imported).static_order())  # raises on a cycle
    assert order.index("hushrelay._service.node") < order.index("hushrelay._cli.run")


def test_the_core_does_no_io_and_nothing_pickles():
    core = {module[0] for part, module in imports() if part.startswith("_relay")}
    assert not core & {"asyncio", "os", "pathlib", "socket", "logging", "subprocess"}
    assert "pickle" not in {module[0] for _, module in imports()}


def test_only_a_study_calls_a_witness():
    callers = {path.parent.name for path in PACKAGE.rglob("*.py") if ".witness()" in path.read_text()}
    assert callers == {"study"}


def test_the_public_surface():
    assert sorted(hushrelay.__all__) == sorted(
        [
            *("DeafError", "Drive", "NativePort", "Rig", "RigError", "RigRequest", "Sound", "Truth", "Witness"),
            *("LearnerRequest", "Result", "Trajectory", "read_recording", "simulate"),
        ]
    )
    assert all(getattr(hushrelay, name).__name__ == name for name in hushrelay.__all__)
    assert [path.name for path in PACKAGE.iterdir() if not path.name.startswith("_")] == ["py.typed"]


def test_compiling_is_cached_notices_edited_callees_and_survives_a_damaged_or_unwritable_cache(tmp_path):
    copy, cache = tmp_path / "hushrelay", tmp_path / "cache"
    shutil.copytree(PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    program = (
        "from hushrelay._relay.model.flatness import flat_flux as f;"
        "from hushrelay._relay.model.relay import REFERENCE as r;"
        "print(round(f(r.model, 0.0, 0.0, 0.0, 5.6), 3), sum(f.stats.cache_hits.values()))"
    )

    def flux_and_hits():
        env = os.environ | {"NUMBA_CACHE_DIR": str(cache), "XDG_CACHE_HOME": str(cache)}
        return subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=env, text=True).split()

    assert [flux_and_hits(), flux_and_hits()] == [["0.084", "0"], ["0.084", "1"]]
    physics = copy / "_relay" / "model" / "physics.py"
    physics.write_text(physics.read_text().replace("return spring_torque(", "return 4 * spring_torque("))
    assert flux_and_hits() == ["0.167", "0"]
    for path in cache.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:20])
    assert flux_and_hits() == ["0.167", "0"]
    for folder in (cache, copy / "_relay" / "model" / "__pycache__"):  # a file in a folder's place stops even root
        shutil.rmtree(folder, ignore_errors=True)
        folder.touch()
    assert flux_and_hits() == ["0.167", "0"]
