"""Each decision takes the action whose post-decision state the forecast values most."""

import numpy as np

from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._search.forecast import Forecast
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
from ems_gym.view import NOBODY, View


@unchecked
def best_base(
    forecast: Forecast, view: View, index: int, first: int, stop: int
) -> tuple[int, float]:
    """Return the base in a range where an ambulance is worth most, other than its own."""
    ambulance, freed = view.ambulance(index), index == view.freed_ambulance
    gains = forecast.gains if freed else forecast.gains_without
    vias = forecast.geography.midways[forecast.geography.zones[ambulance.location]]
    best, most = NOBODY, -np.inf
    for base in range(first, stop):
        value = forecast.worth(gains, base, vias[base], ambulance.minutes_to_base(base))
        if value > most and (freed or base != ambulance.base):
            best, most = (base, value) if ambulance.may_go(base) else (best, most)
    return best, most


@inlined
def move(forecast: Forecast, view: View) -> int:
    """Answer a move or a reallocation."""
    anywhere = view.decision == "move"
    first, stop = (0, view.num_bases) if anywhere else (view.emptied_base, view.emptied_base + 1)
    best, most = view.decline_action, 1.0 * forecast.weights[MOVE_COST]
    for index in range(view.num_ambulances):
        ambulance = view.ambulance(index)
        movable = ambulance.is_available and not ambulance.is_asleep
        if ambulance.may_move if anywhere else movable and index != view.freed_ambulance:
            forecast.leave_out(view, index)
            target, value = best_base(forecast, view, index, first, stop)
            base, via, minutes = forecast.trip(view, index)
            gain = value - forecast.worth(forecast.gains_without, base, via, minutes)
            if gain > most:
                best = view.move_action(index, target) if anywhere else view.send_action(index)
                most = gain
    return best


@inlined
def dispatch(forecast: Forecast, view: View) -> int:
    """Weigh each response against the cover that it uses up. To wait for one is to hold."""
    weights, call, best, least = forecast.weights, view.call, view.default_action, np.inf
    closest = view.ambulance(view.action_target(best)[0])
    if not closest.is_available or forecast.geography.is_tiered:
        return best  # the forecast knows nothing of interrupted calls, or of kinds of vehicle
    waited, importance = view.minute - call.minute, forecast.geography.importances[call.priority]
    may_wait = view.returning == "unavailable" and call.may_hold
    for index in range(view.num_ambulances):
        ambulance = view.ambulance(index)
        if ambulance.is_available:
            cost, minutes = 0.0, ambulance.minutes_to_call(call)
        elif may_wait and ambulance.stage == "moving":
            if ambulance.arrival_minute > call.hold_limit_minute:
                continue
            cost, minutes = weights[HOLD_COST], ambulance.arrival_minute - view.minute
            minutes += view.from_base_minutes(call.priority)[call.location, ambulance.base]
        else:
            continue
        late = waited + minutes > view.threshold_minutes[call.priority]
        cost += importance * (late * weights[LATE_COST] + minutes * weights[MINUTE_COST])
        cost += _loss(forecast, view, index)
        if cost < least:
            best = view.send_action(index) if ambulance.is_available else view.decline_action
            least = cost
    return best


@inlined
def _loss(forecast: Forecast, view: View, index: int) -> float:
    bases = view.num_bases
    if index == view.freed_ambulance:
        return forecast.weights[FREED_LOSS] * best_base(forecast, view, index, 0, bases)[1]
    base, via, minutes = forecast.trip(view, index)
    total = 1.0 * forecast.weights[TERM_LOSS] * forecast.base_terms[base]
    for look in range(LOOKS):
        there, on_way = forecast.presence(look, base, via, minutes)
        loss = there / (1 - there) * forecast.gains[look * bases + base]
        loss += on_way / (1 - on_way) * forecast.gains[look * bases + via]
        total += forecast.weights[LOSS + look] * forecast.served(look, loss)
    return total
