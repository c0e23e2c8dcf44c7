"""Expected coverage at three look-aheads, and what an ambulance at each base would add to it.

At each look-ahead, an ambulance is *present* at its base with a chance that falls with the trip
still ahead of it, and with the odds that a call has taken it by then. A group of demand is
*exposed* with the chance that none that reaches it is present, less an allowance for busy
ambulances that will soon be freed nearby. A base's *gain* is the exposed demand that it reaches.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import singles_at
from ems_gym._compiled.jit import inline, inner
from ems_gym._kernel import fleet
from ems_gym._kernel.city import EN_ROUTE, City
from ems_gym._kernel.state import BUSY, MOVING, State
from ems_gym.agents._outlook import expected_release
from ems_gym.agents._search.model import Model
from ems_gym.agents._search.weights import (
    HORIZON,
    INFLOW,
    LOOKS,
    ODDS,
    RETURN,
    ROAD,
    SATURATION,
    SPREAD,
    TRIP,
    WORTH,
)

_ONE, _HALF = np.float32(1), np.float32(0.5)
_LEAST_ODDS = np.float32(0.002)  # so that an ambulance can be divided out again


class Forecast(NamedTuple):
    """Views of a rule's memory. Those with look-aheads have one after the other."""

    weights: NDArray[Any]  # as they are in this state, with each horizon inverted
    exposed: NDArray[Any]  # by look-ahead and group
    inflow: NDArray[Any]  # by group
    staying: NDArray[Any]  # by look-ahead and base: the chance of not having been taken
    gains: NDArray[Any]  # by look-ahead and base
    gains_without: NDArray[Any]  # the same, if one ambulance were not there


@inline
def forecast_at(model: Model, memory: int) -> Forecast:
    """Return the views."""
    groups, size = len(model.ring_costs), LOOKS * len(model.base_terms)
    by_group = memory + 4 * SPREAD
    by_base = by_group + 4 * (LOOKS + 1) * groups
    return Forecast(
        singles_at(memory, SPREAD),
        singles_at(by_group, LOOKS * groups),
        singles_at(by_group + 4 * LOOKS * groups, groups),
        singles_at(by_base, size),
        singles_at(by_base + 4 * size, size),
        singles_at(by_base + 8 * size, size),
    )


@inline
def _decay(x: Any) -> Any:
    """Return about exp(-x), quickly."""
    return _ONE / (_ONE + x * (_ONE + _HALF * x))


@inline
def presence(forecast: Forecast, look: int, base: int, via: int, minutes: float) -> tuple[Any, Any]:
    """Return the chances that an ambulance with a trip ahead is at its base, and on the way."""
    first = look * (len(forecast.staying) // LOOKS)
    arrived = _decay(np.float32(minutes) * forecast.weights[HORIZON + look])
    on_way = (_ONE - arrived) * forecast.weights[ROAD] * forecast.staying[np.uint32(first + via)]
    return arrived * forecast.staying[np.uint32(first + base)], on_way


@inline
def trip(model: Model, city: City, state: State, index: int) -> tuple[int, int, float]:
    """Return an ambulance's base, the base that stands for its way there, and the minutes left."""
    ambulance = state.ambulances[index]
    if ambulance.status != MOVING:
        return ambulance.base, ambulance.base, 0.0
    zone = model.geography.zones[fleet.location_of(city, ambulance)]
    via = model.geography.midways[zone, ambulance.base]
    return ambulance.base, via, state.due_minute[index] - state.now


@inline
def served(forecast: Forecast, look: int, gain: Any) -> Any:
    """Return how much of a rate of calls one ambulance can be expected to take."""
    return gain / (_ONE + forecast.weights[SATURATION + look] * gain)


@inline
def worth(
    model: Model, forecast: Forecast, gains: NDArray[Any], base: int, via: int, minutes: float
) -> float:
    """Return the late calls that an ambulance should save by going to a base."""
    total = model.base_terms[base] - forecast.weights[TRIP] * np.float32(minutes)
    for look in range(LOOKS):
        there, on_way = presence(forecast, look, base, via, minutes)
        first = look * len(model.base_terms)
        gain = there * gains[np.uint32(first + base)] + on_way * gains[np.uint32(first + via)]
        total += forecast.weights[WORTH + look] * served(forecast, look, gain)
    return total


@inner
def update(model: Model, city: City, state: State, memory: int) -> None:
    """Forecast from the state. An ambulance that has just been freed is left out."""
    forecast, geography = forecast_at(model, memory), model.geography
    weights, groups, bases = forecast.weights, len(forecast.inflow), len(model.base_terms)
    _set_weights(model, city, state, weights)
    _sum_inflow(model, city, state, forecast)
    for look in range(LOOKS):
        minute = state.now + 1 / weights[HORIZON + look]
        period = int(minute / city.period_minutes) % len(city.calls_per_minute)
        shares = geography.shares[period if len(geography.shares) > 1 else 0]
        rate = geography.calls_per_hour[period] * geography.mean_weights[period]
        scale, inflow = np.float32(rate / geography.mean_weight), weights[INFLOW + look]
        exposed = forecast.exposed[look * groups :]
        for group in range(groups):
            demand = scale * shares[group] * model.ring_costs[group]
            exposed[group] = demand / (_ONE + inflow * forecast.inflow[group])
        staying, odds = forecast.staying[look * bases :], weights[ODDS + look]
        for base in range(bases):
            staying[base] = _ONE / (_ONE + _LEAST_ODDS + odds * model.base_odds[base])
    for index in range(len(state.ambulances)):
        if state.ambulances[index].status <= MOVING:
            base, via, minutes = trip(model, city, state, index)
            there, on_way = _absences(forecast, base, via, minutes)
            _scale(model, forecast, base, there)
            if on_way[0] < 1:
                _scale(model, forecast, via, on_way)
    for base in range(bases):
        near = middle = far = np.float32(0)
        for at in range(geography.group_starts[base], geography.group_starts[base + 1]):
            group = geography.groups[np.uint32(at)]
            near += forecast.exposed[np.uint32(group)]
            middle += forecast.exposed[np.uint32(groups + group)]
            far += forecast.exposed[np.uint32(2 * groups + group)]
        forecast.gains[base], forecast.gains[bases + base] = near, middle
        forecast.gains[2 * bases + base] = far


@inline
def _set_weights(model: Model, city: City, state: State, weights: NDArray[Any]) -> None:
    geography, free = model.geography, 0
    for index in range(len(state.ambulances)):
        free += state.ambulances[index].status < BUSY
    freedom = (free - geography.usual_free) / geography.free_spread
    level = geography.rate_levels[int(state.now / city.period_minutes) % len(city.calls_per_minute)]
    for place in range(SPREAD):
        log = model.logs[place, 0] + model.logs[place, 1] * freedom + model.logs[place, 2] * level
        weights[place] = math.exp(np.float32(min(max(log, -15.0), 15.0)))
    for look in range(LOOKS):
        weights[HORIZON + look] = _ONE / weights[HORIZON + look]
    weights[ROAD] = min(weights[ROAD], _ONE) * (city.returning == EN_ROUTE)


@inline
def _sum_inflow(model: Model, city: City, state: State, forecast: Forecast) -> None:
    inflow = forecast.inflow
    for group in range(len(inflow)):
        inflow[group] = 0
    for index in range(len(state.ambulances)):
        if state.ambulances[index].status >= BUSY:
            minutes, place = expected_release(model.geography.outlook, city, state, index)
            soon = _decay(np.float32(minutes) / forecast.weights[RETURN])
            nearness = model.nearness[model.geography.zones[place]]
            for group in range(len(inflow)):
                inflow[group] += soon * nearness[group]


@inline
def _absences(forecast: Forecast, base: int, via: int, minutes: float) -> tuple[Any, Any]:
    near = presence(forecast, 0, base, via, minutes)
    middle = presence(forecast, 1, base, via, minutes)
    far = presence(forecast, 2, base, via, minutes)
    there = _ONE - near[0], _ONE - middle[0], _ONE - far[0]
    return there, (_ONE - near[1], _ONE - middle[1], _ONE - far[1])


@inline
def _scale(model: Model, forecast: Forecast, base: int, factors: tuple[Any, ...]) -> None:
    geography, exposed, groups = model.geography, forecast.exposed, len(forecast.inflow)
    for at in range(geography.group_starts[base], geography.group_starts[base + 1]):
        group = geography.groups[np.uint32(at)]
        exposed[np.uint32(group)] *= factors[0]
        exposed[np.uint32(groups + group)] *= factors[1]
        exposed[np.uint32(2 * groups + group)] *= factors[2]


@inner
def leave_out(model: Model, city: City, state: State, memory: int, index: int) -> None:
    """Set ``gains_without`` for an ambulance that is at or heading to a base."""
    forecast = forecast_at(model, memory)
    for place in range(len(forecast.gains)):
        forecast.gains_without[place] = forecast.gains[place]
    base, via, minutes = trip(model, city, state, index)
    there, on_way = _absences(forecast, base, via, minutes)
    _restore(model, forecast, base, there)
    if on_way[0] < 1:  # to first order, where both bases reach a group
        _restore(model, forecast, via, on_way)


@inline
def _restore(model: Model, forecast: Forecast, base: int, factors: tuple[Any, ...]) -> None:
    geography, exposed, gains = model.geography, forecast.exposed, forecast.gains_without
    groups, bases = len(forecast.inflow), len(model.base_terms)
    rises = _ONE / factors[0] - _ONE, _ONE / factors[1] - _ONE, _ONE / factors[2] - _ONE
    for at in range(geography.group_starts[base], geography.group_starts[base + 1]):
        group = np.uint32(geography.groups[np.uint32(at)])
        near, middle = rises[0] * exposed[group], rises[1] * exposed[np.uint32(groups + group)]
        far = rises[2] * exposed[np.uint32(2 * groups + group)]
        for link in range(geography.base_starts[group], geography.base_starts[group + 1]):
            other = geography.bases[np.uint32(link)]
            gains[np.uint32(other)] += near
            gains[np.uint32(bases + other)] += middle
            gains[np.uint32(2 * bases + other)] += far
