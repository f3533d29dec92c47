"""What the service may touch. Access is taken away when no rig needs it, and given only when asked for."""

import re
from collections.abc import Mapping

from hushrelay._bringup.install.settings import Key, values, without
from hushrelay._rigs.kinds import Access

UNIT, DASHBOARD_UNIT, RULES = "hushrelay.service", "hushrelay-dashboard.service", "60-hushrelay.rules"
_RAW_MEMORY = "CAP_SYS_RAWIO"
_CAPABILITIES = {("[Service]", "AmbientCapabilities"), ("[Service]", "CapabilityBoundingSet")}
_MEMORY_RULE = ("", 'SUBSYSTEM=="mem"')
_BUS_RULES = {("", f'SUBSYSTEM=="{subsystem}"') for subsystem in ("spidev", "pwm", "gpio")}
_I2C_RULE = ("", 'SUBSYSTEM=="i2c-dev"')
_RULES = {_MEMORY_RULE, _I2C_RULE, *_BUS_RULES}
RAW_MEMORY = {*_CAPABILITIES, _MEMORY_RULE}


def settings_for(needed: Access) -> set[Key]:
    settings = {Access.RAW_MEMORY: RAW_MEMORY, Access.BUSES: _BUS_RULES, Access.I2C: {_I2C_RULE}}
    return {key for access in needed for key in settings[access]}


def held_in(files: Mapping[str, str]) -> set[Key]:
    unit = values(files.get(UNIT, ""))
    capabilities = {key for key in _CAPABILITIES if re.search(rf"=[^~]*{_RAW_MEMORY}", unit.get(key, [""])[-1])}
    return capabilities | (values(files.get(RULES, "")).keys() & _RULES)


def allowing(shipped: Mapping[str, str], allowed: set[Key]) -> dict[str, str]:
    """The files of deploy/, made to give this access and no other."""
    unit = shipped[UNIT]
    for _, directive in _CAPABILITIES & allowed:
        unit = unit.replace(f"\n{directive}=\n", f"\n{directive}={_RAW_MEMORY}\n")
    return {**shipped, UNIT: unit, RULES: without(shipped[RULES], _RULES - allowed)}
