"""The event loop.

Events at the same instant run in this order, each followed by its decisions: ambulances, lowest
index first; shifts and regular moves; holds that run out; calls whose dispatch delay ends; new
calls.
"""

import numpy as np

from ems_gym._compiled.jit import inline, shared
from ems_gym._kernel import decisions, demand, fleet, queue, service, shifts, terms
from ems_gym._kernel.city import UNAVAILABLE, City
from ems_gym._kernel.rules import call_rule
from ems_gym._kernel.run import Run, minutes_left, must_pause
from ems_gym._kernel.scoring import charge_lost, is_compliant
from ems_gym._kernel.state import (
    BACKUP,
    BAD_RULE,
    BUSY,
    DISPATCH,
    ENDED,
    MOVE,
    MOVING,
    NOBODY,
    OUT_OF_ROOM,
    PAUSED,
    REALLOCATE,
    REDEPLOY,
    UNSTAGED,
    State,
)


@shared
def reset(run: Run, state: State) -> None:
    """Start the state's seed and episode at minute 0, with every ambulance idle at home."""
    state.now = state.step_minute = 0.0
    state.freed = state.vacated = state.chosen = state.delayed = state.free_slot = NOBODY
    state.waiting = state.decisions = state.used_slots = state.unbinned = 0
    state.offer_round = 1
    state.relocations = state.moves = state.held = state.longest_queue = 0
    state.redirected = state.diverted = state.moves_due = state.in_service = state.picked = 0
    state.advanced_calls = state.undertreated = state.backups = 0
    state.overtime_minutes = state.compliant_minutes = 0.0
    state.duty_minutes = len(state.ambulances) * run.horizon_minutes
    state.moment += 1
    state.resets += 1
    moves = (run.exposed | run.delegated) & MOVE
    interval = run.city.conditions.move_interval_minutes
    state.tick_minute = interval if moves and interval < run.horizon_minutes else np.inf
    for hospital in range(len(state.at_hospital)):
        state.at_hospital[hospital] = 0
    state.cost = state.unpaid_cost = state.late_response_minutes = state.busy_minutes = 0.0
    for index in range(len(state.histogram)):
        state.histogram[index].calls = state.histogram[index].minutes = 0.0
    for word in range(len(state.extension_memory)):
        state.extension_memory[word] = 0.0
    for priority in range(len(state.classes)):
        line = state.classes[priority]
        line.first = line.last = NOBODY
        line.waiting = line.calls = line.late = line.served = 0
        line.response_minutes = 0.0
    for base in range(len(state.idle)):
        state.idle[base] = state.assigned[base] = state.sleepers[base] = 0
    state.available = len(state.ambulances)
    state.next_ambulance = 0
    for index in range(len(state.ambulances)):
        state.due_minute[index] = np.inf
    for index in range(len(state.ambulances)):
        state.ambulances[index].base = state.homes[index] = run.homes[index]
        state.assigned[run.homes[index]] += 1
        ambulance = state.ambulances[index]
        ambulance.phase, ambulance.on_duty, ambulance.asleep = UNSTAGED, True, False
        ambulance.hospital = NOBODY
        fleet.park(run.city, state, index)
    shifts.start_shifts(run, state)
    demand.start_calls(run, state)


@shared
def advance(run: Run, state: State) -> int:
    """Run until an exposed decision offers a choice; return it, or why else the run stopped."""
    city = run.city
    while True:
        if must_pause(run, state):
            return PAUSED
        decision = state.decision = _next_decision(run, state)
        if decision <= ENDED:
            return decision
        if decision & (run.exposed | run.delegated) and decisions.has_choice(city, state):
            state.decisions += 1
            state.round += state.round_moment != state.moment
            state.round_moment = state.moment
            if decision & run.exposed:
                return decision
            action = fallback_action(run, state)
            if action == NOBODY:
                return BAD_RULE
        else:
            action = decisions.default_action(city, state)
        decisions.apply(run, state, action)


@inline
def fallback_action(run: Run, state: State) -> int:
    """Return the action of the run's policy, or else the default. NOBODY if it is not allowed."""
    if not state.decision & run.delegated:
        return decisions.default_action(run.city, state)
    action = call_rule(run.rule, run.city, state, run.parameters, state.policy_memory)
    return action if decisions.is_allowed(run.city, state, action) else NOBODY


@inline
def _next_decision(run: Run, state: State) -> int:
    city = run.city
    while True:
        state.wake_minute = np.inf
        decision = pending(city, state)
        if decision != ENDED:
            return decision
        state.longest_queue = max(state.longest_queue, state.waiting)

        due_minute = state.due_minute[state.next_ambulance]
        timer_minute = min(state.shift_minute, state.tick_minute)
        delayed = state.delayed != NOBODY
        ready_minute = state.slots[state.delayed].ready_minute if delayed else np.inf
        call_minute = min(ready_minute, state.next_call_minute)
        minute = min(due_minute, timer_minute, state.wake_minute, call_minute)
        over = minute >= run.horizon_minutes and call_minute == np.inf
        if over and not state.waiting and not state.in_service:
            _pass_time(run, state, max(state.now, run.horizon_minutes))
            return ENDED
        if not queue.has_slot(state):
            return OUT_OF_ROOM
        _pass_time(run, state, minute)
        state.moment += 1
        if due_minute == minute:
            _finish(run, state, state.next_ambulance)
        elif timer_minute == minute:
            _ring_timers(run, state)
        elif state.wake_minute != minute:
            if ready_minute == minute:
                slot = state.delayed
                state.delayed = state.slots[slot].next
            else:
                slot = _receive(run, state)
            if slot != NOBODY and _admit(run, state, slot):
                state.call, state.call_before = slot, NOBODY  # as `pending` would find
                return DISPATCH


@inline
def pending(city: City, state: State) -> int:
    """Return the decision that comes next in this instant, or ENDED if there is none."""
    if state.chosen != NOBODY:
        return BACKUP
    if state.vacated != NOBODY:
        return REALLOCATE
    if state.waiting and queue.offer(city, state):
        return DISPATCH
    if state.freed != NOBODY:
        return REDEPLOY
    return MOVE if state.moves_due else ENDED


@inline
def _pass_time(run: Run, state: State, minute: float) -> None:
    if len(run.compliance_table) and is_compliant(run, state):
        state.compliant_minutes += min(minute - state.now, minutes_left(run, state))
    state.now = minute


@inline
def _ring_timers(run: Run, state: State) -> None:
    if state.shift_minute == state.now:
        shifts.change_shifts(run, state)
    if state.tick_minute == state.now:
        state.moves_due = 1
        following = state.now + run.city.conditions.move_interval_minutes
        state.tick_minute = following if following < run.horizon_minutes else np.inf


@inline
def _finish(run: Run, state: State, index: int) -> None:
    """End an ambulance's trip, its service, or a stage of that."""
    city, ambulance = run.city, state.ambulances[index]
    if ambulance.status == MOVING:
        fleet.park(city, state, index)
        state.available += city.returning == UNAVAILABLE
        state.offer_round += city.returning == UNAVAILABLE
    elif ambulance.phase != UNSTAGED:
        service.end_stage(run, state, index)
    else:
        if ambulance.status == BUSY:
            transported = ambulance.hospital != NOBODY
            ambulance.behind = (
                city.hospitals[ambulance.hospital] if transported else ambulance.scene
            )
        shifts.end_service(run, state, index)


@inline
def _receive(run: Run, state: State) -> int:
    """Take in the next call; return its slot if it is ready at once."""
    slot = queue.take_slot(state)
    call = state.slots[slot]
    call.number, call.minute, call.held_round = state.calls, state.now, NOBODY
    call.location, call.priority, call.delay_minutes = demand.draw_call(run, state)
    call.ready_minute = call.minute + call.delay_minutes
    state.calls += 1
    demand.schedule_call(run, state)
    if call.delay_minutes == 0:
        return slot
    queue.delay(state, slot)
    return NOBODY


@inline
def _admit(run: Run, state: State, slot: int) -> bool:
    """Show a call to the dispatcher; return whether it is the only one, and can be served."""
    call = state.slots[slot]
    servable = fleet.can_serve(run.city, state, call.priority)
    lost = run.city.loses_calls != 0 and not servable
    if len(run.log):
        row = run.log[call.number]
        row.minute, row.ready_minute = call.minute, call.ready_minute
        row.location, row.priority = call.location, call.priority
        row.lost = row.late = lost
    if lost:
        advanced = demand.draw_need(run, state.key, call.number, call.priority)
        if len(run.log):
            run.log[call.number].advanced = advanced
        charge_lost(run, state, call.priority, advanced)
        if len(run.terms):
            terms.reward_call(run, state, slot, run.city.lost_call_minutes, NOBODY, NOBODY)
        queue.release_slot(state, slot)
    else:
        queue.join(state, slot)
    return servable and state.waiting == 1
