"""Each decision takes the action whose post-decision state the forecast values most."""

import numpy as np

from ems_gym._compiled.jit import inline, inner
from ems_gym._kernel import decisions, fleet, queue
from ems_gym._kernel.city import UNAVAILABLE, City
from ems_gym._kernel.rules import rule
from ems_gym._kernel.state import (
    BUSY,
    DISPATCH,
    FREED,
    MOVE,
    MOVING,
    NOBODY,
    REALLOCATE,
    REDEPLOY,
    State,
)
from ems_gym.agents._search.forecast import (
    forecast_at,
    leave_out,
    presence,
    served,
    trip,
    update,
    worth,
)
from ems_gym.agents._search.model import Model
from ems_gym.agents._search.weights import (
    FREED_LOSS,
    HOLD_COST,
    LATE_COST,
    LOOKS,
    LOSS,
    MINUTE_COST,
    MOVE_COST,
    TERM_LOSS,
)


@rule(Model)
def decide(city: City, state: State, model: Model, memory: int) -> int:
    """Answer any decision."""
    update(model, city, state, memory)
    if state.decision == REDEPLOY:
        return _best_base(model, city, state, memory, state.freed, 0, len(city.bases))[0]
    if state.decision == DISPATCH:
        return _dispatch(model, city, state, memory)
    if state.decision == REALLOCATE or state.decision == MOVE:
        return _move(model, city, state, memory)
    return decisions.default_action(city, state)


@inner
def _best_base(
    model: Model, city: City, state: State, memory: int, index: int, first: int, stop: int
) -> tuple[int, float]:
    """Return the base in a range where an ambulance is worth most, other than its own."""
    forecast, ambulance = forecast_at(model, memory), state.ambulances[index]
    freed = ambulance.status == FREED
    gains = forecast.gains if freed else forecast.gains_without
    vias = model.geography.midways[model.geography.zones[fleet.location_of(city, ambulance)]]
    best, most = NOBODY, -np.inf
    for base in range(first, stop):
        minutes = fleet.move_minutes(city, state, index, base)
        value = worth(model, forecast, gains, base, vias[base], minutes)
        if value > most and (freed or base != ambulance.base):
            allowed = fleet.may_go(city, state, index, base)
            best, most = (base, value) if allowed else (best, most)
    return best, most


@inline
def _move(model: Model, city: City, state: State, memory: int) -> int:
    forecast, anywhere = forecast_at(model, memory), state.decision == MOVE
    first, stop = (0, len(city.bases)) if anywhere else (state.vacated, state.vacated + 1)
    best, most = decisions.count_actions(city, state) - 1, 1.0 * forecast.weights[MOVE_COST]
    for index in range(len(state.ambulances)):
        movable = fleet.is_movable(city, state.ambulances[index])
        if decisions.may_move(city, state, index) if anywhere else movable:
            leave_out(model, city, state, memory, index)
            target, value = _best_base(model, city, state, memory, index, first, stop)
            base, via, minutes = trip(model, city, state, index)
            gain = value - worth(model, forecast, forecast.gains_without, base, via, minutes)
            if gain > most:
                best, most = index * len(city.bases) + target if anywhere else index, gain
    return best


@inline
def _dispatch(model: Model, city: City, state: State, memory: int) -> int:
    """Weigh each response against the cover that it uses up. To wait for one is to hold."""
    weights, call = forecast_at(model, memory).weights, state.slots[state.call]
    speed, waited = city.speeds[call.priority], state.now - call.minute
    importance = model.geography.importances[call.priority]
    best, least = fleet.closest(city, state, call.priority, call.location), np.inf
    if state.ambulances[best].status == BUSY or len(city.conditions.vehicles):
        return best  # the forecast knows nothing of interrupted calls, or of kinds of vehicle
    may_wait = city.returning == UNAVAILABLE and queue.may_hold(city, state, state.call)
    for index in range(len(state.ambulances)):
        ambulance = state.ambulances[index]
        if fleet.is_available(city, ambulance):
            action, cost = index, 0.0
            minutes = fleet.quickest_way(city, state, index, speed, call.location)[0]
        elif may_wait and ambulance.status == MOVING:
            if state.due_minute[index] > call.ready_minute + city.max_hold_minutes:
                continue
            action, cost = len(state.ambulances), weights[HOLD_COST]
            minutes = state.due_minute[index] - state.now
            minutes += city.from_base_minutes[speed, call.location, ambulance.base]
        else:
            continue
        late = waited + minutes > city.on_time_minutes[call.priority]
        cost += importance * (late * weights[LATE_COST] + minutes * weights[MINUTE_COST])
        cost += _loss(model, city, state, memory, index)
        if cost < least:
            best, least = action, cost
    return best


@inline
def _loss(model: Model, city: City, state: State, memory: int, index: int) -> float:
    forecast, bases = forecast_at(model, memory), len(city.bases)
    if state.ambulances[index].status == FREED:
        value = _best_base(model, city, state, memory, index, 0, bases)[1]
        return forecast.weights[FREED_LOSS] * value
    base, via, minutes = trip(model, city, state, index)
    total = 1.0 * forecast.weights[TERM_LOSS] * model.base_terms[base]
    for look in range(LOOKS):
        there, on_way = presence(forecast, look, base, via, minutes)
        loss = there / (1 - there) * forecast.gains[look * bases + base]
        loss += on_way / (1 - on_way) * forecast.gains[look * bases + via]
        total += forecast.weights[LOSS + look] * served(forecast, look, loss)
    return total
