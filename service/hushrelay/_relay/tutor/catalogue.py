"""The learners, by the names users give them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, get_args

from hushrelay._relay.loop.rig import Drive
from hushrelay._relay.model.relay import Direction, Profile

if TYPE_CHECKING:
    from hushrelay._relay.learner import Learner

LearnerName = Literal["auto", "paper", "voltage", "standard"]
LEARNERS: tuple[str, ...] = get_args(LearnerName)
ABLATIONS = ("auto-no-sound", "auto-no-feedback", "auto-no-fit", "paper-long")  # for studies
ALIASES = {"auto-no-trim": "auto-no-sound"}


def create_learner(name: str, profile: Profile, drive: Drive) -> Learner:
    # Imported here, so that reading a config needs no numba.
    from hushrelay._relay.learner import StandardLearner
    from hushrelay._relay.paper.learner import PaperLearner, PaperSearch, path_of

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
