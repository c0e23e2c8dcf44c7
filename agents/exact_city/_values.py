"""The long-run performance of the best policy, and of a given one."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ems_gym._checks import InputError
from ems_gym.agents.exact_city._chain import Chain, build_chain
from ems_gym.agents.exact_city._choices import choices_of
from ems_gym.agents.exact_city._iteration import ANY, BEST, Choices, Solution, solve
from ems_gym.baselines.policies._random import Random
from ems_gym.policies import Policy, decisions_in, make_policy
from ems_gym.scenarios import Scenario, ScenarioLike, load_scenario


@dataclass(frozen=True)
class CityValue:
    """Long-run means in the simulator.

    Attributes
    ----------
    late_fraction
        The share of calls that are late or lost.
    cost_per_hour
        Under the objective ``"lateness"``: such calls per hour, each times its priority's weight.
    late_fraction_error, cost_error_per_hour
        How far the simulator's means can be from these.
    states
        The size of the model.
    """

    late_fraction: float
    cost_per_hour: float
    late_fraction_error: float
    cost_error_per_hour: float
    states: int


def optimal_value(scenario: ScenarioLike, action_set: str = "redeploy") -> CityValue:
    """Return the least late fraction, and the least cost, that an action set allows.

    Where priorities differ in weight, the two may need different policies. Without redeployment,
    both depend on the scenario's home bases.

    Raises
    ------
    InputError
        If the scenario is not a Markov city, or has too many states.
    """
    scenario = load_scenario(scenario)
    decisions_in(action_set)
    return _value(scenario, lambda weights: solve_best(scenario, action_set, weights))


def known_optimum(scenario: ScenarioLike, action_set: str) -> CityValue | None:
    """Return :func:`optimal_value`, or None at once where it does not apply."""
    scenario = load_scenario(scenario)
    decisions_in(action_set)
    try:
        build_chain(scenario, action_set)
    except InputError:
        return None
    return optimal_value(scenario, action_set)


def policy_value(
    scenario: ScenarioLike, policy: str | Policy, action_set: str | None = None
) -> CityValue:
    """Return a policy's exact performance. The arguments are those of ``evaluate``.

    The policy must be ``"random"``, or decide from nothing but the call, the freed ambulance or
    vacated base, and where ambulances wait. It is refused if it is seen to use more.
    """
    policy = make_policy(policy, scenario)
    action_set = policy.action_set if action_set is None else action_set
    scenario = policy.scenario.replace(home_bases=policy.home_bases)
    if getattr(policy.decide, "__func__", None) is Policy.decide and decisions_in(action_set):
        action_set = "static"
    chain = build_chain(scenario, action_set)
    if type(policy) is Random:
        choices = _open_choices(chain, scenario, action_set, ANY)
    else:
        choices = choices_of(chain, policy, action_set)
    return _value(scenario, lambda weights: solve(chain, choices, np.array(weights)))


@functools.lru_cache(maxsize=8)
def solve_best(scenario: Scenario, action_set: str, weights: tuple[float, ...]) -> Solution:
    """Find the best actions, where a late call costs its priority's entry in ``weights``."""
    chain = build_chain(scenario, action_set)
    return solve(chain, _open_choices(chain, scenario, action_set, BEST), np.array(weights))


def _open_choices(chain: Chain, scenario: Scenario, action_set: str, choice: int) -> Choices:
    choices = choices_of(chain, Policy(scenario), action_set)
    for decision, table in choices._asdict().items():
        if decision in decisions_in(action_set):
            table[:] = choice
    return choices


def _value(scenario: Scenario, solver: Callable[[tuple[float, ...]], Solution]) -> CityValue:
    weights, rate = tuple(p.weight for p in scenario.priorities), scenario.calls_per_hour
    cost = solver(weights)
    late = cost if set(weights) == {1} else solver((1.0,) * len(weights))
    states = len(cost.choices.dispatch)
    return CityValue(late.cost, rate * cost.cost, late.error, rate * cost.error, states)
