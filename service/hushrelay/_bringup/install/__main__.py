"""Writes the config, the units and the udev rules."""

import argparse
import grp
import re
import shutil
import subprocess
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import tomlkit

from hushrelay._bringup.install.upgrade import DASHBOARD_UNIT, RULES, UNIT, plan
from hushrelay._errors import UserError
from hushrelay._files.atomic import write_whole
from hushrelay._files.text import read_toml
from hushrelay._rigs.kinds import Access, kind_of
from hushrelay._rigs.safe_off import fold_keys

_ASSIGNMENT = re.compile(r"""^[ \t]*(\w+)[ \t]*=[ \t]*(?:"(?:\\.|[^"\\])*"|'[^']*')?(?:\\.|[^\n])*\n?""", re.M | re.S)
_PLACES = {UNIT: "etc/systemd/system", DASHBOARD_UNIT: "etc/systemd/system", RULES: "etc/udev/rules.d"}
_RECORD = "usr/local/share/hushrelay"
_FIRST_RELEASE = Path(__file__).with_name("first_release")  # it kept no record of what it installed
_CONFIGS = {UNIT: "/etc/hushrelay/hushrelay.toml", DASHBOARD_UNIT: "/etc/hushrelay/dashboard.toml"}


def without_variables(text: str, names: Collection[str]) -> str:
    """For parting the one environment file that the first release's units shared."""
    return _ASSIGNMENT.sub(lambda match: "" if match[1] in names else match[0], text)


def _read(path: Path) -> str:
    return path.read_text("utf-8", "surrogateescape")


def _write(path: Path, text: str, new_mode: int = 0o644) -> None:
    path.resolve().parent.mkdir(parents=True, exist_ok=True)
    write_whole(path, text.encode("utf-8", "surrogateescape"), new_mode=new_mode)


def _config_of(unit: str, root: Path) -> dict[str, Any]:
    """The tables of the file that the unit names, unchecked. Empty if it cannot be read."""
    path = root / _PLACES[unit] / unit
    text = "\n".join(_read(each) for each in (path, *sorted(Path(f"{path}.d").glob("*.conf"))) if each.is_file())
    named = re.findall(r"""^\s*ExecStart\s*=.*--config[ =]+["']?([^\s"']+)""", text.replace("\\\n", " "), re.M)
    try:
        return fold_keys(read_toml(root / (named[-1] if named else _CONFIGS[unit]).lstrip("/")))
    except UserError:
        return {}


def _access_of_rigs(config: dict[str, Any]) -> Access | None:
    relays = config.get("relays")
    tables = [fold_keys(relay) for relay in relays.values()] if isinstance(relays, dict) else []
    if not tables or not all(table.get("rig") for table in tables):
        return None
    needed = Access.NONE
    for table in tables:
        needed |= kind_of(str(table["rig"]).strip().lower()).access(fold_keys(table.get("options")))
    return needed


def _secret_variables(config: dict[str, Any]) -> set[str]:
    tables = {"mqtt": "password_env", "dashboard": "token_env"}
    return {str(fold_keys(config.get(table)).get(key)) for table, key in tables.items()}


def _write_first_config(checkout: Path, path: Path, rig: str) -> None:
    config = tomlkit.parse(_read(checkout / "config" / f"{rig}.toml"))
    config["node"] = "pi"  # the login in deploy/mosquitto.acl
    config["state_dir"] = "/var/lib/hushrelay"
    for relay in config.unwrap()["relays"].values():
        if (profile := relay.get("profile")) and not path.with_name(profile).exists():
            _write(path.with_name(profile), _read(checkout / "config" / profile))
    _write(path, config.as_string(), 0o640)


def _part_environment(root: Path) -> Iterator[str]:
    shared, own = root / "etc/hushrelay/environment", root / "etc/hushrelay/dashboard-environment"
    if shared.is_file() and not own.exists() and (viewer := _config_of(DASHBOARD_UNIT, root)):
        nodes, dashboards = _secret_variables(_config_of(UNIT, root)), _secret_variables(viewer)
        _write(own, without_variables(_read(shared), nodes - dashboards), 0o600)
        _write(shared, without_variables(_read(shared), dashboards - nodes))
        yield f"The dashboard's variables are now in {own}, where the node does not see them."


def _join_hardware_groups() -> None:
    """Raspberry Pi OS gives the buses to groups of its own."""
    for group in sorted({"gpio", "i2c", "spi"} & {group.gr_name for group in grp.getgrall()}):
        subprocess.run(["usermod", "--append", "--groups", group, "hushrelay"], check=True)


def _install(checkout: Path, root: Path, first_rig: str, *, grant: bool) -> Iterator[str]:
    live = root == Path("/")
    paths = {name: root / place / name for name, place in _PLACES.items()}
    local = {name: _read(path) for name, path in paths.items() if path.is_file()}
    first = not any(paths[unit].exists() for unit in _CONFIGS)
    recorded = (root / _RECORD / UNIT).exists()
    record = {name: _read(root / _RECORD / name if recorded else _FIRST_RELEASE / f"{name}.txt") for name in paths}

    config = root / _CONFIGS[UNIT].lstrip("/")
    if missing := not config.exists():
        _write_first_config(checkout, config, first_rig)
        yield f"{config} is new, for the {first_rig} rig."
    if live and (first or missing):
        shutil.chown(config, group="hushrelay")
    if not (first or recorded):
        yield from _part_environment(root)

    needed = _access_of_rigs(_config_of(UNIT, root))
    if needed is None:
        yield "The config's rigs cannot be read, so hardware access stays as it is. hushrelay check says why."
    shipped = {name: _read(checkout / "deploy" / name) for name in paths}
    result = plan(shipped, record, local, needed, grant=grant or first)
    for name, text in result.files.items():
        if name in local or not paths[name].is_symlink():  # a link to /dev/null is how a file is masked
            _write(paths[name], text)
    for name in sorted(paths, key=lambda name: name == UNIT):  # last, since it marks the record as whole
        _write(root / _RECORD / name, result.record[name])
    if live and (grant or first) and needed:
        _join_hardware_groups()
    yield from result.notes


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("checkout", type=Path)
    parser.add_argument("root", type=Path)
    parser.add_argument("first_rig")
    parser.add_argument("--grant", action="store_true")
    arguments = parser.parse_args()
    for note in _install(arguments.checkout, arguments.root, arguments.first_rig, grant=arguments.grant):
        print(note)


if __name__ == "__main__":
    main()
