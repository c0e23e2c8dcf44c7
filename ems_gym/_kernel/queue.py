"""Calls that have no ambulance yet: linked lists in the state's slots."""

import numpy as np

from ems_gym._compiled.jit import inline, inner
from ems_gym._kernel.city import City
from ems_gym._kernel.fleet import can_serve
from ems_gym._kernel.state import NOBODY, State


@inline
def has_slot(state: State) -> bool:
    """Return whether there is room for another call."""
    return (state.free_slot != NOBODY) | (state.used_slots < len(state.slots))


@inline
def take_slot(state: State) -> int:
    """Return an unused slot."""
    slot = state.free_slot
    if slot == NOBODY:
        state.used_slots += 1
        return state.used_slots - 1
    state.free_slot = state.slots[slot].next
    return slot


@inline
def release_slot(state: State, slot: int) -> None:
    """Make a slot that is in no list unused."""
    state.slots[slot].next = state.free_slot
    state.free_slot = slot


@inline
def delay(state: State, slot: int) -> None:
    """Put a call among those in their dispatch delay, in order of becoming ready."""
    slots = state.slots
    before, after = NOBODY, state.delayed
    while after != NOBODY and slots[after].ready_minute <= slots[slot].ready_minute:
        before, after = after, slots[after].next
    slots[slot].next = after
    if before == NOBODY:
        state.delayed = slot
    else:
        slots[before].next = slot


@inline
def join(state: State, slot: int) -> None:
    """Put a call at the end of its priority's queue."""
    call = state.slots[slot]
    line = state.classes[call.priority]
    call.next = NOBODY
    if line.waiting:
        state.slots[line.last].next = slot
    else:
        line.first = slot
    line.last = slot
    line.waiting += 1
    state.waiting += 1


@inner
def rejoin(state: State, slot: int) -> None:
    """Put a call that has lost its ambulance back in its place in the queue."""
    slots, call = state.slots, state.slots[slot]
    line = state.classes[call.priority]
    before, after = NOBODY, line.first
    place = call.ready_minute, call.number
    while after != NOBODY and (slots[after].ready_minute, slots[after].number) < place:
        before, after = after, slots[after].next
    call.next = after
    call.held_round = min(call.held_round, state.offer_round - 1)
    if before == NOBODY:
        line.first = slot
    else:
        slots[before].next = slot
    if after == NOBODY:
        line.last = slot
    line.waiting += 1
    state.waiting += 1


@inline
def leave(state: State) -> None:
    """Take the call that is being decided out of its queue."""
    call = state.slots[state.call]
    line = state.classes[call.priority]
    if state.call_before == NOBODY:
        line.first = call.next
    else:
        state.slots[state.call_before].next = call.next
    if line.last == state.call:
        line.last = state.call_before
    line.waiting -= 1
    state.waiting -= 1


@inline
def may_hold(city: City, state: State, slot: int) -> bool:
    """Return whether a call is still within its holding limit."""
    return state.now < state.slots[slot].ready_minute + city.max_hold_minutes


@inline
def offer(city: City, state: State) -> bool:
    """Choose the first call that can be served and is not being held, if there is one."""
    wake_minute = np.inf
    for priority in range(len(state.classes)):
        before, slot = NOBODY, state.classes[priority].first
        if slot == NOBODY or not can_serve(city, state, priority):
            continue
        while slot != NOBODY:
            call = state.slots[slot]
            if call.held_round != state.offer_round or not may_hold(city, state, slot):
                state.call, state.call_before = slot, before
                return True
            wake_minute = min(wake_minute, call.ready_minute + city.max_hold_minutes)
            before, slot = slot, call.next
    state.wake_minute = wake_minute
    return False
