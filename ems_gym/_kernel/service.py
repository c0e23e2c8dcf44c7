"""Serving a call, from its assignment until the ambulance is freed.

As a rule, all of a call's times follow from its assignment, and one event ends it. Where the
conditions are *staged*, later events can change its course, so each stage is an event, and the
call is charged when the ambulance arrives.
"""

from typing import Any

import numpy as np

from ems_gym._compiled.jit import inline, inner, optional
from ems_gym._compiled.lanes import choose
from ems_gym._kernel import draws, fleet, queue, routes, terms
from ems_gym._kernel.conditions import AT_DISPATCH
from ems_gym._kernel.demand import draw_factor, draw_service
from ems_gym._kernel.roads import NETWORK
from ems_gym._kernel.run import FROM_BASE, FROM_HOSPITAL, FROM_ROAD, FROM_SCENE, Run, minutes_left
from ems_gym._kernel.scoring import charge_served
from ems_gym._kernel.shifts import end_service
from ems_gym._kernel.state import (
    AT_DOOR,
    AT_SCENE,
    BUSY,
    ENGAGED,
    FREED,
    HANDOVER,
    HANDOVER_START,
    MOVING,
    NOBODY,
    REALLOCATE,
    RELEASABLE,
    TO_HOSPITAL,
    TO_SCENE,
    UNSTAGED,
    State,
)


@inline
def dispatch(run: Run, state: State, index: int) -> None:
    """Send an ambulance to the call that is being decided."""
    city, now = run.city, state.now
    call, ambulance = state.slots[state.call], state.ambulances[index]
    speed = city.speeds[call.priority]
    minutes, origin = fleet.quickest_way(city, state, index, speed, call.location)
    assign(run, state, index, origin)
    if city.conditions.staged:
        _set_out(run, state, index, minutes, origin)
        return

    fleet.withdraw(city, state, index)
    ambulance.status, ambulance.since_minute = BUSY, now
    ambulance.behind, ambulance.scene, ambulance.scene_minute = origin, call.location, now + minutes
    # Summed from its parts, since a difference of clock times would blur the threshold.
    handover = _treat(
        run, state, index, state.call, call.delay_minutes + (now - call.ready_minute) + minutes
    )
    schedule_end(run, state, index, handover)
    if len(run.log):
        log_service(run, ambulance, state.due_minute[index])


@inline
def assign(run: Run, state: State, index: int, origin: int) -> None:
    """Take the call out of its queue, and note the decisions that follow."""
    ambulance = state.ambulances[index]
    if len(run.log):
        _log_dispatch(run, state, index, origin)
    if (run.exposed | run.delegated) & REALLOCATE and ambulance.status < FREED:
        state.vacated = ambulance.base
    state.moves_due |= run.move_moments & AT_DISPATCH
    queue.leave(state)


@inline
def schedule_end(run: Run, state: State, index: int, handover_minutes: float) -> None:
    """Set the times that follow from an ambulance's leaving the scene."""
    ambulance, horizon = state.ambulances[index], run.horizon_minutes
    minute = ambulance.leave_minute
    if ambulance.hospital != NOBODY:
        minute += run.city.to_hospital_minutes[ambulance.scene, ambulance.hospital]
    ambulance.hospital_minute = ambulance.handover_minute = minute
    state.posts[index] = ENGAGED
    fleet.set_due(state, index, minute + handover_minutes)
    state.busy_minutes += min(minute + handover_minutes, horizon) - min(state.now, horizon)


@inline
def _treat(run: Run, state: State, index: int, slot: int, response_minutes: float) -> float:
    """Charge a call and draw its service; return the minutes of its handover."""
    call, ambulance = state.slots[slot], state.ambulances[index]
    late = charge_served(run, state, call.priority, response_minutes, 1.0, 1.0)
    if len(run.terms):
        terms.reward_call(run, state, slot, response_minutes, index, NOBODY)
    if len(run.log):
        run.log[call.number].response_minutes, run.log[call.number].late = response_minutes, late
    on_scene, ambulance.hospital, handover = draw_service(run, state, call.number, call.location)
    ambulance.number, ambulance.priority = call.number, call.priority
    ambulance.leave_minute = ambulance.scene_minute + on_scene
    if run.city.is_large and ambulance.hospital == NOBODY:
        fleet.expect_return(run.city, call.location)
    queue.release_slot(state, slot)
    return handover


@optional("stages")
def _set_out(run: Run, state: State, index: int, minutes: float, origin: int) -> None:
    city, now = run.city, state.now
    call, ambulance = state.slots[state.call], state.ambulances[index]
    from_base = fleet.is_at_base(city, ambulance)
    if ambulance.status != BUSY:
        fleet.withdraw(city, state, index)
    else:
        if ambulance.phase == TO_SCENE:
            queue.rejoin(state, ambulance.slot)
            state.redirected += 1
        _stop_serving(run, state, index)
    state.in_service += 1
    state.busy_minutes += minutes_left(run, state)
    speed, pace = city.speeds[call.priority], fleet.pace(city.conditions, state)
    if from_base and not city.turnout_minutes and city.roads.kind == NETWORK:
        usual = city.from_base_minutes[speed, call.location, ambulance.base]  # already at hand
    else:
        usual = routes.minutes_from(city.roads, state, ambulance, origin, speed, call.location)
    drive = usual * pace
    # Until it has turned out, or reached its first stop, there is no way back.
    ambulance.behind = ambulance.ahead = origin
    ambulance.behind_minute, ambulance.ahead_minute = -np.inf, now + max(minutes - drive, 0)
    routes.set_off(city.roads, ambulance, usual, pace)
    minutes += (draw_factor(run, state.key, call.number, draws.DRIVE) - 1) * drive
    ambulance.status, ambulance.phase, ambulance.since_minute = BUSY, TO_SCENE, now
    ambulance.slot, ambulance.priority, ambulance.scene = state.call, call.priority, call.location
    ambulance.next_minutes = call.delay_minutes + (now - call.ready_minute) + minutes
    ambulance.hospital, ambulance.scene_minute = NOBODY, now + minutes
    state.posts[index] = choose(call.priority > 0, len(city.bases), ENGAGED)
    ambulance.leave_minute = ambulance.hospital_minute = ambulance.handover_minute = np.inf
    fleet.set_due(state, index, ambulance.scene_minute)


@optional("stages")
def end_stage(run: Run, state: State, index: int) -> None:
    """Take an ambulance that is staged to its next stage."""
    city, ambulance, now = run.city, state.ambulances[index], state.now
    conditions = city.conditions
    if ambulance.phase == TO_SCENE:
        ambulance.phase, state.posts[index] = AT_SCENE, ENGAGED
        ambulance.next_minutes = _treat(run, state, index, ambulance.slot, ambulance.next_minutes)
        fleet.set_due(state, index, ambulance.leave_minute)
    elif ambulance.phase == AT_SCENE and ambulance.hospital != NOBODY:
        ambulance.phase = TO_HOSPITAL
        ambulance.hospital = _accepting_hospital(run, state, ambulance)
        pace = fleet.pace(conditions, state) * draw_factor(
            run, state.key, ambulance.number, draws.CARRY
        )
        drive = city.to_hospital_minutes[ambulance.scene, ambulance.hospital]
        ambulance.hospital_minute = now + pace * drive
        fleet.set_due(state, index, ambulance.hospital_minute)
    elif ambulance.phase == TO_HOSPITAL:
        ambulance.phase = AT_DOOR
        ambulance.behind = city.hospitals[ambulance.hospital]
        state.at_hospital[ambulance.hospital] += 1
        if state.at_hospital[ambulance.hospital] <= conditions.bays[ambulance.hospital]:
            _start_handover(run, state, index)
        else:
            fleet.set_due(state, index, np.inf)
    elif ambulance.phase == HANDOVER_START:
        ambulance.phase, state.posts[index] = RELEASABLE, len(city.bases)
        state.offer_round += 1
        fleet.set_due(state, index, ambulance.handover_minute + ambulance.next_minutes)
    else:
        if ambulance.phase == AT_SCENE:
            ambulance.behind = ambulance.scene
        _stop_serving(run, state, index)
        end_service(run, state, index)


@inline
def _accepting_hospital(run: Run, state: State, ambulance: Any) -> int:
    """Return the patient's hospital or, if that diverts, the nearest that does not."""
    limits, best = run.city.conditions.diversion_ambulances, ambulance.hospital
    if state.at_hospital[best] >= limits[best]:
        least = np.inf
        for hospital in range(len(limits)):
            minutes = run.city.to_hospital_minutes[ambulance.scene, hospital]
            if minutes < least and state.at_hospital[hospital] < limits[hospital]:
                best, least = hospital, minutes
        state.diverted += best != ambulance.hospital
    return best


@inner
def _start_handover(run: Run, state: State, index: int) -> None:
    ambulance, conditions = state.ambulances[index], run.city.conditions
    ambulance.phase, ambulance.handover_minute = HANDOVER, state.now
    minutes = ambulance.next_minutes
    if conditions.release_minutes < minutes and not fleet.is_outside(conditions, ambulance.behind):
        ambulance.phase, minutes = HANDOVER_START, conditions.release_minutes
    fleet.set_due(state, index, state.now + minutes)


@inner
def _stop_serving(run: Run, state: State, index: int) -> None:
    """End an ambulance's part in its call, and give its bay to the one that has waited longest."""
    ambulance = state.ambulances[index]
    phase, ambulance.phase = ambulance.phase, UNSTAGED
    state.in_service -= 1
    state.busy_minutes -= minutes_left(run, state)
    if len(run.log) and phase != TO_SCENE:
        log_service(run, ambulance, state.now)
    if phase < HANDOVER_START:
        return
    state.at_hospital[ambulance.hospital] -= 1
    first, earliest = NOBODY, np.inf
    for other in range(len(state.ambulances)):
        waiting = state.ambulances[other]
        here = waiting.phase == AT_DOOR and waiting.hospital == ambulance.hospital
        if here and waiting.hospital_minute < earliest:
            first, earliest = other, waiting.hospital_minute
    if first != NOBODY:
        _start_handover(run, state, first)


@inner
def _log_dispatch(run: Run, state: State, index: int, origin: int) -> None:
    call, ambulance = state.slots[state.call], state.ambulances[index]
    row = run.log[call.number]
    row.ambulance, row.held = index, call.held_round != NOBODY
    row.origin_location = routes.location_near(run.city.roads, ambulance, origin)
    row.dispatch_minute = row.depart_minute = state.now
    if fleet.is_at_base(run.city, ambulance):
        row.origin = FROM_BASE
        row.depart_minute += run.city.turnout_minutes
    elif ambulance.status == MOVING or ambulance.phase == TO_SCENE:
        row.origin = FROM_ROAD
    elif ambulance.hospital == NOBODY:
        row.origin = FROM_SCENE if origin == ambulance.scene else FROM_ROAD
    else:
        row.origin = (
            FROM_HOSPITAL if origin == run.city.hospitals[ambulance.hospital] else FROM_ROAD
        )


@inner
def log_service(run: Run, ambulance: Any, free_minute: float) -> None:
    """Log the times of an ambulance's call, from its arrival on."""
    row = run.log[ambulance.number]
    row.scene_minute, row.leave_minute = ambulance.scene_minute, ambulance.leave_minute
    row.hospital, row.free_minute = ambulance.hospital, free_minute
    if ambulance.hospital != NOBODY:
        row.hospital_minute, row.handover_minute = (
            ambulance.hospital_minute,
            ambulance.handover_minute,
        )
