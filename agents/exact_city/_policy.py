"""The optimal policy, as a compiled table."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._compiling import unchecked
from ems_gym.agents.exact_city._chain import build_chain
from ems_gym.agents.exact_city._iteration import Choices
from ems_gym.agents.exact_city._values import solve_best
from ems_gym.policies import Policy, decisions_in
from ems_gym.scenarios import Scenario, ScenarioLike
from ems_gym.view import NOBODY, View


class _Table(NamedTuple):
    offsets: NDArray[np.int64]
    kinds: NDArray[np.int64]  # by priority and location
    choices: Choices
    dispatches: bool
    redeploys: bool
    reallocates: bool


def _table_of(scenario: Scenario, action_set: str) -> _Table:
    chain, made = build_chain(scenario, action_set), decisions_in(action_set)
    weights = tuple(priority.weight for priority in scenario.priorities)
    kinds = np.full(scenario.demand_shares.shape, NOBODY)
    kinds[chain.priorities, chain.locations] = np.arange(len(chain.shares))
    choices = solve_best(scenario, action_set, weights).choices
    return _Table(chain.offsets, kinds, choices, *(name in made for name in Choices._fields))


class Optimal(Policy):
    """Has the least long-run cost, under the objective ``"lateness"``, of its action set.

    It leaves all other decisions to the default rules. It is solved again if its action set or
    home bases are changed.
    """

    answers_every_decision = True

    def __init__(self, scenario: ScenarioLike, action_set: str = "redeploy") -> None:
        super().__init__(scenario)
        self.action_set = action_set
        self._table = _table_of(self.scenario, action_set)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in ("action_set", "home_bases") or "_table" not in vars(self):
            return super().__setattr__(name, value)
        homes = value if name == "home_bases" else self.home_bases
        scenario = self.scenario if homes is None else self.scenario.replace(home_bases=homes)
        table = _table_of(scenario, value if name == "action_set" else self.action_set)
        super().__setattr__(name, value)
        self._table = table

    @unchecked
    def decide(self, view: View) -> int:
        """Look the action up."""
        table, number = self._table, 0
        for index in range(view.num_ambulances):
            # With instant returns, every available ambulance is idle but the freed one.
            ambulance = view.ambulance(index)
            idle = ambulance.is_available & (index != view.freed_ambulance)
            number += idle * table.offsets[index, ambulance.base]
        if view.decision == "dispatch" and table.dispatches:
            kind = table.kinds[view.call.priority, view.call.location]
            # Only a replayed call can come from where there is no demand.
            if kind != NOBODY:
                return view.send_action(table.choices.dispatch[number, kind])
        elif view.decision == "redeploy" and table.redeploys:
            return view.redeploy_action(table.choices.redeploy[number, view.freed_ambulance])
        elif view.decision == "reallocate" and table.reallocates:
            mover = table.choices.reallocate[number, view.emptied_base]
            if mover < view.num_ambulances:
                return view.send_action(mover)
        return view.default_action
