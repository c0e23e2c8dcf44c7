"""A control variate: how lucky a policy was in where the calls fell.

Each call is compared with the average over all the calls that might have come in its place, by
whether an available ambulance covers it. The differences sum to 0 on average, whatever the policy,
and account for most of the noise in a comparison of two policies.
"""

import numpy as np

from ems_gym._compiled.blocks import Floats, Ints, Tables, ints_at
from ems_gym._compiled.jit import inline
from ems_gym._kernel import decisions, fleet, routes
from ems_gym._kernel.city import City
from ems_gym._kernel.rules import call_rule, rule
from ems_gym._kernel.state import DISPATCH, IDLE, NOBODY, State
from ems_gym.agents._search.model import Geography


class Luck(Tables):
    """A policy's rule, and the count of its luck. Only one simulation may use it."""

    geography: Geography
    ring_costs: Floats
    decisions: int  # those that the rule makes
    rule: int
    parameters: int
    covered: Ints  # by group
    total: Floats  # one number: the cost that luck has saved


@rule(Luck)
def decide_and_count(city: City, state: State, luck: Luck, memory: int) -> int:
    """Answer as the policy would. It must be asked all dispatch decisions."""
    if state.decision == DISPATCH:
        call = state.slots[state.call]
        if call.ready_minute == state.now and call.held_round == NOBODY:
            luck.total[0] += _luck(luck, city, state)
    if state.decision & luck.decisions:
        return call_rule(luck.rule, city, state, luck.parameters, ints_at(memory, 0))
    return decisions.default_action(city, state)


@inline
def _luck(luck: Luck, city: City, state: State) -> float:
    geography, call, covered = luck.geography, state.slots[state.call], luck.covered
    for group in range(len(covered)):
        covered[group] = 0
    least = np.inf
    for index in range(len(state.ambulances)):
        ambulance = state.ambulances[index]
        if fleet.is_available(city, ambulance):
            near = routes.location_near(city.roads, ambulance, ambulance.ahead)
            base = ambulance.base if ambulance.status == IDLE else geography.zones[near]
            minutes = city.from_base_minutes[city.speeds[call.priority], call.location, base]
            least = min(least, geography.delay_minutes + minutes)
            for at in range(geography.group_starts[base], geography.group_starts[base + 1]):
                covered[np.uint32(geography.groups[np.uint32(at)])] = 1
    period = int(call.minute / city.period_minutes) % len(city.calls_per_minute)
    shares = geography.shares[period if len(geography.shares) > 1 else 0]
    actual = expected = luck.ring_costs.sum()
    for group in range(len(covered)):
        expected -= (
            covered[group] * shares[group] * luck.ring_costs[np.uint32(geography.rings[group])]
        )
    for ring in range(len(luck.ring_costs)):
        reach = geography.factors[ring] * city.on_time_minutes[call.priority]
        actual -= (least <= reach) * luck.ring_costs[ring]
    return geography.mean_weights[period] * expected - city.weights[call.priority] * actual
