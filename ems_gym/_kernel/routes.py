"""Where an ambulance is in the middle of a trip, and how long it needs from there.

An ambulance that stands is at the stop ``behind``. One that drives passed that stop at
``behind_minute``, and reaches ``ahead`` at ``ahead_minute``. Where trips pass points rather than
locations or nodes, both are the point at which it is now. All four are brought up to date only when
they are about to be read, by :func:`catch_up`. They depend on the time alone, not on how often
that is called.
"""

from typing import Any

import numpy as np

from ems_gym._compiled.jit import entry, inline, inner, optional
from ems_gym._compiled.lanes import choose
from ems_gym._kernel import trees
from ems_gym._kernel.city import EN_ROUTE, City, city_at
from ems_gym._kernel.roads import (
    NODES,
    NORMAL,
    POINTS,
    REACH_STEPS_PER_MINUTE,
    SIREN,
    Roads,
    drive_minutes,
    least_stop_minutes,
    nearest_location,
    next_stop,
    node_minutes,
    point_minutes,
)
from ems_gym._kernel.state import MOVING, TO_SCENE, State, state_at
from ems_gym.scenarios._road_graph import TICKS_PER_MINUTE

# Far more than times are rounded by, and far less than any drive.
_MARGIN_TICKS, _MARGIN_MINUTES = 2, 1e-5
_STOPS_BETWEEN_LEAPS = 6


@inline
def minutes_from(
    roads: Roads, state: State, ambulance: Any, stop: int, speed: int, location: int
) -> float:
    """Return the driving time to a location from one of an ambulance's stops."""
    if stop < roads.locations:
        return drive_minutes(roads, speed, stop, location)
    if roads.passes == POINTS:
        return point_minutes(roads, speed, ambulance.x_km, ambulance.y_km, location)
    # The way that wins a call is asked for again when the ambulance is sent.
    way = (stop * roads.locations + location) * 2 + speed
    if state.timed_way != way:
        state.timed_way, state.timed_minutes = way, node_minutes(roads, speed, stop, location)
    return state.timed_minutes


@inline
def minutes_to_base(city: City, ambulance: Any, stop: int, base: int) -> float:
    """Return the driving time to a base from one of an ambulance's stops."""
    if stop < len(city.to_base_minutes):
        return city.to_base_minutes[stop, base]
    return point_minutes(city.roads, NORMAL, ambulance.x_km, ambulance.y_km, city.bases[base])


@inline
def location_near(roads: Roads, ambulance: Any, stop: int) -> int:
    """Return the location that is nearest to one of an ambulance's stops."""
    return nearest_location(roads, stop, ambulance.x_km, ambulance.y_km)


@inline
def may_turn_back(roads: Roads, ambulance: Any, now: float) -> bool:
    """Return whether a driving ambulance can go back to the stop behind.

    On an arc of a road graph it cannot, once it has left the node.
    """
    on_arc = roads.passes == NODES and ambulance.ahead >= roads.locations
    return roads.passes != POINTS and not (on_arc and ambulance.behind_minute < now)


@inline
def set_off(roads: Roads, ambulance: Any, usual_minutes: float, pace: float) -> None:
    """Start a trip at the stop ahead, when the ambulance is there."""
    ambulance.start_minute = ambulance.ahead_minute
    ambulance.usual_minutes, ambulance.pace, ambulance.branch = usual_minutes, pace, 0
    if roads.passes == POINTS:
        if ambulance.ahead < roads.locations:
            ambulance.x_km = roads.coordinates_km[ambulance.ahead, 0]
            ambulance.y_km = roads.coordinates_km[ambulance.ahead, 1]
        ambulance.start_x_km, ambulance.start_y_km = ambulance.x_km, ambulance.y_km


@inline
def is_overdue(city: City, ambulance: Any, now: float) -> bool:
    """Return whether an ambulance can be dispatched from the road, and is past its stop ahead."""
    redirectable = (ambulance.phase == TO_SCENE) & (ambulance.priority > 0)
    returning = (city.returning == EN_ROUTE) & (ambulance.status == MOVING)
    followed = returning | (redirectable & (city.conditions.redirects != 0))
    if city.roads.passes == POINTS and ambulance.start_minute < now:
        return followed & (ambulance.ahead_minute < now)
    return followed & (ambulance.ahead_minute <= now)


@inline
def catch_up(city: City, state: State, index: int) -> None:
    """Bring an ambulance's stops up to date, if it can be dispatched from the road."""
    if is_overdue(city, state.ambulances[index], state.now):
        _follow(city, state, index)


@entry
def catch_up_all(city_address: int, state_address: int) -> None:
    """Do the same for the whole fleet."""
    for index in range(len(state_at(state_address).ambulances)):
        catch_up(city_at(city_address), state_at(state_address), index)


@optional("routes")
def _follow(city: City, state: State, index: int) -> None:
    roads, ambulance, now = city.roads, state.ambulances[index], state.now
    to_scene = ambulance.phase == TO_SCENE
    goal = ambulance.scene if to_scene else city.bases[ambulance.base]
    # As expected, since the true end of a drive to a call is hidden.
    minutes = ambulance.pace * ambulance.usual_minutes
    arrival = ambulance.start_minute + minutes
    if arrival <= now:
        _stand(ambulance, goal, now)
    elif roads.passes == POINTS:
        if ambulance.start_minute < now:
            _move_point(roads, ambulance, goal, (now - ambulance.start_minute) / minutes)
            _stand(ambulance, roads.locations, now)
    elif to_scene:
        speed = city.speeds[ambulance.priority]
        while ambulance.ahead_minute <= now:
            if roads.passes == NODES:
                _leap_to_scene(city, ambulance, speed, arrival, now)
            for _ in range(_STOPS_BETWEEN_LEAPS):
                if ambulance.ahead_minute > now:
                    break
                left = (arrival - ambulance.ahead_minute) / ambulance.pace
                stop, left = next_stop(roads, speed, ambulance.behind, ambulance.ahead, left, goal)
                _pass_on(ambulance, stop, arrival - ambulance.pace * left)
    else:
        if roads.passes == NODES:
            _leap_to_base(city, ambulance, goal, arrival, now)
        while ambulance.ahead_minute <= now:
            stop, ambulance.branch = city.next_stops[ambulance.ahead, ambulance.base], 0
            left = (stop != goal) * city.to_base_minutes[stop, ambulance.base]
            _pass_on(ambulance, stop, arrival - ambulance.pace * left)


@inline
def _pass_on(ambulance: Any, stop: int, minute: float) -> None:
    """Let an ambulance pass its stop ahead, for one that it will reach at ``minute``."""
    ambulance.behind, ambulance.behind_minute = ambulance.ahead, ambulance.ahead_minute
    ambulance.ahead, ambulance.ahead_minute = stop, minute


@inline
def _leap(ambulance: Any, stop: int, minute: float) -> None:
    """Do the same for a stop that may be the one ahead already, whose time then stands."""
    _pass_on(ambulance, stop, choose(stop == ambulance.ahead, ambulance.ahead_minute, minute))


@inline
def node_of(roads: Roads, stop: int) -> int:
    """Return the node that a stop is, or at which it joins the road graph."""
    return stop - roads.locations if stop >= roads.locations else roads.location_nodes[stop]


@inline
def _passed_ticks(ambulance: Any, access: float, arrival: float, now: float) -> int:
    """Return a time to the last node of a trip. Any node with that much left has been passed."""
    ticks = ((arrival - now) / ambulance.pace - access) * TICKS_PER_MINUTE
    return int(min(max(ticks, 0.0), 2.0**40)) + _MARGIN_TICKS


@inline
def _leap_to_base(city: City, ambulance: Any, goal: int, arrival: float, now: float) -> None:
    """Pass at once the nodes that an ambulance has surely passed."""
    roads, ways, access = city.roads, city.to_bases, city.roads.access_minutes[NORMAL, goal]
    if not ambulance.branch:
        node = node_of(roads, ambulance.ahead)
        ambulance.branch, ambulance.ahead_ticks = trees.place_of(ways, ambulance.base, node)
    passed = _passed_ticks(ambulance, access, arrival, now)
    if passed > ambulance.ahead_ticks:
        return
    ambulance.branch, entry = trees.crossing(ways, ambulance.branch, passed)
    ambulance.ahead_ticks = ways.ticks[entry + 1]
    for at in (entry, entry + 1):
        left = ways.ticks[at] / TICKS_PER_MINUTE + access
        _leap(ambulance, roads.locations + ways.nodes[at], arrival - ambulance.pace * left)


@inline
def _leap_to_scene(city: City, ambulance: Any, speed: int, arrival: float, now: float) -> None:
    """Do the same on the way to a call, if that is part of the way from some base."""
    roads, ways = city.roads, city.siren_from_bases if speed == SIREN else city.normal_from_bases
    access, node = roads.access_minutes[speed, ambulance.scene], node_of(roads, ambulance.ahead)
    if not ways.count or ambulance.ahead == ambulance.scene:
        return
    tree, last = ambulance.base, roads.location_nodes[ambulance.scene]
    if ambulance.ahead >= roads.locations:
        tree, ticks = trees.widest(ways, node, last)
        left = _passed_ticks(ambulance, access, arrival, ambulance.ahead_minute)
        if ticks < left - 2 * _MARGIN_TICKS:
            return
    branch, whole = trees.place_of(ways, tree, last)
    done = trees.place_of(ways, tree, node)[1]
    passed = whole - _passed_ticks(ambulance, access, arrival, now)
    if passed < done:
        return
    branch, entry = trees.crossing(ways, branch, passed + 1)
    if ways.nodes[trees.crossing(ways, branch, done + 1)[1] + 1] != node:
        return
    for at in (entry + 1, entry):
        left = (whole - ways.ticks[at]) / TICKS_PER_MINUTE + access
        _leap(ambulance, roads.locations + ways.nodes[at], arrival - ambulance.pace * left)


@inline
def least_minutes(
    city: City, ambulance: Any, now: float, pace: float, speed: int, location: int
) -> float:
    """Return at once no more than a driving ambulance needs to a call, even if it is overdue."""
    roads, ahead, late = city.roads, ambulance.ahead, now - ambulance.ahead_minute
    onward = pace * least_stop_minutes(roads, speed, ahead, location) - _MARGIN_MINUTES
    if late <= 0:
        on_arc = (late < 0) & (ahead >= roads.locations) & (ambulance.behind_minute < now)
        return choose(on_arc, onward - late, 0.0)
    base, returning = city.bases[ambulance.base], ambulance.phase != TO_SCENE
    goal = choose(returning, base, ambulance.scene)
    own = choose(returning, NORMAL, city.speeds[ambulance.priority])
    left = ambulance.usual_minutes - (now - ambulance.start_minute) / ambulance.pace
    # Off the graph, times come from the scenario's tables, which were checked only for bases.
    off_graph = (ahead == goal) | (left <= roads.access_minutes[own, goal] + _MARGIN_MINUTES)
    if off_graph | ((ahead < roads.locations) & (not returning) & (ahead != base)):
        return 0.0
    # Each minute since its stop ahead has saved it at most so many.
    saving = pace * roads.speed_ratios[speed, own] / ambulance.pace
    least = choose(saving <= 1, onward - saving * (late + ambulance.pace * city.slack_minutes), 0.0)
    # And on its way to a base, it is at most so much nearer than that base.
    step = min(int(left * REACH_STEPS_PER_MINUTE), city.reach_minutes.shape[2] - 1)
    gain = city.reach_minutes[speed, ambulance.base, step]
    beyond = pace * (city.from_base_minutes[speed, location, ambulance.base] - gain)
    return max(least, choose(returning, beyond - _MARGIN_MINUTES, 0.0))


@inline
def _stand(ambulance: Any, stop: int, now: float) -> None:
    ambulance.behind = ambulance.ahead = stop
    ambulance.behind_minute = ambulance.ahead_minute = now


@inline
def _move_point(roads: Roads, ambulance: Any, goal: int, share: float) -> None:
    x_km, y_km = ambulance.start_x_km, ambulance.start_y_km
    ambulance.x_km = x_km + share * (roads.coordinates_km[goal, 0] - x_km)
    ambulance.y_km = y_km + share * (roads.coordinates_km[goal, 1] - y_km)


@inner
def enter_region(city: City, ambulance: Any) -> float:
    """Put an ambulance where its way to the nearest base enters the region; return the minutes."""
    roads, stop, limit = city.roads, ambulance.behind, city.conditions.region_minutes
    base = city.conditions.entry_bases[stop]
    left = whole = city.to_base_minutes[stop, base]
    if roads.passes == POINTS and limit > 0:
        ambulance.ahead, ambulance.behind = stop, roads.locations
        set_off(roads, ambulance, whole, 1.0)
        _move_point(roads, ambulance, city.bases[base], 1 - limit / whole)
        return whole - limit
    while left > limit:
        stop = city.next_stops[stop, base] if limit > 0 else np.int32(city.bases[base])
        left = (stop != city.bases[base]) * city.to_base_minutes[stop, base]
    ambulance.behind = stop
    return whole - left
