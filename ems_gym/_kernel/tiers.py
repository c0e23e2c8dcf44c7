"""Tiered service: one or two vehicles go to a call, and the one that is not needed leaves early."""

import numpy as np

from ems_gym._compiled.jit import inline, inner, optional
from ems_gym._kernel import carriers, fleet, queue, service, terms
from ems_gym._kernel.city import City
from ems_gym._kernel.conditions import BLS, NTV
from ems_gym._kernel.demand import draw_need, draw_service
from ems_gym._kernel.run import Run
from ems_gym._kernel.scoring import charge_served
from ems_gym._kernel.state import BUSY, NOBODY, State


@inline
def may_back_up(city: City, state: State, index: int) -> bool:
    """Return whether an ambulance, or with the fleet size nobody, may join the one chosen."""
    vehicles = city.conditions.vehicles
    if index == len(vehicles):
        return vehicles[state.chosen] != NTV
    differs = vehicles[index] != vehicles[state.chosen]
    return differs & fleet.is_available(city, state.ambulances[index])


@inner
def default_backup(city: City, state: State) -> int:
    """Return nobody or, if the chosen vehicle cannot carry a patient, the closest that can."""
    call, best, least = state.slots[state.call], len(state.ambulances), np.inf
    speed = city.speeds[call.priority]
    for index in range(len(state.ambulances) * (not may_back_up(city, state, best))):
        if may_back_up(city, state, index):
            minutes = fleet.quickest_way(city, state, index, speed, call.location)[0]
            if minutes < least:
                best, least = index, minutes
    return best


@optional("tiers")
def dispatch(run: Run, state: State, backup: int) -> None:
    """Send the chosen ambulance, with ``backup`` unless that is NOBODY."""
    city, now, vehicles = run.city, state.now, run.city.conditions.vehicles
    call, chosen = state.slots[state.call], state.chosen
    other = chosen if backup == NOBODY else backup
    speed = city.speeds[call.priority]
    minutes, origin = fleet.quickest_way(city, state, chosen, speed, call.location)
    other_minutes, other_origin = fleet.quickest_way(city, state, other, speed, call.location)
    service.assign(run, state, chosen, origin)
    state.chosen = NOBODY

    advanced = draw_need(run, state.key, call.number, call.priority)
    cared_for = vehicles[chosen] != BLS or vehicles[other] != BLS
    response = call.delay_minutes + (now - call.ready_minute) + min(minutes, other_minutes)
    worths = city.conditions.worths[0 if advanced else 1]
    worth, most = worths[0 if cared_for else 1], max(worths[0], worths[1])
    late = charge_served(run, state, call.priority, response, worth, most)
    if len(run.terms):
        terms.reward_call(run, state, state.call, response, chosen, backup)
    state.advanced_calls += advanced
    state.undertreated += advanced and not cared_for
    state.backups += backup != NOBODY

    on_scene, hospital, handover = draw_service(run, state, call.number, call.location)
    leave_minute = now + max(min(minutes, other_minutes) + on_scene, max(minutes, other_minutes))
    carrier = chosen if carriers.carries(vehicles[chosen], vehicles[other], advanced) else other
    for index, drive, start in ((chosen, minutes, origin), (backup, other_minutes, other_origin)):
        if index == NOBODY:
            break
        ambulance = state.ambulances[index]
        fleet.withdraw(city, state, index)
        ambulance.status, ambulance.since_minute, ambulance.behind = BUSY, now, start
        ambulance.scene, ambulance.scene_minute = call.location, now + drive
        ambulance.number, ambulance.priority, ambulance.advanced = (
            call.number,
            call.priority,
            advanced,
        )
        ambulance.leave_minute = leave_minute
        beside = other if index == chosen else chosen
        goes = carriers.goes_along(vehicles[index], vehicles[beside], advanced)
        ambulance.hospital = hospital if goes else NOBODY
        service.schedule_end(run, state, index, handover if ambulance.hospital != NOBODY else 0.0)
    if len(run.log):
        service.log_service(run, state.ambulances[carrier], state.due_minute[carrier])
        row = run.log[call.number]
        row.response_minutes, row.late = response, late
        row.scene_minute = now + min(minutes, other_minutes)
        row.advanced, row.backup, row.carrier = advanced, backup, carrier
    queue.release_slot(state, state.call)
