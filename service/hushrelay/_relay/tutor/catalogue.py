"""The learners, by the names users give them."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from hushrelay._errors import UserError
from hushrelay._plugins import is_factory_name, load_factory
from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Direction, Profile

if TYPE_CHECKING:
    from hushrelay._relay.learner import Learner

LearnerFactory = Callable[[Any], Any]  # a user's, which takes a LearnerRequest
LEARNERS = ("auto", "paper", "voltage", "standard")
ABLATIONS = ("auto-no-sound", "auto-no-feedback", "auto-no-fit", "paper-long")  # for studies
ALIASES = {"auto-no-trim": "auto-no-sound"}


def learner_name(name: str, built_in: tuple[str, ...] = LEARNERS) -> str:
    """Checks a name as a user gave it, without loading anything."""
    if str(name).lower() in built_in:
        return name.lower()
    if not is_factory_name(str(name)):
        raise UserError(f"learner {name!r} is not one of {', '.join(built_in)}, nor of the form package.module:factory")
    return name


def create_learner(name: str | LearnerFactory, profile: Profile, drive: Drive) -> Learner:
    # Imported here, so that reading a config needs no numba.
    from hushrelay._relay.custom import CustomLearner
    from hushrelay._relay.learner import StandardLearner
    from hushrelay._relay.paper.learner import PaperLearner, PaperSearch, path_of

    if callable(name):
        return CustomLearner(getattr(name, "__name__", "custom"), name, profile, drive)
    if is_factory_name(name):
        return CustomLearner(name, load_factory(f"learner {name}", name), profile, drive)
    if name == "standard":
        return StandardLearner(profile)
    if name in ("paper", "voltage"):
        return PaperLearner({each: PaperSearch(profile, each, by_voltage=name == "voltage") for each in Direction})

    from hushrelay._relay.auto.learner import AutoLearner, Parts

    if name == "paper-long":
        unfitted = AutoLearner(profile, drive, Parts(fit=False, sound=False))
        paths = {each: path_of(unfitted.ask(each, experiment=False)) for each in Direction}
        return PaperLearner({each: PaperSearch(profile, each, path=path) for each, path in paths.items()})
    lacking = {} if name == "auto" else {ALIASES.get(name, name).removeprefix("auto-no-"): False}
    return AutoLearner(profile, drive, Parts(**lacking))
