"""The policy."""

from typing import Any

from ems_gym import _checks
from ems_gym.agents._compiling import unchecked
from ems_gym.agents._general import network, weights
from ems_gym.agents._general.city import city_of
from ems_gym.agents._general.homes import homes_in
from ems_gym.agents._general.shortlist import Shortlist
from ems_gym.agents._search.policy import as_scored
from ems_gym.policies import Policy, decisions_in
from ems_gym.scenarios import Scenario
from ems_gym.view import View

ACTION_SETS = (
    "dispatch",
    "redeploy",
    "reallocate",
    "relocate",
    "joint",
    "move-up",
    "dispatch-move-up",
)


class GeneralPolicy(Policy):
    """Takes the action that a forecast of coverage and a network together score highest."""

    answers_every_decision = True

    def __init__(
        self,
        scenario: Scenario,
        parameters: dict[str, Any],
        action_set: str,
        relocation_cost: float,
        weighted: bool = True,
    ) -> None:
        super().__init__(scenario)
        self.action_set, city = action_set, city_of(as_scored(scenario, weighted))
        decisions, price = decisions_in(action_set), relocation_cost / city.geography.mean_weight
        context = weights.context_of(scenario, city, decisions)
        own = weights.weights_in(checked(parameters, "weights", weights.SHAPE), context)
        is_uniform = scenario.tiers is None and not scenario.operations.shifts
        if price and is_uniform and "redeploy" in decisions:
            self.home_bases = homes_in(scenario, city, own)
        costs = price, price * own["move_price"], price * own["away_price"]
        networks = checked(parameters, "network", network.SHAPE)
        self._shortlist = Shortlist(scenario, city, networks, context, costs)

    @unchecked
    def decide(self, view: View) -> int:
        """Answer any decision. A backup, and a dispatch in a tiered fleet, get the default."""
        count = self._shortlist.fill(view)
        place = self._shortlist.best(view, count)
        return self._shortlist.actions[place] if place < count else view.default_action


def checked(parameters: dict[str, Any], name: str, shape: tuple[int, ...]) -> Any:
    """Return an array that came from a file."""
    values = _checks.floats(name, parameters[name], len(shape), signed=True)
    _checks.shape(name, values, shape, "as the model has")
    _checks.number(f"the largest of {name}", abs(values).max(), high=1e12)
    return values


def usual_price(action_set: str) -> float:
    """Return the cost of a relocation in an action set's environment."""
    return 0.02 if "move" in decisions_in(action_set) else 0.0
