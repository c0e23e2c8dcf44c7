"""Equity between districts, as a reward term."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._kernel.terms import CallOutcome
from ems_gym.policies import compiled, scratch
from ems_gym.rewards._term import RewardTerm
from ems_gym.scenarios import Scenario, ScenarioLike
from ems_gym.scenarios._map import map_positions


class DistrictEquity(RewardTerm):
    """Charges the late calls that districts have beyond their share.

    A district's share is its calls times the late fraction of the whole city. The *excess* is the
    sum, over the districts that have more, of late calls less that share. Each call is charged the
    change that it makes, so an episode pays ``weight`` times its final excess. The last info has
    ``excess_late_calls``, and the late fractions of the worst and the best district.

    Parameters
    ----------
    scenario
        The scenario that it is for.
    districts
        Each location's district, numbered from 0. By default the map is cut into a west and an east
        half of the demand, and each of those into a south and a north half.
    weight
        The cost of one excess late call.
    """

    name = "district_equity"

    def __init__(self, scenario: ScenarioLike, districts: Any = None, weight: float = 1.0) -> None:
        super().__init__(scenario)
        count, given = self.scenario.num_locations, districts
        given = _quarters(self.scenario) if given is None else given
        self.districts = _checks.indices("districts", given, max(count, 4), "district")
        _checks.shape("districts", self.districts, (count,), "one per location")
        self.weight = _checks.number("weight", weight)
        self._calls, self._late = (scratch(self.districts.max() + 1) for _ in range(2))

    @compiled
    def call_reward(self, call: CallOutcome) -> float:
        """Count ``call``, and return minus the weighted rise in the excess."""
        before, district = self._excess(), self.districts[call.location]
        self._calls[district] += 1
        self._late[district] += call.is_late
        return self.weight * (before - self._excess())

    @compiled
    def _excess(self) -> float:
        late_fraction, excess = self._late.sum() / max(self._calls.sum(), 1.0), 0.0
        for district in range(len(self._calls)):
            excess += max(self._late[district] - late_fraction * self._calls[district], 0.0)
        return excess

    def metrics(self) -> dict[str, float]:
        """Return the excess, and the extremes of the late fraction among districts with calls."""
        fractions = self._late[self._calls > 0] / self._calls[self._calls > 0]
        return {
            "excess_late_calls": self._excess(),
            "worst_district_late_fraction": max(fractions, default=math.nan),
            "best_district_late_fraction": min(fractions, default=math.nan),
        }


def _quarters(scenario: Scenario) -> NDArray[np.int64]:
    positions, demand = map_positions(scenario), scenario.demand_shares.sum(axis=0)
    districts = np.zeros(len(demand), np.int64)
    for axis in range(2):
        for members in [np.flatnonzero(districts == each) for each in np.unique(districts)]:
            ordered = members[np.argsort(positions[members, axis], kind="stable")]
            middles = demand[ordered].cumsum() - demand[ordered] / 2
            districts[ordered] = 2 * districts[ordered] + (middles > demand[ordered].sum() / 2)
    return districts
