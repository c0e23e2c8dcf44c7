"""The greedy policy: each action is scored by a micro-simulation up to the next event."""

import math

import numpy as np

from ems_gym._compiled.blocks import ints_at, singles_at
from ems_gym._compiled.jit import inline, inner
from ems_gym._kernel import decisions, draws, fleet
from ems_gym._kernel.city import EN_ROUTE, INSTANT, UNAVAILABLE, City
from ems_gym._kernel.lookahead import imagine_call, lookahead_key
from ems_gym._kernel.rules import rule
from ems_gym._kernel.state import (
    BACKUP,
    BUSY,
    DISPATCH,
    ENDED,
    FREED,
    MOVE,
    MOVING,
    NOBODY,
    REDEPLOY,
    TO_SCENE,
    State,
)
from ems_gym.agents._adp.snapshot import (
    ACTED,
    PRESENT,
    Adp,
    Fleet,
    copy_fleet,
    fleet_at,
    period_at,
    samples_address,
)
from ems_gym.agents._adp.values import value_after
from ems_gym.agents._outlook import expected_arrival, expected_care, expected_release

_TIE = 1e-9


@rule(Adp)
def decide(city: City, state: State, adp: Adp, memory: int) -> int:
    """Take the action with the least expected cost and value. A tie goes to the default."""
    waiting = _observe(adp, city, state, memory)
    if adp.traced[0] < len(adp.trace):
        _trace(adp, state, memory, waiting)
    if state.decision == ENDED:
        return NOBODY
    usual = decisions.default_action(city, state)
    if state.decision == BACKUP or (state.decision == DISPATCH and len(city.conditions.vehicles)):
        return usual
    if state.decision == DISPATCH:
        call = state.slots[state.call]
        waiting -= state.now - call.minute > city.on_time_minutes[call.priority]
    _sample_events(adp, city, state, memory)
    best, least = NOBODY, np.inf
    for position in range(-1, decisions.count_actions(city, state)):
        action = usual if position < 0 else position
        if position == usual or not decisions.is_allowed(city, state, action):
            continue
        copy_fleet(adp, memory, PRESENT, ACTED)
        subject = _act(adp, city, state, memory, action)
        if subject == NOBODY:
            continue
        score = _expectation(adp, memory, state.now, subject, waiting)
        if not math.isfinite(score):
            return NOBODY
        if score + _TIE * abs(score) < least:
            best, least = action, score
    return best


@inner
def _observe(adp: Adp, city: City, state: State, memory: int) -> int:
    """Fill the present fleet; return how many waiting calls are late already."""
    present, regions = fleet_at(adp, memory, PRESENT), adp.regions
    for index in range(adp.ambulances):
        ambulance, base = state.ambulances[index], regions.of_base[state.ambulances[index].base]
        here = regions.of_location[fleet.location_of(city, ambulance)]
        here = base if fleet.is_at_base(city, ambulance) else here
        present.available[index] = fleet.is_available(city, ambulance)
        present.regions[index] = present.destinations[index] = here
        present.moving[index] = ambulance.status == MOVING
        present.minutes_left[index] = present.scene_minutes[index] = np.inf
        present.overdue_minutes[index] = present.scene_costs[index] = 0
        if ambulance.status == MOVING:
            present.destinations[index] = base
            present.minutes_left[index] = state.due_minute[index] - state.now
        elif ambulance.status > FREED:
            present.minutes_left[index], place = expected_release(adp.outlook, city, state, index)
            present.destinations[index] = _freed_region(adp, city, state, index, place)
        if fleet.stage(state, index)[0] == fleet.RESPONDING:
            # Unless stages are events, the state forgets the wait of a call that it has assigned.
            received = ambulance.since_minute - adp.delay_minutes
            if ambulance.phase == TO_SCENE:
                received = state.slots[ambulance.slot].minute
            minutes = expected_arrival(city, state, index) - state.now
            _respond(adp, city, present, index, ambulance.priority, state.now - received, minutes)
    late = 0
    for priority in range(len(state.classes)):
        slot = state.classes[priority].first
        for _ in range(state.classes[priority].waiting):
            late += state.now - state.slots[slot].minute > city.on_time_minutes[priority]
            slot = state.slots[slot].next
    return late


@inline
def _freed_region(adp: Adp, city: City, state: State, index: int, place: int) -> int:
    if city.returning == INSTANT:
        return adp.regions.of_base[state.ambulances[index].base]
    return adp.regions.of_location[place]


@inline
def _respond(
    adp: Adp, city: City, some: Fleet, index: int, priority: int, waited: float, minutes: float
) -> None:
    overdue = max(waited + minutes - city.on_time_minutes[priority], 0.0)
    cost = waited + minutes if adp.by_response_time else 1.0 * (overdue > 0)
    some.overdue_minutes[index], some.scene_minutes[index] = overdue, minutes
    some.scene_costs[index] = city.weights[priority] * cost


@inline
def _trace(adp: Adp, state: State, memory: int, waiting: int) -> None:
    """Record the state. The papers charge a call on arrival, and the kernel mostly before."""
    row, present = adp.trace[adp.traced[0]], fleet_at(adp, memory, PRESENT)
    adp.traced[0] += 1
    row[0], row[1], row[2] = state.now, state.cost, 0
    for index in range(adp.ambulances):
        row[1] -= present.scene_costs[index] * (state.ambulances[index].phase != TO_SCENE)
        row[2] += state.ambulances[index].status < BUSY
    copy_fleet(adp, memory, PRESENT, ACTED)
    value_after(adp, memory, state.now, 0.0, adp.ambulances, waiting, row[3:])


@inner
def _act(adp: Adp, city: City, state: State, memory: int, action: int) -> int:
    """Apply an action to the second fleet; return whom it concerns, or NOBODY to pass it over."""
    acted, declined = (
        fleet_at(adp, memory, ACTED),
        action == decisions.count_actions(city, state) - 1,
    )
    if state.decision == DISPATCH:
        return _dispatch(adp, city, state, acted, action)
    if state.decision == REDEPLOY:
        index, base = state.freed, action
    elif declined:
        return adp.ambulances
    else:
        bases = len(city.bases)
        index, base = divmod(action, bases) if state.decision == MOVE else (action, state.vacated)
    acted.destinations[index] = adp.regions.of_base[base]
    if city.returning == INSTANT:
        acted.regions[index] = acted.destinations[index]
    else:
        acted.available[index], acted.moving[index] = city.returning == EN_ROUTE, 1
        acted.minutes_left[index] = fleet.move_minutes(city, state, index, base)
    return index


@inline
def _dispatch(adp: Adp, city: City, state: State, acted: Fleet, index: int) -> int:
    """No basis function sees a held call, so it counts as given to the next to reach a base."""
    call = state.slots[state.call]
    speed = city.speeds[call.priority]
    if index < adp.ambulances:
        minutes = fleet.quickest_way(city, state, index, speed, call.location)[0]
    else:
        index, minutes = NOBODY, np.inf
        for other in range(adp.ambulances * (adp.holds and city.returning == UNAVAILABLE)):
            base, due = state.ambulances[other].base, state.due_minute[other]
            if acted.moving[other] and due <= call.ready_minute + city.max_hold_minutes:
                whole = due - state.now + city.from_base_minutes[speed, call.location, base]
                index, minutes = (other, whole) if whole < minutes else (index, minutes)
        if index == NOBODY:
            return NOBODY
    care, place = expected_care(adp.outlook, city, call.location, 0)
    acted.available[index] = acted.moving[index] = 0
    acted.destinations[index] = _freed_region(adp, city, state, index, place)
    acted.minutes_left[index] = minutes + care
    _respond(adp, city, acted, index, call.priority, state.now - call.minute, minutes)
    return index


@inner
def _sample_events(adp: Adp, city: City, state: State, memory: int) -> None:
    """Draw the first two events of each micro-simulation, since an action may cancel one."""
    present, start = fleet_at(adp, memory, PRESENT), samples_address(adp, memory)
    minutes, whose = singles_at(start, 0), ints_at(start + 8 * adp.samples, 0)
    rate = city.calls_per_minute[period_at(adp, state.now)] or 1 / city.period_minutes
    for sample in range(adp.samples):
        key = lookahead_key(state, 0, sample)
        call = -math.log(1 - draws.uniform(key, 0, draws.GAP)) / rate
        first = second = call, adp.ambulances
        for index in range(adp.ambulances):
            due = 1.0 * min(present.scene_minutes[index], present.minutes_left[index])
            serving = state.ambulances[index].status == BUSY
            if serving and due < np.inf and present.scene_minutes[index] == np.inf:
                course = imagine_call(city, state, index, key)
                due = course[3] + course[4] - state.now
            if due < second[0]:
                first, second = ((due, index), first) if due < first[0] else (first, (due, index))
        minutes[2 * sample], whose[2 * sample] = first
        minutes[2 * sample + 1], whose[2 * sample + 1] = second


@inner
def _expectation(adp: Adp, memory: int, now: float, subject: int, waiting: int) -> float:
    """Average over the micro-simulations. Those with the same event share its mean time."""
    acted, start, nobody = (
        fleet_at(adp, memory, ACTED),
        samples_address(adp, memory),
        adp.ambulances,
    )
    minutes, whose = singles_at(start, 0), ints_at(start + 8 * adp.samples, 0)
    counts = ints_at(start + 16 * adp.samples, nobody + 1)
    sums = singles_at(start + 16 * adp.samples + 4 * (nobody + 1), nobody + 1)
    own = np.inf
    if subject != nobody:
        own = min(acted.scene_minutes[subject], acted.minutes_left[subject])
    for who in range(nobody + 1):
        counts[who], sums[who] = 0, 0
    for sample in range(adp.samples):
        at = 2 * sample + (subject != nobody and whose[2 * sample] == subject)
        who = subject if own < minutes[at] else whose[at]
        counts[who] += 1
        sums[who] += min(own, minutes[at])
    total = 0.0
    for who in range(nobody + 1):
        if counts[who]:
            step = sums[who] / counts[who]
            later = value_after(adp, memory, now, step, who, waiting, adp.weights[:0])
            cost = acted.scene_costs[who] if who != nobody else 0.0
            total += counts[who] * (cost + math.exp(-adp.discount_rate * step) * later)
    return total / adp.samples
