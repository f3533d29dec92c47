"""Decides what the units and the udev rules become. It reads and writes nothing.

Access to hardware is taken away when no rig needs it, and given only when asked for.
"""

import re
from collections.abc import Mapping
from typing import NamedTuple

from hushrelay._bringup.install.settings import Key, merge, values, without
from hushrelay._rigs.kinds import Access

UNIT, DASHBOARD_UNIT, RULES = "hushrelay.service", "hushrelay-dashboard.service", "60-hushrelay.rules"
_CAPABILITY = "CAP_SYS_RAWIO"
_CAPABILITIES = {("[Service]", "AmbientCapabilities"), ("[Service]", "CapabilityBoundingSet")}
_MEMORY_RULE = ("", 'SUBSYSTEM=="mem"')
_BUS_RULES = {("", f'SUBSYSTEM=="{subsystem}"') for subsystem in ("spidev", "pwm", "gpio")}
_I2C_RULE = ("", 'SUBSYSTEM=="i2c-dev"')
_RULES = {_MEMORY_RULE, _I2C_RULE, *_BUS_RULES}
RAW_MEMORY = {*_CAPABILITIES, _MEMORY_RULE}


def _settings_for(needed: Access) -> set[Key]:
    settings = {Access.RAW_MEMORY: RAW_MEMORY, Access.BUSES: _BUS_RULES, Access.I2C: {_I2C_RULE}}
    return {key for access in needed for key in settings[access]}


def held_in(files: Mapping[str, str]) -> set[Key]:
    unit = values(files.get(UNIT, ""))
    capabilities = {key for key in _CAPABILITIES if re.search(rf"=[^~]*{_CAPABILITY}", unit.get(key, [""])[-1])}
    return capabilities | (values(files.get(RULES, "")).keys() & _RULES)


def _allowing(shipped: Mapping[str, str], allowed: set[Key]) -> dict[str, str]:
    """The files of deploy/, made to give this access and no other."""
    unit = shipped[UNIT]
    for _, directive in _CAPABILITIES & allowed:
        unit = unit.replace(f"\n{directive}=\n", f"\n{directive}={_CAPABILITY}\n")
    return {**shipped, UNIT: unit, RULES: without(shipped[RULES], _RULES - allowed)}


class Plan(NamedTuple):
    files: dict[str, str]
    record: dict[str, str]  # the same without local changes, which the next upgrade will tell them by
    notes: list[str]


def plan(
    shipped: Mapping[str, str],
    record: Mapping[str, str],
    local: Mapping[str, str],
    of_rigs: Access | None,
    *,
    grant: bool,
) -> Plan:
    """`record` is what the last run installed, and `local` what is there now. A broken config has no `of_rigs`."""
    held = held_in(local)
    needed = held if of_rigs is None else _settings_for(of_rigs)
    wanted = _allowing(shipped, needed if grant else needed & held)
    files, notes = {}, []
    for name, text in wanted.items():
        if name in local:
            forced = needed - held if grant and name != DASHBOARD_UNIT else ()
            files[name], kept = merge(record.get(name, text), local[name], text, forced=forced)
            if kept:
                notes.append(f"{name} keeps your own {', '.join(setting for _, setting in kept)}.")
        elif grant or name not in record:
            files[name] = text
        else:
            notes.append(f"{name} is masked or removed, and stays so. --grant puts a removed one back.")
    now = held_in(files)
    if (held - now) & RAW_MEMORY:
        notes.append("Raw memory access is taken away, since no relay's rig maps registers.")
    if (now - held) & RAW_MEMORY:
        notes.append("The service gets raw memory access, to map a Pi 4's registers.")
    if needed - now:
        notes.append("The service lacks some of the hardware access that its rigs can use. --grant gives it.")
    return Plan(files, wanted, notes)
