"""Shifts, sleep, and what an ambulance does when its call is over."""

import numpy as np

from ems_gym._compiled.jit import inline, inner, optional
from ems_gym._kernel import fleet, routes
from ems_gym._kernel.city import City
from ems_gym._kernel.conditions import AT_SHIFT, SHIFT_END, SHIFT_START, SLEEP, WHEN_FREED
from ems_gym._kernel.run import Run, minutes_left
from ems_gym._kernel.state import AWAY, BUSY, FREED, MOVING, OFF, State
from ems_gym.scenarios._operations import DAY_MINUTES


@inner
def start_shifts(run: Run, state: State) -> None:
    """Set who is off and who is asleep at minute 0."""
    spans = run.city.conditions.shift_spans
    for index in range(len(spans)):
        ambulance = state.ambulances[index]
        ambulance.on_duty = -spans[index, 0] % DAY_MINUTES < spans[index, 1]
        ambulance.asleep = -spans[index, 2] % DAY_MINUTES < spans[index, 3]
        state.sleepers[state.homes[index]] += ambulance.asleep
        if not ambulance.on_duty:
            fleet.withdraw(run.city, state, index)
            _go_off(run, state, index)
    state.changes_done = 0
    state.shift_minute = _next_change_minute(run.city, state)


@inline
def _next_change_minute(city: City, state: State) -> float:
    changes = city.conditions.changes
    if not len(changes):
        return np.inf
    day, position = divmod(state.changes_done, len(changes))
    return 1.0 * (day * DAY_MINUTES + changes[position].minute)


@optional("shifts")
def change_shifts(run: Run, state: State) -> None:
    """Carry out all the changes that are due now."""
    city, changes = run.city, run.city.conditions.changes
    while state.shift_minute <= state.now:
        change = changes[state.changes_done % len(changes)]
        if change.kind == SHIFT_END:
            _end_shift(run, state, change.ambulance)
        elif change.kind == SHIFT_START:
            _start_shift(run, state, change.ambulance)
        else:
            state.ambulances[change.ambulance].asleep = change.kind == SLEEP
            state.sleepers[state.homes[change.ambulance]] += 1 if change.kind == SLEEP else -1
        state.changes_done += 1
        state.shift_minute = _next_change_minute(city, state)
    for index in range(len(state.ambulances)):
        ambulance = state.ambulances[index]
        visiting = ambulance.status <= MOVING and ambulance.base != state.homes[index]
        if visiting and (ambulance.asleep or state.sleepers[ambulance.base]):
            _stop_counting(city, state, index)
            fleet.send_to_base(city, state, index, fleet.default_base(city, state, index))
    state.moves_due |= run.move_moments & AT_SHIFT


@inline
def _stop_counting(city: City, state: State, index: int) -> None:
    """Let ``withdraw`` take an ambulance that cannot be reached until its trip ends."""
    ambulance = state.ambulances[index]
    if not fleet.is_available(city, ambulance):
        state.available += 1
        ambulance.ahead, ambulance.ahead_minute = (
            city.bases[ambulance.base],
            state.due_minute[index],
        )


@inline
def _end_shift(run: Run, state: State, index: int) -> None:
    ambulance = state.ambulances[index]
    ambulance.on_duty = False
    if ambulance.status >= BUSY:
        state.overtime_minutes += minutes_left(run, state)
    else:
        routes.catch_up(run.city, state, index)
        _stop_counting(run.city, state, index)
        fleet.withdraw(run.city, state, index)
        _go_off(run, state, index)


@inline
def _start_shift(run: Run, state: State, index: int) -> None:
    ambulance = state.ambulances[index]
    ambulance.on_duty = True
    if ambulance.status != OFF:
        state.overtime_minutes -= minutes_left(run, state)
        return
    ambulance.base = fleet.default_base(run.city, state, index)
    state.assigned[ambulance.base] += 1
    fleet.park(run.city, state, index)
    state.duty_minutes += minutes_left(run, state)
    state.available += 1
    state.offer_round += 1


@inner
def _go_off(run: Run, state: State, index: int) -> None:
    state.ambulances[index].status, state.ambulances[index].since_minute = OFF, state.now
    state.duty_minutes -= minutes_left(run, state)
    fleet.set_due(state, index, np.inf)


@inline
def end_service(run: Run, state: State, index: int) -> None:
    """Free an ambulance where it stands, unless it is out of the region or in overtime."""
    ambulance, conditions = state.ambulances[index], run.city.conditions
    ambulance.since_minute = state.now
    if ambulance.status == BUSY and fleet.is_outside(conditions, ambulance.behind):
        minutes = fleet.pace(conditions, state) * routes.enter_region(run.city, ambulance)
        ambulance.status = AWAY
        fleet.set_due(state, index, state.now + minutes)
    elif not ambulance.on_duty:
        state.overtime_minutes -= minutes_left(run, state)
        _go_off(run, state, index)
    else:
        ambulance.status, state.posts[index] = FREED, len(run.city.bases)
        state.freed = index
        state.available += 1
        state.offer_round += 1
        state.moves_due |= run.move_moments & WHEN_FREED
