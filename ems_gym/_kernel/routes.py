"""Where an ambulance is in the middle of a trip, and how long it needs from there.

An ambulance that stands is at the stop ``behind``. One that drives passed that stop at
``behind_minute``, and reaches ``ahead`` at ``ahead_minute``. Where trips pass points rather than
locations or nodes, both are the point at which it is now. All four are brought up to date only by
:func:`follow_routes`, and depend on the time alone, not on how often that is called.
"""

from typing import Any

import numpy as np

from ems_gym._compiled.jit import inline, inner, shared
from ems_gym._kernel.city import EN_ROUTE, City
from ems_gym._kernel.roads import (
    NODES,
    NORMAL,
    POINTS,
    Roads,
    drive_minutes,
    nearest_location,
    next_stop,
    node_minutes,
    point_minutes,
)
from ems_gym._kernel.state import MOVING, TO_SCENE, State


@inline
def minutes_from(roads: Roads, ambulance: Any, stop: int, speed: int, location: int) -> float:
    """Return the driving time to a location from one of an ambulance's stops."""
    if stop < roads.locations:
        return drive_minutes(roads, speed, stop, location)
    if roads.passes == POINTS:
        return point_minutes(roads, speed, ambulance.x_km, ambulance.y_km, location)
    return node_minutes(roads, speed, stop, location)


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
    ambulance.usual_minutes, ambulance.pace = usual_minutes, pace
    if roads.passes == POINTS:
        if ambulance.ahead < roads.locations:
            ambulance.x_km = roads.coordinates_km[ambulance.ahead, 0]
            ambulance.y_km = roads.coordinates_km[ambulance.ahead, 1]
        ambulance.start_x_km, ambulance.start_y_km = ambulance.x_km, ambulance.y_km


@shared
def follow_routes(city: City, state: State) -> None:
    """Bring the stops up to date, for all who can be dispatched from the road."""
    returning, responding = city.returning == EN_ROUTE, city.conditions.redirects != 0
    for index in range(len(state.ambulances)):
        ambulance = state.ambulances[index]
        to_scene = responding & (ambulance.phase == TO_SCENE) & (ambulance.priority > 0)
        driving = to_scene | (returning & (ambulance.status == MOVING))
        if driving & (ambulance.ahead_minute <= state.now):
            _follow(city, ambulance, to_scene, state.now)


@inline
def _follow(city: City, ambulance: Any, to_scene: bool, now: float) -> None:
    roads, goal = city.roads, ambulance.scene if to_scene else city.bases[ambulance.base]
    # As expected, since the true end of a drive to a call is hidden.
    minutes = ambulance.pace * ambulance.usual_minutes
    arrival = ambulance.start_minute + minutes
    if arrival <= now:
        _stand(ambulance, goal, now)
    elif roads.passes == POINTS:
        if ambulance.start_minute < now:
            _move_point(roads, ambulance, goal, (now - ambulance.start_minute) / minutes)
            _stand(ambulance, roads.locations, now)
    else:
        behind, ahead, ahead_minute = ambulance.behind, ambulance.ahead, ambulance.ahead_minute
        behind_minute, speed = ambulance.behind_minute, city.speeds[to_scene * ambulance.priority]
        while len(city.far_stops) and not to_scene:
            far = city.far_stops[np.uint32(ahead), np.uint32(ambulance.base)]
            left = city.to_base_minutes[np.uint32(far), np.uint32(ambulance.base)]
            if far == goal or arrival - ambulance.pace * left > now:
                break
            ahead, ahead_minute = far, arrival - ambulance.pace * left
        while ahead_minute <= now:
            if to_scene:
                left = (arrival - ahead_minute) / ambulance.pace
                following, left = next_stop(roads, speed, behind, ahead, left, goal)
            else:
                following = city.next_stops[ahead, ambulance.base]
                left = (following != goal) * city.to_base_minutes[following, ambulance.base]
            behind, behind_minute, ahead = ahead, ahead_minute, following
            ahead_minute = arrival - ambulance.pace * left
        ambulance.behind, ambulance.behind_minute = behind, behind_minute
        ambulance.ahead, ambulance.ahead_minute = ahead, ahead_minute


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
