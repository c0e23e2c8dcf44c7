"""The optimal policy, as a compiled table."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Grid, Ints2, Tables
from ems_gym._kernel.city import City
from ems_gym._kernel.decisions import default_action
from ems_gym._kernel.rules import rule
from ems_gym._kernel.state import DISPATCH, IDLE, NOBODY, REDEPLOY, State
from ems_gym.agents.exact_city._chain import build_chain
from ems_gym.agents.exact_city._values import solve_best
from ems_gym.policies import Policy
from ems_gym.policies._action_sets import decisions_of
from ems_gym.scenarios import ScenarioLike

_Actions = Annotated[NDArray[Any], Grid(np.int16, 2)]


class _Table(Tables):
    decisions: int
    offsets: Ints2
    kinds: Ints2  # by priority and location
    dispatch: _Actions
    redeploy: _Actions
    reallocate: _Actions


@rule(_Table)
def _decide(city: City, state: State, table: _Table, memory: int) -> int:
    if not state.decision & table.decisions:
        return default_action(city, state)
    number = 0
    for index in range(len(state.ambulances)):
        if state.ambulances[index].status == IDLE:
            number += table.offsets[index, state.ambulances[index].base]
    if state.decision == DISPATCH:
        call = state.slots[state.call]
        kind = table.kinds[call.priority, call.location]
        # Only a replayed call can come from where there is no demand.
        if kind == NOBODY:
            return default_action(city, state)
        return table.dispatch[number, kind]
    if state.decision == REDEPLOY:
        return table.redeploy[number, state.freed]
    return table.reallocate[number, state.vacated]


class Optimal(Policy):
    """Has the least long-run cost, under the objective ``"lateness"``, of its action set.

    It leaves all other decisions to the default rules.
    """

    _rule = _decide

    def __init__(self, scenario: ScenarioLike, action_set: str = "redeploy") -> None:
        super().__init__(scenario)
        self.action_set = action_set
        build_chain(self.scenario, action_set)  # refuses now, and not on first use

    def _build(self) -> tuple[Tables, int]:
        scenario, chain = self.scenario, build_chain(self.scenario, self.action_set)
        weights = tuple(priority.weight for priority in scenario.priorities)
        choices = solve_best(scenario, self.action_set, weights).choices
        kinds = np.full(scenario.demand_shares.shape, NOBODY)
        kinds[chain.priorities, chain.locations] = np.arange(len(chain.shares))
        decisions = decisions_of(self.action_set)
        table = _Table(decisions=decisions, offsets=chain.offsets, kinds=kinds, **choices._asdict())
        return table, 0
