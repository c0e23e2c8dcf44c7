"""The policy that direct search trains."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym.agents._compiling import unchecked
from ems_gym.agents._search.actions import best_base, dispatch, move
from ems_gym.agents._search.forecast import Forecast
from ems_gym.agents._search.geography import Geography, geography_of
from ems_gym.agents._search.weights import LATE_COST, MINUTE_COST, shapes
from ems_gym.policies import Policy
from ems_gym.scenarios import Scenario
from ems_gym.view import View

ACTION_SETS = ("dispatch", "redeploy", "reallocate", "relocate", "joint", "move-up")

# The multiples of the thresholds at which coverage is counted, and the span of response times,
# in thresholds, that each stands for.
RINGS = {
    "lateness": {1.0: 1.0},
    "response-time": {1.0: 0.45, 0.6: 0.4, 1.5: 0.8},
}


@dataclass(frozen=True)
class Settings:
    """Direct search.

    action_set: dispatch, redeploy, reallocate, relocate, joint or move-up.
    objective: lateness or response-time.
    weighted: whether priorities' weights count. If not, it minimises the figure over all calls.
    minute_cost: added to lateness for each minute of response, so that no call is abandoned.
    relocation_cost: added for each relocation.
    generations, population: how many rounds of CMA-ES, and candidates in each.
    days: simulated for each candidate, with the same calls for a whole generation.
    step_size: the spread of the first generation.
    validation_episodes: of 14 days, for the figures that the file records.
    """

    action_set: str = "redeploy"
    objective: str = "lateness"
    weighted: bool = False
    minute_cost: float = 0.02
    relocation_cost: float = 0.0
    generations: int = 100
    population: int = 40
    days: float = 28.0
    step_size: float = 0.4
    validation_episodes: int = 200

    def __post_init__(self) -> None:
        _checks.choice("action set", self.action_set, ACTION_SETS)
        _checks.choice("objective", self.objective, RINGS)
        _checks.flag("weighted", self.weighted)
        _checks.number("minute_cost", self.minute_cost, high=1000)
        _checks.number("relocation_cost", self.relocation_cost, high=1000)
        _checks.integer("generations", self.generations, 1, 10_000)
        _checks.integer("population", self.population, 4, 1_000)
        _checks.number("days", self.days, high=36_500, positive=True)
        _checks.number("step_size", self.step_size, high=10, positive=True)
        _checks.integer("validation_episodes", self.validation_episodes, 1, 100_000)


@functools.lru_cache(maxsize=8)
def as_scored(scenario: Scenario, weighted: bool) -> Scenario:
    """Return the scenario with the priority weights that the search goes by."""
    if weighted or all(priority.weight == 1 for priority in scenario.priorities):
        return scenario
    alike = [dataclasses.replace(priority, weight=1.0) for priority in scenario.priorities]
    return scenario.replace(priorities=alike)


class SearchPolicy(Policy):
    """Takes the action after which a forecast of coverage is best."""

    answers_every_decision = True

    def __init__(self, scenario: Scenario, settings: Settings, weights: dict[str, Any]) -> None:
        super().__init__(scenario)
        self.action_set, self._settings, self._weights = settings.action_set, settings, {}
        for name, shape in shapes(scenario).items():
            self._weights[name] = _checks.floats(name, weights[name], 2, signed=True)
            _checks.shape(name, self._weights[name], shape, "as the model has")
        self._forecast = self._new_forecast()

    @unchecked
    def decide(self, view: View) -> int:
        """Answer any decision but a backup, which gets the default action."""
        forecast = self._forecast
        forecast.update(view)
        if view.decision == "redeploy":
            base = best_base(forecast, view, view.freed_ambulance, 0, view.num_bases)[0]
            return view.redeploy_action(base)
        if view.decision == "dispatch":
            return dispatch(forecast, view)
        if view.decision in ("reallocate", "move"):
            return move(forecast, view)
        return view.default_action

    def _geography(self) -> Geography:
        scored = as_scored(self.scenario, self._settings.weighted)
        return geography_of(scored, tuple(RINGS[self._settings.objective]))

    def _threshold_minutes(self) -> float:
        shares = self.scenario.demand_shares.sum(axis=1)
        return float(shares @ [p.threshold_minutes for p in self.scenario.priorities]) or 1.0

    def _ring_costs(self) -> NDArray[np.float64]:
        """Return about what a call costs for lying outside each ring, in the objective's units."""
        minutes = self._threshold_minutes() * np.array([*RINGS[self._settings.objective].values()])
        if self._settings.objective == "response-time":
            return minutes
        return self._settings.minute_cost * minutes + (np.arange(len(minutes)) == 0)

    def _new_forecast(self) -> Forecast:
        costs, weights = self._ring_costs(), self._weights
        if self._settings.objective == "response-time":  # the forecast counts in thresholds
            costs, logs = costs / self._threshold_minutes(), weights["logs"].copy()
            logs[LATE_COST, 0] = -np.inf
            logs[MINUTE_COST, 0] += np.log(15 / self._threshold_minutes())
            weights = weights | {"logs": logs}
        return Forecast(self._geography(), self.scenario.num_ambulances, costs, weights)
