"""The kernel's answers, for Python and compiled code alike. A city and a state are addresses."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.jit import brief_entry, cached, entry, inline
from ems_gym._compiled.lanes import LANES, Lanes, choose, load, positions
from ems_gym._kernel import coverage, decisions, fleet, known, roads, routes, whereabouts
from ems_gym._kernel.choosing import first_least, lower
from ems_gym._kernel.city import city_at
from ems_gym._kernel.state import ENDED, FREED, MOVING, NOBODY, state_at

FREED_STAGE = len(fleet.STAGES)


@entry
def default_action(city: int, state: int, numbering: int) -> int:
    if state_at(state).decision == ENDED:
        return 0
    first = decisions.first_action(city_at(city), state_at(state), numbering)
    return first + decisions.default_action(city_at(city), state_at(state))


@brief_entry
def first_action(city: int, state: int, numbering: int) -> int:
    return decisions.first_action(city_at(city), state_at(state), numbering)


@brief_entry
def last_action(city: int, state: int, numbering: int) -> int:
    first = decisions.first_action(city_at(city), state_at(state), numbering)
    return first + decisions.count_actions(city_at(city), state_at(state)) - 1


@brief_entry
def count_actions(city: int, state: int, numbering: int) -> int:
    return decisions.count_all(city_at(city), state_at(state), numbering)


@entry
def is_allowed(city: int, state: int, numbering: int, action: int) -> bool:
    if state_at(state).decision == ENDED:
        return 0 <= action < count_actions(city, state, numbering)
    own = action - first_action(city, state, numbering)
    return decisions.is_allowed(city_at(city), state_at(state), own)


@cached
def mask(city: int, state: int, numbering: int) -> NDArray[np.bool_]:
    allowed = np.empty(count_actions(city, state, numbering), np.bool_)
    decisions.write_mask(city_at(city), state_at(state), numbering, allowed)
    return allowed


@brief_entry
def random(city: int, state: int) -> float:
    return known.policy_draw(state_at(state))


@brief_entry
def period(city: int, state: int) -> int:
    return coverage.current_period(city_at(city), state_at(state))


@brief_entry
def pace(city: int, state: int) -> float:
    return fleet.pace(city_at(city).conditions, state_at(state))


@entry
def drive_minutes(city: int, state: int, speed: int, origin: int, destination: int) -> float:
    return roads.drive_minutes(city_at(city).roads, speed, origin, destination)


@brief_entry
def is_outside(city: int, state: int, location: int) -> bool:
    return fleet.is_outside(city_at(city).conditions, location)


@entry
def covered_share(city: int, state: int) -> float:
    return coverage.covered_share(city_at(city), state_at(state))


@brief_entry
def stage(city: int, state: int, index: int) -> int:
    freed = state_at(state).ambulances[index].status == FREED
    return FREED_STAGE if freed else fleet.stage(state_at(state), index)[0]


@brief_entry
def stage_start_minute(city: int, state: int, index: int) -> float:
    return fleet.stage(state_at(state), index)[1]


@brief_entry
def is_available(city: int, state: int, index: int) -> bool:
    return fleet.is_available(city_at(city), state_at(state).ambulances[index])


@brief_entry
def is_at_base(city: int, state: int, index: int) -> bool:
    return fleet.is_at_base(city_at(city), state_at(state).ambulances[index])


@brief_entry
def may_respond(city: int, state: int, index: int, priority: int) -> bool:
    return fleet.may_respond(city_at(city), state_at(state).ambulances[index], priority)


@brief_entry
def may_move(city: int, state: int, index: int) -> bool:
    return decisions.may_move(city_at(city), state_at(state), index)


@brief_entry
def may_go(city: int, state: int, index: int, base: int) -> bool:
    return fleet.may_go(city_at(city), state_at(state), index, base)


@entry
def best_base(city: int, state: int, index: int, scores: NDArray[np.float64]) -> int:
    lowest, places = _base_costs(city, state, index, scores, 0), positions(0)
    for start in range(LANES, len(scores), LANES):
        costs = _base_costs(city, state, index, scores, start)
        lowest, places = lower(lowest, places, costs, start)
    best, cost = first_least(lowest, places, len(scores))
    if cost < math.inf:
        return best
    for base in range(len(scores)):
        if may_go(city, state, index, base):
            return base
    return NOBODY


@inline
def _base_costs(city: int, state: int, index: int, scores: NDArray[Any], start: int) -> Lanes:
    """Return minus the scores from ``start`` on, or infinity for a closed base or for NaN."""
    costs = 0.0 - load(scores, start, 0.0)
    is_open = fleet.open_bases(city_at(city), state_at(state), index, start)
    return choose(is_open & (costs < math.inf), costs, math.inf)


@brief_entry
def default_base(city: int, state: int, index: int) -> int:
    return fleet.default_base(city_at(city), state_at(state), index)


@brief_entry
def move_minutes(city: int, state: int, index: int, base: int) -> float:
    if state_at(state).ambulances[index].status > FREED:
        return math.inf
    return fleet.move_minutes(city_at(city), state_at(state), index, base)


@entry
def response_minutes(city: int, state: int, index: int, location: int, priority: int) -> float:
    if not may_respond(city, state, index, priority):
        return math.inf
    speed = city_at(city).speeds[priority]
    return fleet.quickest_way(city_at(city), state_at(state), index, speed, location)[0]


@brief_entry
def partner(city: int, state: int, index: int) -> int:
    return known.partner(city_at(city), state_at(state), index)


@brief_entry
def last_location(city: int, state: int, index: int) -> int:
    return whereabouts.last_location(city_at(city), state_at(state), index)


@entry
def next_location(city: int, state: int, index: int) -> int:
    ambulance = state_at(state).ambulances[index]
    if ambulance.status == MOVING and fleet.is_available(city_at(city), ambulance):
        routes.catch_up(city_at(city), state_at(state), index)
        return routes.location_near(city_at(city).roads, ambulance, ambulance.ahead)
    return last_location(city, state, index)


@entry
def position_km(city: int, state: int, index: int) -> tuple[float, float]:
    return whereabouts.position_km(city_at(city), state_at(state), index)


@brief_entry
def destination(city: int, state: int, index: int) -> int:
    return whereabouts.destination(city_at(city), state_at(state), index)


@brief_entry
def arrival_minute(city: int, state: int, index: int) -> float:
    if state_at(state).ambulances[index].status == MOVING:
        return state_at(state).due_minute[index]
    return whereabouts.arrival_minute(city_at(city), state_at(state), index)
