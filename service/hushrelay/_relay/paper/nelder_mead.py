"""An online Nelder-Mead search for a noisy, drifting cost: one evaluation per ask and tell.

The paper does not spell out its variant, so this one is ours; docs/method.md gives the reasons for each change.
"""

from typing import Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, model_validator

from hushrelay._relay.model.relay import Floats

_FIRST_STEP = 0.18
_RESTART_STEP = 0.06
_LEAST_SIZE = 0.015
_LEAST_FLATNESS = 0.001  # thinnest over widest extent of the simplex
_RECHECK_EVERY = 10
_BOUND = 1.2
_LARGEST_COST = 1e6


class SearchState(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    vertices: list[list[float]]
    costs: list[float | None]  # None until evaluated
    move: Literal["vertex", "recheck", "reflect", "expand", "contract"] = "vertex"
    trial: list[float]
    reflected: tuple[list[float], float] | None = None
    since_recheck: int = 0
    restarts: int = 0

    @model_validator(mode="after")
    def _is_a_simplex(self) -> Self:
        size = len(self.trial)
        points = [*self.vertices, *([self.reflected[0]] if self.reflected else [])]
        if len(self.vertices) != size + 1 or len(self.costs) != size + 1 or any(len(p) != size for p in points):
            raise ValueError("the simplex has the wrong shape")
        if (self.move == "vertex") != (None in self.costs) or (self.move in ("expand", "contract")) != bool(
            self.reflected
        ):
            raise ValueError("the simplex does not match its next move")
        return self


class NelderMead:
    """Minimises over a box of ±1.2 around the origin, where it starts."""

    def __init__(self, dimensions: int) -> None:
        vertices = np.vstack((np.zeros(dimensions), _FIRST_STEP * np.eye(dimensions)))
        self.state = SearchState(vertices=vertices.tolist(), costs=[None] * (dimensions + 1), trial=[0.0] * dimensions)

    def ask(self) -> Floats:
        return np.array(self.state.trial)

    def best(self) -> Floats:
        return np.array(self.state.vertices[self._ranking()[0]])

    def tell(self, cost: float) -> None:
        state = self.state
        cost = min(cost, _LARGEST_COST) if cost == cost else _LARGEST_COST
        state.since_recheck += 1
        best, *_, worst = ranking = self._ranking()
        costs = self._costs()
        reflected, state.reflected = state.reflected, None
        if state.move == "vertex":
            state.costs[state.costs.index(None)] = cost
        elif state.move == "recheck":
            state.costs[best], state.since_recheck = 0.5 * (float(costs[best]) + cost), 0
        elif state.move == "reflect" and not costs[best] <= cost < costs[ranking[-2]]:
            state.reflected = (state.trial, cost)
            if cost < costs[best]:
                self._propose("expand", 2.0)
            else:
                self._propose("contract", 0.5 if cost < costs[worst] else -0.5)
            return
        elif state.move == "expand" and reflected and reflected[1] < cost:
            state.vertices[worst], state.costs[worst] = reflected
        else:
            # A failed contraction is accepted too: shrinking would cost a whole simplex of operations on noise.
            state.vertices[worst], state.costs[worst] = state.trial, cost
        self._next_round()

    def _costs(self) -> Floats:
        return np.array([np.inf if cost is None else cost for cost in self.state.costs])

    def _ranking(self) -> list[int]:
        return [int(index) for index in np.argsort(self._costs(), kind="stable")]

    def _propose(self, move: Literal["reflect", "expand", "contract"], reach: float) -> None:
        vertices = np.array(self.state.vertices)
        *others, worst = self._ranking()
        centre = vertices[others].mean(axis=0)
        self.state.move = move
        self.state.trial = np.clip(centre + reach * (centre - vertices[worst]), -_BOUND, _BOUND).tolist()

    def _next_round(self) -> None:
        state = self.state
        if None not in state.costs and self._has_collapsed():
            self._restart()
        if None in state.costs:
            state.move, state.trial = "vertex", state.vertices[state.costs.index(None)]
        elif state.since_recheck >= _RECHECK_EVERY:
            state.move, state.trial = "recheck", self.best().tolist()
        else:
            self._propose("reflect", 1.0)

    def _has_collapsed(self) -> bool:
        vertices = np.array(self.state.vertices)
        extents = np.linalg.svd(vertices - vertices.mean(axis=0), compute_uv=False)
        return bool(extents[0] < _LEAST_SIZE or extents[-1] < _LEAST_FLATNESS * extents[0])

    def _restart(self) -> None:
        """A fresh simplex around the best vertex, turned another way each time."""
        state = self.state
        state.restarts += 1
        centre = np.clip(self.best(), _RESTART_STEP - _BOUND, _BOUND - _RESTART_STEP)
        axes, _ = np.linalg.qr(np.random.default_rng(state.restarts).standard_normal((len(centre), len(centre))))
        state.vertices = np.vstack((centre, centre + _RESTART_STEP * axes)).tolist()
        state.costs = [None] * len(state.vertices)
