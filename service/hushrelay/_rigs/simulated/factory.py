"""The simulated rig's options."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from pydantic import Field, ValidationError, ValidationInfo, field_validator

from hushrelay._errors import UserError, describe_invalid
from hushrelay._files.profile import load_profile
from hushrelay._files.tables import Table
from hushrelay._files.text import read_toml
from hushrelay._relay.loop.rig import Rig, RigRequest
from hushrelay._relay.model.data_sheet import DataSheet
from hushrelay._relay.model.relay import Profile
from hushrelay._rigs.iron.types import HELD_OUT, INSTALLED_TYPES, RANDOM, TYPES
from hushrelay._rigs.simulated.population import POPULATIONS, Population
from hushrelay._rigs.simulated.setting import CONTACT_WEIGHT, EFFECTS, HOME_EFFECTS, Setting, parse_effects

IRON_POPULATIONS = (*TYPES, RANDOM)
POPULATION_NAMES = (*POPULATIONS, *IRON_POPULATIONS)
INSTALLED_POPULATIONS = tuple(INSTALLED_TYPES)
TUNED_POPULATIONS = tuple(name for name in POPULATION_NAMES if name not in (HELD_OUT, RANDOM))


class Options(Table):
    population: str = "reference"
    relay: str | None = None  # a profile to draw the unit from, if not the one that the controller is given
    seed: Annotated[int, Field(ge=0)] | None = None
    paced: bool = False
    rate_hz: float = Field(100e3, ge=5e3, le=200e3)
    effects: str | None = None  # None: the population's own
    reversing: bool = False
    supply_v: Annotated[float, Field(gt=0.0, le=100.0)] | None = None
    contact_weight: float = Field(CONTACT_WEIGHT, ge=0.0, le=10.0)
    mains_hz: float = Field(50.0, ge=40.0, le=70.0)
    crossings: bool = True

    @field_validator("effects")
    @classmethod
    def _are_effects(cls, effects: str | None) -> str | None:
        parse_effects(effects or "")
        return effects

    @field_validator("effects", "reversing")
    @classmethod
    def _needs_iron(cls, value: str | bool | None, info: ValidationInfo) -> str | bool | None:
        if value and info.data.get("population", HELD_OUT) not in IRON_POPULATIONS:
            raise ValueError(f"needs one of the populations {', '.join(IRON_POPULATIONS)}")
        return value

    def setting(self, load: str) -> Setting:
        usual = frozenset(HOME_EFFECTS if self.population == RANDOM else EFFECTS * (self.population in INSTALLED_TYPES))
        effects = usual if self.effects is None else parse_effects(self.effects)
        return Setting(effects, load, self.reversing, self.supply_v, self.contact_weight, self.mains_hz, self.crossings)

    @field_validator("population")
    @classmethod
    def _exists(cls, population: str, info: ValidationInfo) -> str:
        if population.lower() in POPULATION_NAMES:
            return population.lower()
        path = str(Path((info.context or {}).get("folder", ""), population))
        load_population(path)
        return path

    @field_validator("relay")
    @classmethod
    def _is_a_profile(cls, relay: str | None, info: ValidationInfo) -> str | None:
        if relay and info.data.get("population") in IRON_POPULATIONS:
            raise ValueError(f"a {info.data['population']} relay is not drawn from a profile")
        path = Path((info.context or {}).get("folder", ""), relay) if relay else None
        load_profile(path)
        return str(path) if path else None


def data_sheet_of(population: str, unit_seed: int = 0) -> DataSheet | None:
    """Of an iron relay. The others have none: they take the size of whichever profile they are given."""
    if population.lower() == RANDOM:
        from hushrelay._rigs.iron.lottery import random_unit  # checking options must not load numba

        return random_unit(unit_seed).kind.sheet
    kind = TYPES.get(population.lower())
    return kind.sheet if kind else None


def check_profile(population: str, unit_seed: int, profile: Profile) -> None:
    """Refuse a profile for a coil of another voltage than an iron relay's, or for another coil than a random one's."""
    sheet = data_sheet_of(population, unit_seed)
    if sheet is None:
        return
    is_other_coil = population == RANDOM and abs(profile.model.resistance_ohm / sheet.resistance_ohm - 1.0) > 0.25
    if is_other_coil or not math.isclose(profile.rated_v, sheet.rated_v, rel_tol=0.01):
        given = f"{profile.rated_v:g} V" + f" and {profile.model.resistance_ohm:g} Ω" * is_other_coil
        raise UserError(
            f"population {population} is a {sheet.rated_v:g} V relay, but the profile is for {given}; "
            f"give its data sheet: voltage_v = {sheet.rated_v:g}, resistance_ohm = {sheet.resistance_ohm:g}, "
            f"operate_s = {sheet.operate_s:g}"
        )


def load_population(name_or_path: str) -> Population:
    """A built-in population, or a TOML file of the figures that differ from the one its `base` key names."""
    if name_or_path.lower() in POPULATIONS:
        return POPULATIONS[name_or_path.lower()]
    if not Path(name_or_path).exists():
        raise UserError(f"population {name_or_path!r} is neither a file nor one of: {', '.join(POPULATION_NAMES)}")
    figures = read_toml(Path(name_or_path))
    base = POPULATIONS.get(str(figures.pop("base", "reference")).lower())
    if base is None:
        raise UserError(f"{name_or_path}: base must be one of: {', '.join(POPULATIONS)}")
    try:
        return Population.model_validate(base.model_dump() | figures)
    except ValidationError as error:
        raise UserError(f"{name_or_path}: {describe_invalid(error)}") from None


def open_rig(request: RigRequest) -> Rig:
    options = Options.model_validate(request.options)
    if options.seed is not None:
        request = replace(request, unit_seed=options.seed)
    tick_s, setting = 1.0 / options.rate_hz, options.setting(request.profile.load)
    if options.population in IRON_POPULATIONS:
        from hushrelay._rigs.iron.rig import IronRig  # checking options must not load numba

        check_profile(options.population, request.unit_seed, request.profile)
        return IronRig(request, options.population, paced=options.paced, tick_s=tick_s, setting=setting)

    from hushrelay._rigs.simulated.rig import SimulatedRig

    if options.relay:
        request = replace(request, profile=load_profile(Path(options.relay)))
    population = load_population(options.population)
    return SimulatedRig(request, population, paced=options.paced, tick_s=tick_s, setting=setting)
