"""What is believed of one unit's parameters, from all its operations in both directions.

It is a recursive maximum a posteriori estimate with exponential forgetting (Ljung, System Identification, ch. 11):

    information = prior + a · first traces + Σ w(k) · FORGETTING^age(k) · trace k

The first traces are loud, and show what no soft landing does, so their weight a never falls to 0. A trace that fits
worse than usual was disturbed, and gets the weight w = (ODD_MISFIT · usual misfit / its misfit)⁴.
"""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from hushrelay._relay.auto import tuning
from hushrelay._relay.auto.estimation import parameters as p
from hushrelay._relay.auto.estimation.first_fit import first_starts, scales_of, search, starts_like
from hushrelay._relay.auto.estimation.first_traces import FirstTraces
from hushrelay._relay.auto.estimation.fit import NO_EVIDENCE, PRIOR, Evidence, Fitted, fit, fit_cycle, weighting_for
from hushrelay._relay.auto.estimation.knowledge import Place
from hushrelay._relay.auto.estimation.parameters import Scales
from hushrelay._relay.auto.estimation.replay import BinnedTrace, Replayed, replayed
from hushrelay._relay.learner import Believed
from hushrelay._relay.model.relay import Floats

_UPPER = np.triu_indices(p.SIZE)
_MOST_PRIOR_SIGMAS = 20.0
_HEARD_WEIGHT = 5.0  # a heard place is weighed up as the traces are, whose errors repeat
_WORTH_A_REFIT = 0.4  # a change of a weight by more than this

_Positive = Annotated[float, Field(gt=0.0)]


class _StoredEvidence(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    matrix: list[float] = Field(min_length=len(_UPPER[0]), max_length=len(_UPPER[0]))  # its upper triangle
    vector: list[float] = Field(min_length=p.SIZE, max_length=p.SIZE)

    @classmethod
    def of(cls, evidence: Evidence) -> Self:
        return cls.model_construct(matrix=evidence.matrix[_UPPER].tolist(), vector=evidence.vector.tolist())

    def evidence(self) -> Evidence:
        matrix = np.zeros((p.SIZE, p.SIZE))
        matrix[_UPPER] = matrix.T[_UPPER] = self.matrix
        return Evidence(matrix, np.array(self.vector))


class StoredBelief(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    scales: tuple[_Positive, _Positive, _Positive, _Positive]
    values: list[float] = Field(min_length=p.SIZE, max_length=p.SIZE)
    anchor: _StoredEvidence
    anchor_weight: Annotated[float, Field(ge=0.0, le=1.0)]
    memory: _StoredEvidence
    misfit: Annotated[float, Field(ge=0.0)]
    first: FirstTraces | None = None  # while it is young

    @model_validator(mode="before")
    @classmethod
    def _from_state_2(cls, stored: Any) -> Any:
        """It has a smaller model, and one memory, which now also stands in for the first traces."""
        if not isinstance(stored, dict) or not stored.keys() >= {"values", "information", "pull"}:
            return stored
        old, matrix = dict(stored), np.zeros((p.SIZE, p.SIZE))
        try:
            matrix[np.triu_indices(p.RELEASED_SIZE)] = old.pop("information")
            half = {"matrix": (0.5 * matrix[_UPPER]).tolist(), "vector": (0.5 * p.upgraded(old.pop("pull"))).tolist()}
            return old | {
                "values": p.upgraded(old["values"]).tolist(),
                "anchor": half,
                "anchor_weight": 1.0,
                "memory": half,
            }
        except TypeError:
            raise ValueError("the fit is not a list of numbers") from None

    @model_validator(mode="after")
    def _is_gaussian(self) -> Self:
        within = np.all(np.abs(self.values - p.PRIOR_MEAN) < _MOST_PRIOR_SIGMAS * p.PRIOR_SIGMAS)
        parts = (PRIOR.plus(each.evidence()).matrix for each in (self.anchor, self.memory))
        if not within or min(np.linalg.eigvalsh(each)[0] for each in parts) <= 0.0:
            raise ValueError("the fit is not plausible")
        return self


def _with_contact(place: Place) -> Evidence:
    """The springs' kink is where the contact was heard."""
    matrix = np.zeros((p.SIZE, p.SIZE))
    matrix[p.NO_GAP, p.NO_GAP] = (_HEARD_WEIGHT / place.sigma) ** 2
    return PRIOR.plus(Evidence.about(np.full(p.SIZE, place.gap), matrix))


class Belief:
    """It has no `values` until a making and the operation after it have been added."""

    def __init__(self, rated_v: float) -> None:
        self._rated_v = rated_v
        self.scales: Scales | None = None
        self.values: Floats | None = None
        self.misfit = 0.0  # the usual one
        self._anchor = self._memory = NO_EVIDENCE
        self._anchor_weight = 1.0
        self._first: list[BinnedTrace] | None = []
        self._first_cycles: Floats | None = None

    @classmethod
    def given(cls, scales: Scales, values: Floats, evidence: Evidence) -> Self:
        belief = cls(scales.voltage_v)
        belief.scales, belief.values, belief._memory, belief._first = scales, values, evidence, None
        return belief

    @classmethod
    def restored(cls, stored: StoredBelief) -> Self:
        belief = cls.given(Scales(*stored.scales), np.array(stored.values), stored.memory.evidence())
        belief._anchor, belief._anchor_weight = stored.anchor.evidence(), stored.anchor_weight
        belief.misfit = stored.misfit
        if stored.first:
            belief._first, belief._first_cycles = stored.first.unpacked()
        return belief

    def stored(self) -> StoredBelief | None:
        if self.scales is None or self.values is None:
            return None
        return StoredBelief.model_construct(
            scales=tuple(self.scales),
            values=self.values.tolist(),
            anchor=_StoredEvidence.of(self._anchor),
            anchor_weight=self._anchor_weight,
            memory=_StoredEvidence.of(self._memory),
            misfit=self.misfit,
            first=None if self._first is None else FirstTraces.of(self._first, self._first_cycles),
        )

    @property
    def believed(self) -> Believed | None:
        return None if self.scales is None or self.values is None else Believed(self.scales, self.values)

    @property
    def is_young(self) -> bool:
        return self._first is not None

    @property
    def is_doubtful(self) -> bool:
        """The first search may have gone astray, and the next operations give it another try."""
        return (
            self._first is not None
            and len(self._first) < tuning.SEARCHED_TRACES
            and self.misfit > tuning.DOUBTFUL_MISFIT
        )

    def sigmas(self) -> Floats:
        """Of the values, were the model's errors white."""
        return np.sqrt(np.diag(np.linalg.inv(self._known(PRIOR).matrix)))

    def start_over(self) -> None:
        """Search afresh from the next making, as for a relay that was swapped. The values serve until then."""
        self._first = []

    def go_back_to(self, values: Floats) -> None:
        """Believe earlier values again, as firmly as the present ones."""
        anchor = Evidence.about(values, self._anchor.matrix)
        self.values, self._anchor, self._first = values, anchor, None
        self._memory = Evidence.about(values, self._memory.matrix)

    def add(self, recording: BinnedTrace, heard_contact: Place | None) -> Replayed | None:
        """Learn from an operation, and give it as the model now sees it."""
        if self._first is not None and (self._first or recording.making):
            # They alternate, from a making. If one went unseen, the one before it gives way.
            earlier = self._first if recording.making == (len(self._first) % 2 == 0) else self._first[:-1]
            fitted = self._fit_first([*earlier, recording])
            return self._replayed(recording, fitted) if fitted else self.look_at(recording)
        if self.scales is None or self.values is None:
            return None
        known = self._known(_with_contact(heard_contact) if heard_contact else PRIOR)
        fitted = fit([recording], self.scales, known, self.values, tuning.LATER_STEPS, weighting_for(self.misfit))
        usual, kept = self.misfit or fitted.misfit, tuning.MISFIT_FORGETTING
        weight = min(tuning.ODD_MISFIT * usual / fitted.misfit, 1.0) ** 4
        if fitted.is_finite:
            self.values = self.values + weight * (fitted.values - self.values)
            self.misfit = kept * usual + (1.0 - kept) * min(fitted.misfit, 2.0 * usual)
            self._memory = NO_EVIDENCE.plus(fitted.evidence, weight).plus(self._memory, tuning.FORGETTING)
            self._anchor_weight = max(tuning.ANCHOR_FORGETTING * self._anchor_weight, tuning.LEAST_ANCHOR)
        return self._replayed(recording, fitted)

    def look_at(self, recording: BinnedTrace) -> Replayed | None:
        """Like `add`, but only the operation's own disturbances are fitted."""
        if self.scales is None or self.values is None:
            return None
        candidate = fit_cycle(recording, self.scales, self.values, weighting_for(self.misfit))
        return replayed(candidate, self.scales, recording, tuning.REPLAY_RAD)

    def _known(self, prior: Evidence) -> Evidence:
        return prior.plus(self._anchor, self._anchor_weight).plus(self._memory, tuning.FORGETTING)

    def _fit_first(self, recordings: list[BinnedTrace]) -> Fitted | None:
        self.scales = scales = self.scales or scales_of(recordings[0], self._rated_v)
        if scales is None:
            return None
        recordings = [each._replace(mains_hz=recordings[-1].mains_hz) for each in recordings]
        count, start, misfit = len(recordings), self.values, self.misfit
        searching = count == 2 or (self.is_doubtful and count % 2 == 0)
        self._first = recordings if count < tuning.FIRST_TRACES else None
        if count == 1:
            return None
        if start is None or searching:
            if start is None or recordings[0].is_step:
                starts = first_starts(recordings[0], scales, attempt=count // 2 - 1)
            else:
                starts = starts_like(start)
            found = search(recordings[-2:], scales, starts if start is None else [*starts, start])
            start, misfit = found.values, found.misfit
        steps = min(tuning.FIRST_STEPS // count, tuning.MOST_STEPS)
        cycles = None if searching or self._first_cycles is None else self._first_cycles[: count - 1]
        fitted = fit(recordings, scales, PRIOR, start, steps, weighting_for(misfit), cycles)
        weights = np.minimum(tuning.ODD_MISFIT * fitted.misfit / fitted.misfits, 1.0) ** 2
        change = np.abs(weights - [each.weight for each in recordings]).max()
        recordings[:] = [
            each._replace(weight=weight) for each, weight in zip(recordings, weights.tolist(), strict=True)
        ]
        if not searching and change > _WORTH_A_REFIT:
            fitted = fit(
                recordings,
                scales,
                PRIOR,
                fitted.values,
                tuning.LATER_STEPS,
                weighting_for(fitted.misfit),
                fitted.cycles,
            )
        if fitted.is_finite:
            self.values, self.misfit, self._first_cycles = fitted.values, fitted.misfit, fitted.cycles
            self._anchor, self._anchor_weight, self._memory = fitted.evidence, 1.0, NO_EVIDENCE
        return fitted

    def _replayed(self, recording: BinnedTrace, fitted: Fitted) -> Replayed | None:
        if self.scales is None or not fitted.is_finite:
            return None
        return replayed(np.concatenate((fitted.values, fitted.cycles[-1])), self.scales, recording, tuning.REPLAY_RAD)
