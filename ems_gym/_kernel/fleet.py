"""Where ambulances are, how long they need to get somewhere, and their trips to bases."""

from typing import Any

import numpy as np

from ems_gym._compiled.jit import inline, inner, optional, shared
from ems_gym._compiled.lanes import LANES, Lanes, bits_of, choose, load, members, pick, positions
from ems_gym._compiled.tables import prefetch, prefetch_row
from ems_gym._kernel import demand, labels, routes
from ems_gym._kernel.choosing import first_least, lower
from ems_gym._kernel.city import EN_ROUTE, INSTANT, City
from ems_gym._kernel.conditions import NTV, Conditions
from ems_gym._kernel.roads import NODES, labels_at
from ems_gym._kernel.state import (
    AT_SCENE,
    BUSY,
    ENGAGED,
    FREED,
    IDLE,
    MOVING,
    NOBODY,
    RELEASABLE,
    TO_SCENE,
    State,
)

# What a dispatcher sees an ambulance doing.
STAGES = (
    "idle",
    "moving",
    "responding",
    "on scene",
    "transporting",
    "handing over",
    "away",
    "off duty",
)
AT_BASE, TO_BASE, RESPONDING, ON_SCENE, TRANSPORTING, HANDING_OVER, OUTSIDE, OFF_DUTY = range(8)
# By status, a hexadecimal digit each: the stage that it starts in.
_FIRST_STAGES = AT_BASE, TO_BASE, TO_BASE, RESPONDING, OUTSIDE, OFF_DUTY
_STAGE_DIGITS = sum(first << 4 * status for status, first in enumerate(_FIRST_STAGES))
_FEW = 4  # ambulances, which a plain loop goes through sooner than lanes do


@inline
def pace(conditions: Conditions, state: State) -> float:
    """Return the factor on the time of a drive that starts now."""
    return pace_at(conditions, state.now)


@inline
def pace_at(conditions: Conditions, minute: float) -> float:
    """Return the factor on the time of a drive that starts at some minute."""
    if not len(conditions.paces):
        return 1.0
    return conditions.paces[int(minute / conditions.pace_minutes) % len(conditions.paces)]


@inline
def is_outside(conditions: Conditions, location: int) -> bool:
    """Return whether a location is out of the region."""
    return len(conditions.entry_bases) > 0 and conditions.entry_bases[location] != NOBODY


@inline
def is_available(city: City, ambulance: Any) -> bool:
    """Return whether an ambulance has no call, and can be dispatched."""
    status = ambulance.status
    return (status < BUSY) & ((status != MOVING) | (city.returning == EN_ROUTE))


@inline
def may_respond(city: City, ambulance: Any, priority: int) -> bool:
    """Return whether an ambulance is available, or can be taken off its call for this priority."""
    listed = city.conditions.redirectable[ambulance.priority, priority] != 0
    redirectable = listed & (ambulance.phase == TO_SCENE)
    interruptible = ambulance.on_duty & (redirectable | (ambulance.phase == RELEASABLE))
    return is_available(city, ambulance) | interruptible


@inline
def can_serve(city: City, state: State, priority: int) -> bool:
    """Return whether an ambulance that carries patients may respond to a call."""
    if state.available and not city.conditions.has_non_transport:
        return True
    special = city.conditions.interrupts | city.conditions.has_non_transport
    return special != 0 and _has_responder(city, state, priority)


@inner
def _has_responder(city: City, state: State, priority: int) -> bool:
    for index in range(len(state.ambulances)):
        carries = not city.conditions.has_non_transport or city.conditions.vehicles[index] != NTV
        if carries and may_respond(city, state.ambulances[index], priority):
            return True
    return False


@inline
def is_movable(city: City, ambulance: Any) -> bool:
    """Return whether an ambulance is at or heading to a base, and can be sent to another."""
    return is_available(city, ambulance) & (ambulance.status != FREED) & (not ambulance.asleep)


@inline
def may_go(city: City, state: State, index: int, base: int) -> bool:
    """Return whether a base has room for an ambulance. Where anyone sleeps, it must be its home."""
    quiet = (state.sleepers[base] == 0) & (not state.ambulances[index].asleep)
    return (state.assigned[base] < city.capacities[base]) & (quiet | (base == state.homes[index]))


@inline
def open_bases(city: City, state: State, index: int, start: int) -> Lanes:
    """Return :func:`may_go` for the bases from ``start`` on."""
    quiet = (load(state.sleepers, start, 0) == 0) & (not state.ambulances[index].asleep)
    has_room = load(state.assigned, start, 0) < load(city.capacities, start, 0)
    return has_room & (quiet | (positions(start) == state.homes[index]))


@inline
def default_base(city: City, state: State, index: int) -> int:
    """Return an ambulance's home or, if that is full, the nearest base that it may go to."""
    home = state.homes[index]
    return home if may_go(city, state, index, home) else _nearest_open(city, state, index)


@inner
def _nearest_open(city: City, state: State, index: int) -> int:
    home = state.homes[index]
    best, least = home, np.inf
    for base in range(len(city.bases)):
        minutes = city.to_base_minutes[city.bases[home], base]
        if minutes < least and may_go(city, state, index, base):
            best, least = base, minutes
    return best


@inline
def is_at_base(city: City, ambulance: Any) -> bool:
    """Return whether an available ambulance would respond from its base."""
    return ambulance.status == IDLE or (ambulance.status == FREED and city.returning == INSTANT)


@inline
def quickest_way(
    city: City, state: State, index: int, speed: int, location: int
) -> tuple[float, int]:
    """Return the minutes that an ambulance expects to need to a call, and the stop it goes by."""
    ambulance = state.ambulances[index]
    if not is_at_base(city, ambulance):
        return _way_by_road(city, state, index, speed, location)
    usual = city.from_base_minutes[speed, location, ambulance.base]
    return _from_base(city, state, usual), city.bases[ambulance.base]


@inline
def _from_base(city: City, state: State, usual_minutes: float) -> float:
    """Return the time of turnout and a drive that starts now, given their usual time."""
    if not len(city.conditions.paces):
        return usual_minutes
    drive = usual_minutes - city.turnout_minutes
    return city.turnout_minutes + pace(city.conditions, state) * drive


@inner
def _way_by_road(
    city: City, state: State, index: int, speed: int, location: int
) -> tuple[float, int]:
    routes.catch_up(city, state, index)
    roads, factor, now = city.roads, pace(city.conditions, state), state.now
    ambulance = state.ambulances[index]
    driving = ambulance.status == MOVING or ambulance.phase == TO_SCENE
    stop = ambulance.ahead if driving else ambulance.behind
    onward = factor * routes.minutes_from(roads, state, ambulance, stop, speed, location)
    if not driving:
        return onward, stop
    onward += ambulance.ahead_minute - now
    if not routes.may_turn_back(roads, ambulance, now):
        return onward, stop
    back = factor * routes.minutes_from(roads, state, ambulance, ambulance.behind, speed, location)
    back += now - ambulance.behind_minute
    return (back, ambulance.behind) if back < onward else (onward, stop)


@inline
def location_of(city: City, state: State, index: int) -> int:
    """Return the location at which an ambulance stands, or near which it last was."""
    routes.catch_up(city, state, index)
    ambulance = state.ambulances[index]
    return routes.location_near(city.roads, ambulance, ambulance.behind)


@shared
def closest(city: City, state: State, priority: int, location: int) -> int:
    """Return the ambulance that may respond and expects to reach a call first."""
    speed, posts = city.speeds[priority], state.posts
    from_base = city.from_base_minutes[speed, location]
    lowest, places, start = _idle_minutes(city, state, from_base, 0), positions(0), LANES
    while start < len(posts):
        lowest, places = lower(lowest, places, _idle_minutes(city, state, from_base, start), start)
        start += LANES
    best, least = first_least(lowest, places, len(posts))
    if city.returning != EN_ROUTE and state.freed == NOBODY and not city.conditions.interrupts:
        return best
    least, start = _from_base(city, state, least), 0
    while start < len(posts):
        others = bits_of(load(posts, start, ENGAGED) == len(city.bases))
        if city.roads.passes == NODES:
            others = _shortlist(city, state, start, others, priority, location, least)
        for index in members(others, start):
            if may_respond(city, state.ambulances[index], priority):
                minutes = quickest_way(city, state, index, speed, location)[0]
                if minutes < least or (minutes == least and index < best):
                    best, least = index, minutes
        start += LANES
    return best


@inline
def _idle_minutes(city: City, state: State, from_base: Any, start: int) -> Lanes:
    """Return the usual times of the ambulances from ``start`` on, where they are idle."""
    posts = load(state.posts, start, ENGAGED)
    idle = (posts != ENGAGED) & (posts < len(city.bases))
    return choose(idle, pick(from_base, choose(idle, posts, 0)), np.inf)


@optional("graph")
def _shortlist(
    city: City, state: State, start: int, others: int, priority: int, location: int, minutes: float
) -> int:
    """Return those of a set that may beat a time, since :func:`quickest_way` is slow on a graph.

    Each round waits for memory once for all of them, and spends the wait on drawing calls.
    """
    roads, speed = city.roads, city.speeds[priority]
    graph, near, kept = labels_at(roads, speed), 0, 0
    for index in members(others, start):
        if not city.conditions.interrupts or may_respond(city, state.ambulances[index], priority):
            near |= (
                _least_minutes(city, state, index, speed, location) <= minutes
            ) << index - start
    if not near:
        return 0
    labels.expect_paths_to(graph, location)
    for index in members(near, start):
        routes.catch_up(city, state, index)
        labels.expect_stop(graph, state.ambulances[index].ahead)
    demand.draw_ahead(city, state)
    for index in members(near, start):
        if _least_minutes(city, state, index, speed, location) <= minutes:
            kept |= 1 << index - start
            labels.expect_paths_from(graph, max(state.ambulances[index].ahead - roads.locations, 0))
    if kept:
        demand.draw_ahead(city, state)
    return kept


@inline
def _least_minutes(city: City, state: State, index: int, speed: int, location: int) -> float:
    ambulance, factor = state.ambulances[index], pace(city.conditions, state)
    if ambulance.status != MOVING and ambulance.phase != TO_SCENE:
        return 0.0
    return routes.least_minutes(city, ambulance, state.now, factor, speed, location)


@inline
def move_minutes(city: City, state: State, index: int, base: int) -> float:
    """Return the minutes that an available ambulance would need to reach a base."""
    ambulance, factor = state.ambulances[index], pace(city.conditions, state)
    if city.returning == INSTANT:
        return 0.0
    if ambulance.status == MOVING:
        routes.catch_up(city, state, index)
        prefetch_row(city.to_base_minutes, ambulance.ahead)  # for the other bases
        onward = factor * routes.minutes_to_base(city, ambulance, ambulance.ahead, base)
        return ambulance.ahead_minute - state.now + onward
    return factor * routes.minutes_to_base(city, ambulance, ambulance.behind, base)


@inline
def set_due(state: State, index: int, minute: float) -> None:
    """Set the time of an ambulance's next event."""
    due, first = state.due_minute, state.next_ambulance
    if index == first and len(due) <= _FEW:
        due[index], first = minute, 0
        for other in range(1, len(due)):
            first = choose(due[other] < due[first], other, first)
        state.next_ambulance = first
    elif index == first:
        lowest, places, start = _due_with(state, 0, index, minute), positions(0), LANES
        while start < len(due):
            lowest, places = lower(lowest, places, _due_with(state, start, index, minute), start)
            start += LANES
        state.next_ambulance = first_least(lowest, places, len(due))[0]
    elif minute <= due[first]:
        state.next_ambulance = choose((minute < due[first]) | (index < first), index, first)
    due[index] = minute


@inline
def _due_with(state: State, start: int, index: int, minute: float) -> Lanes:
    """Return the times from ``start`` on, with one changed. Storing that first would be slower."""
    return choose(positions(start) == index, minute, load(state.due_minute, start, np.inf))


@inline
def withdraw(city: City, state: State, index: int) -> None:
    """Take an available ambulance out of the counts, before it is given something else to do."""
    ambulance = state.ambulances[index]
    state.available -= 1
    if ambulance.status == FREED:
        state.freed = NOBODY
        return
    state.assigned[ambulance.base] -= 1
    state.idle[ambulance.base] -= ambulance.status == IDLE
    state.posts[index] = len(city.bases)


@inline
def park(city: City, state: State, index: int) -> None:
    """Make an ambulance idle at its base."""
    ambulance = state.ambulances[index]
    ambulance.status, ambulance.since_minute = IDLE, state.now
    ambulance.behind = city.bases[ambulance.base]
    state.posts[index] = ambulance.base
    state.idle[ambulance.base] += 1
    set_due(state, index, np.inf)


@inline
def expect_return(city: City, location: int) -> None:
    """Start to fetch what a trip from a location to a base will read."""
    prefetch_row(city.to_base_minutes, location)
    if city.roads.passes == NODES:
        labels.expect_location(labels_at(city.roads, city.speeds[0]), location)
        prefetch_row(city.to_bases.places, city.roads.location_nodes[location])


@inner
def send_to_base(city: City, state: State, index: int, base: int) -> None:
    """Send an available ambulance to a base. A moving one first reaches the stop ahead."""
    ambulance = state.ambulances[index]
    if ambulance.status == MOVING:
        routes.catch_up(city, state, index)
    withdraw(city, state, index)
    state.assigned[base] += 1
    state.available += city.returning == EN_ROUTE or city.returning == INSTANT
    ambulance.base = base
    if city.returning == INSTANT:
        park(city, state, index)
        return
    if ambulance.status != MOVING:
        ambulance.status, ambulance.since_minute = MOVING, state.now
        ambulance.ahead = ambulance.behind
        ambulance.ahead_minute = ambulance.behind_minute = state.now
    if city.roads.passes == NODES:
        node = routes.node_of(city.roads, ambulance.ahead)
        prefetch(city.to_bases.places, 2 * (node * len(city.bases) + base))
    minutes = routes.minutes_to_base(city, ambulance, ambulance.ahead, base)
    routes.set_off(city.roads, ambulance, minutes, pace(city.conditions, state))
    set_due(state, index, ambulance.start_minute + ambulance.pace * minutes)


@inline
def stage(state: State, index: int) -> tuple[int, float]:
    """Return what an ambulance is doing, and since when. It reveals nothing of the future."""
    ambulance, now = state.ambulances[index], state.now
    # Without branches, which no processor could predict here.
    status, since_minute = ambulance.status, ambulance.since_minute
    scene_minute, leave_minute = ambulance.scene_minute, ambulance.leave_minute
    hospital_minute = ambulance.hospital_minute
    arrived = (status == BUSY) & (scene_minute <= now)
    carries = (ambulance.hospital != NOBODY) & (ambulance.phase != AT_SCENE)
    left = arrived & carries & (leave_minute <= now)
    there = left & (hospital_minute <= now)
    since_minute = choose(arrived, scene_minute, since_minute)
    since_minute = choose(there, hospital_minute, choose(left, leave_minute, since_minute))
    return (_STAGE_DIGITS >> 4 * status & 15) + arrived + left + there, since_minute
