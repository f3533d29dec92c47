"""A learner of your own: it searches, by sound alone, for a flux trajectory that closes the relay softly.

    hushrelay study --learner example_learner:create --learner paper --learner auto --repeats 1 --out study

The flux runs straight through three points. It gains 4 to 10 dB in simulation, and takes no care to close in time.
"""

from typing import Any

import numpy as np

from hushrelay import LearnerRequest, Result, Trajectory

# Three times, as shares of the operate time after the one before; then the flux at each, as a share of holding.
FIRST_GUESS = (0.3, 0.3, 0.6, 0.4, 0.35, 0.5)
FIRST_STEP, LEAST_STEP = 0.3, 0.06  # of the logarithms
FORGETTING = 1.02  # or one lucky click would never be beaten
FALLBACK_COST = 2.0  # a relay that does not move is silent, and must not look good


class FluxSearch:
    """A (1+1) evolution strategy: it tries a random change, and keeps it if the click was quieter."""

    def __init__(self, operate_s: float) -> None:
        self.operate_s = operate_s
        self.random = np.random.default_rng(0)
        self.holding_wb = 0.0
        self.best = self.trial = np.log(FIRST_GUESS)
        self.best_cost, self.step = FALLBACK_COST, FIRST_STEP

    def ask(self, on: bool, experiment: bool) -> Trajectory | None:
        if not on or not self.holding_wb:
            return None  # a standard operation
        times, fluxes = np.exp(self.trial if experiment else self.best).reshape(2, 3)
        time_s = self.operate_s * np.cumsum([0.0, *np.minimum(times, 1.0)])
        return Trajectory(time_s, flux_wb=self.holding_wb * np.array([0.0, *np.minimum(fluxes, 1.0)]))

    def tell(self, result: Result) -> None:
        if result.on and result.method == "standard":
            self.holding_wb = float(result.trace.flux_wb[-1])
        if result.method != "custom" or result.j_norm is None:
            return
        cost = result.j_norm + FALLBACK_COST * result.fallback
        is_better = cost < self.best_cost
        self.best = self.trial if is_better else self.best
        self.best_cost = cost if is_better else FORGETTING * self.best_cost
        self.step = float(np.clip(self.step * (1.3 if is_better else 0.94), LEAST_STEP, FIRST_STEP))
        self.trial = self.best + self.step * self.random.standard_normal(len(self.best))

    def state(self) -> dict[str, Any]:
        return {"holding_wb": self.holding_wb, "best": self.best.tolist(), "cost": self.best_cost, "step": self.step}

    def restore(self, state: dict[str, Any]) -> None:
        self.holding_wb, self.best_cost, self.step = state["holding_wb"], state["cost"], state["step"]
        self.best = self.trial = np.array(state["best"])


def create(request: LearnerRequest) -> FluxSearch:
    return FluxSearch(request.profile.contact_limit_s)
