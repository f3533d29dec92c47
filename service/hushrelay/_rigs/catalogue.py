"""Checks and opens a rig by the name that users give it."""

import pkgutil
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from hushrelay._errors import UserError, describe_invalid
from hushrelay._plugins import is_factory_name, load_factory
from hushrelay._relay.loop.rig import Rig, RigRequest
from hushrelay._relay.model.relay import Profile
from hushrelay._rigs.circuit import LEAST_SUPPLY_SHARE
from hushrelay._rigs.kinds import BUILT_IN, kind_of

_HEADROOM = 1.25  # of the current range over the rated current
_BOARD_HEADROOM = 1.1  # a board's rig has already left its amplifier's margin out of its range


def options_model(rig: str) -> type[BaseModel]:
    return pkgutil.resolve_name(BUILT_IN[rig].options)


def effective_options(rig: str, options: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Check a rig's name and options without opening it, and fill in the defaults. Paths start at `folder`."""
    if rig not in BUILT_IN:
        if not is_factory_name(rig):
            raise UserError(f"rig {rig!r} is not one of {', '.join(BUILT_IN)}, nor of the form package.module:factory")
        return dict(options)
    try:
        folded = {key.lower(): value for key, value in options.items()}
        return options_model(rig).model_validate(folded, context={"folder": folder}).model_dump(mode="json")
    except ValidationError as error:
        raise UserError(f"options of the {rig} rig: {describe_invalid(error)}") from None


def request_for(name: str, profile: Profile, options: Mapping[str, Any]) -> RigRequest:
    """For a relay of a config, whose name picks the unit if it is simulated."""
    return RigRequest(name=name, profile=profile, unit_seed=zlib.crc32(name.encode()), options=options)


def open_rig(rig: str, request: RigRequest) -> Rig:
    """Open a rig, with its coil off."""
    request = replace(request, options=effective_options(rig, request.options))
    factory = load_factory(f"rig {rig}", kind_of(rig).factory)
    try:
        opened = factory(request)
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"cannot open rig {rig}: {type(error).__name__}: {error}") from error
    if not isinstance(opened, Rig):
        raise UserError(f"{rig} returned {type(opened).__name__}, not a hushrelay.Rig")
    problem = _mismatch(opened, request, _BOARD_HEADROOM if rig in BUILT_IN else _HEADROOM)
    if problem:
        opened.close()
        raise UserError(f"rig {rig} {problem}")
    return opened


def _mismatch(rig: Rig, request: RigRequest, headroom: float) -> str | None:
    drive, profile = rig.drive, request.profile
    if type(rig).exchange is Rig.exchange and rig.native_port() is None:
        return "has neither exchange() nor native_port()"
    if not 1e-6 <= drive.tick_s <= 5e-4:
        return f"has a tick of {drive.tick_s:g} s; it must be from 1e-06 to 0.0005 s"
    if not drive.supply_v >= LEAST_SUPPLY_SHARE * profile.rated_v:
        return f"supplies {drive.supply_v:g} V, less than the relay's rated {profile.rated_v:g} V"
    if not drive.full_scale_a >= headroom * profile.rated_a:
        coil = f"{profile.rated_v:g} V and {profile.model.resistance_ohm:.4g} Ω"
        needs = f"this relay needs {headroom * profile.rated_a:.3g} A, if its coil really has {coil}"
        return f"measures up to {drive.full_scale_a:.3g} A; {needs}"
    return None
