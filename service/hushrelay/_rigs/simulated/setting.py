"""Where a simulated relay is put to work. Importing this loads no numba."""

from typing import NamedTuple

EFFECTS = ("friction", "places", "neighbour", "supply", "sensor", "load")
HOME_EFFECTS = (*EFFECTS, "rests", "board", "timer", "machine", "box")
CONTACT_WEIGHT = 0.25  # a contact's impact against a stop's at the same speed; a guess
_LOAD_LAG_RAD = {"motor": 0.8, "transformer": 0.45}  # power factors of 0.7 and 0.9


class Setting(NamedTuple):
    effects: frozenset[str] = frozenset()
    load: str = "none"
    reversing: bool = False
    supply_v: float | None = None
    contact_weight: float = CONTACT_WEIGHT
    mains_hz: float = 50.0
    crossings: bool = True


USUAL = Setting()


def load_lag_rad(load: str) -> float:
    """By which a load's steady current lags the mains voltage."""
    return _LOAD_LAG_RAD.get(load, 0.0)


def parse_effects(text: str) -> frozenset[str]:
    """Names with commas between them, where `all` is all of an installation's, and `home` adds a home's."""
    names = {name.strip().lower() for name in text.split(",")} - {"", "none"}
    if unknown := names - {*HOME_EFFECTS, "all", "home"}:
        known = ", ".join(HOME_EFFECTS)
        raise ValueError(f"{', '.join(sorted(unknown))}: the effects are {known}, or all, or home, or none")
    return frozenset(HOME_EFFECTS if "home" in names else (names - {"all"}).union(EFFECTS * ("all" in names)))
