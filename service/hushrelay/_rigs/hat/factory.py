"""Opens the hat rig. The relays on one board share it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from hushrelay._errors import UserError
from hushrelay._relay.loop.rig import Rig, RigRequest
from hushrelay._rigs.hat.options import HeaderOptions, Options

if TYPE_CHECKING:
    from hushrelay._rigs.hat.board import Hat

_shared: tuple[HeaderOptions, Hat] | None = None


def open_rig(request: RigRequest) -> Rig:
    from hushrelay._rigs.hat import header  # checking options must not load numba
    from hushrelay._rigs.hat.board import Hat
    from hushrelay._rigs.hat.rig import HatRig

    global _shared
    options = Options.model_validate(request.options)
    if _shared is None or _shared[1].closed:
        _shared = options.header, Hat(header.open_header(options.header))
    elif differing := [name for name, value in options.header if value != getattr(_shared[0], name)]:
        raise UserError(f"options.{differing[0]} of relay {request.name!r} must be as for the HAT's other relays")
    return HatRig(_shared[1], options, request.profile)
