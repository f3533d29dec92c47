"""Runs the studies that the tables ask for. Each trial is kept on disk, so tables share it and a run can be resumed."""

import functools
import hashlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hushrelay
from hushrelay._errors import UserError
from hushrelay._files.atomic import replacing
from hushrelay._measure.study.arcs import Passage
from hushrelay._measure.study.protocol import LEARNING_OPERATIONS, Rows, Study, Trial, TrialResult
from hushrelay._measure.study.runner import in_parallel
from hushrelay._relay.model.data_sheet import first_guess
from hushrelay._relay.model.relay import REFERENCE, Direction, Load, Profile
from hushrelay._rigs.simulated.factory import INSTALLED_POPULATIONS, TUNED_POPULATIONS, data_sheet_of
from hushrelay._service.progress import progress

RELAYS, OPERATIONS = 16, 40
MAKE, BREAK = Direction
TUNED_TYPES = tuple(name for name in INSTALLED_POPULATIONS if name in TUNED_POPULATIONS)
HELD_OUT_TYPES = tuple(name for name in INSTALLED_POPULATIONS if name not in TUNED_POPULATIONS)

_PACKAGE = Path(hushrelay.__file__).parent
_DECIDING = (
    *("_relay/**/*.py", "_rigs/iron/**/*.py", "_rigs/iron/tables/*", "_rigs/simulated/*.py"),
    *(f"_measure/study/{name}.py" for name in ("ambient", "arcs", "protocol", "rows", "trial")),
)


class Run(NamedTuple):
    """One learner's trials."""

    study: Study
    all_rows: Mapping[Direction, Rows]  # by trial and operation
    passages: Mapping[Direction, list[Passage]]  # after the learning operations

    def rows(self, direction: Direction, first: int = LEARNING_OPERATIONS + 1, last: int | None = None) -> Rows:
        return self.all_rows[direction][:, first - 1 : last]

    def both(self, first: int = LEARNING_OPERATIONS + 1) -> Rows:
        return np.concatenate([self.rows(direction, first) for direction in self.all_rows])


@functools.cache
def _source_digest() -> str:
    paths = sorted(path for pattern in _DECIDING for path in _PACKAGE.glob(pattern))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _save(path: Path, result: TrialResult) -> None:
    arrays: dict[str, Any] = {}
    for direction, series in result.items():
        kept = [each for each in series.passages[LEARNING_OPERATIONS:] if each and len(each.gaps)]
        arrays[f"{direction}_rows"] = series.rows
        arrays[f"{direction}_gaps"] = np.concatenate([np.zeros((0, 2)), *(each.gaps for each in kept)])
        arrays[f"{direction}_passages"] = np.reshape([(len(each.gaps), *each[2:]) for each in kept], (-1, 4))
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        np.savez_compressed(file, **arrays)


def _load(study: Study, paths: list[Path]) -> Run:
    trials = [dict(np.load(path)) for path in paths]
    passages: dict[Direction, list[Passage]] = {direction: [] for direction in study.directions}
    for trial in trials:
        for direction, found in passages.items():
            facts = trial[f"{direction}_passages"]
            gaps = np.split(trial[f"{direction}_gaps"], np.cumsum(facts[:, 0]).astype(int))[:-1]
            found += [Passage(direction is MAKE, rows, *each[1:]) for rows, each in zip(gaps, facts, strict=True)]
    return Run(study, {each: np.array([trial[f"{each}_rows"] for trial in trials]) for each in passages}, passages)


class Lab:
    """`most_relays` makes every study smaller, which its caption then says."""

    def __init__(self, folder: Path, most_relays: int = RELAYS, types: tuple[str, ...] = TUNED_TYPES) -> None:
        self.folder, self.types, self._most_relays = folder, types, most_relays
        self._done: dict[str, Run | UserError] = {}

    def units(self, relays: int = RELAYS) -> str:
        fewer = relays > self._most_relays
        return f"**{self._most_relays} of the full {relays} units**" if fewer else f"{relays} units"

    def run(
        self,
        population: str | None,
        learner: str = "auto",
        *,
        load: Load = Load.NONE,
        hold_share: float = 1.0,
        options: Mapping[str, Any] | None = None,
        profile: Profile | None = None,
        **design: Any,
    ) -> Run:
        """`design` holds any fields of a Study. By default both directions learn, from the data sheet alone."""
        sheet = data_sheet_of(population or "")
        own_sheets = sheet is not None and profile is None
        profile = replace(profile or (first_guess(sheet) if sheet else REFERENCE), load=load, hold_share=hold_share)
        design = {"relays": RELAYS, "repeats": 1, "operations": OPERATIONS, "directions": (MAKE, BREAK), **design}
        design["relays"] = min(design["relays"], self._most_relays)
        study = Study(
            learners=(learner,),
            profile=profile,
            options={**({"population": population} if population else {}), **(options or {})},
            own_sheets=own_sheets,
            keeps_passages=load is not Load.NONE,
            **design,
        )
        identity = repr((_source_digest(), replace(study, relays=0, room=None), study.room and study.room.name))
        folder = self.folder / hashlib.sha256(identity.encode()).hexdigest()[:16]
        key = f"{folder} {study.relays}"
        if key not in self._done:
            try:
                self._done[key] = self._complete(study, folder)
            except UserError as error:
                self._done[key] = error
        if isinstance(found := self._done[key], UserError):
            raise found
        return found

    def _complete(self, study: Study, folder: Path) -> Run:
        def path(trial: Trial) -> Path:
            return folder / f"{trial.relay}-{trial.repeat}.npz"

        if missing := [trial for trial in study.trials() if not path(trial).exists()]:
            doing = ", ".join(map(str, (*study.learners, *study.options.values(), f"load {study.profile.load}")))
            with progress(doing, len(missing)) as done:
                for trial, result in zip(missing, in_parallel(study, missing), strict=True):
                    _save(path(trial), result)
                    done.advance()
        return _load(study, [path(trial) for trial in study.trials()])
