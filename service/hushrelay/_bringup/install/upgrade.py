"""Decides what the units and the udev rules become. It reads and writes nothing."""

from collections.abc import Mapping
from typing import NamedTuple

from hushrelay._bringup.install import access
from hushrelay._bringup.install.settings import merge
from hushrelay._rigs.kinds import Access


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
    held = access.held_in(local)
    needed = held if of_rigs is None else access.settings_for(of_rigs)
    wanted = access.allowing(shipped, needed if grant else needed & held)
    files, notes = {}, []
    for name, text in wanted.items():
        if name in local:
            forced = needed - held if grant and name != access.DASHBOARD_UNIT else ()
            files[name], kept = merge(record.get(name, text), local[name], text, forced=forced)
            if kept:
                notes.append(f"{name} keeps your own {', '.join(setting for _, setting in kept)}.")
        elif grant or name not in record:
            files[name] = text
        else:
            notes.append(f"{name} is masked or removed, and stays so. --grant puts a removed one back.")
    now = access.held_in(files)
    if (held - now) & access.RAW_MEMORY:
        notes.append("Raw memory access is taken away, since no relay's rig maps registers.")
    if (now - held) & access.RAW_MEMORY:
        notes.append("The service gets raw memory access, to map a Pi 4's registers.")
    if needed - now:
        notes.append("The service lacks some of the hardware access that its rigs can use. --grant gives it.")
    return Plan(files, wanted, notes)
