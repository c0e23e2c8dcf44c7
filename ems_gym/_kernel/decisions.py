"""The decisions: which actions are allowed, the default, and what each does.

========== ============================================================================
DISPATCH   an ambulance for the call, or the fleet size to hold the call
REDEPLOY   a base for the freed ambulance
REALLOCATE an ambulance for the base that a dispatch emptied, or the fleet size for none
MOVE       ambulance * bases + base, or ambulances * bases for no more moves
BACKUP     a second ambulance for the call, or the fleet size for none
========== ============================================================================
"""

from typing import Any

from numpy.typing import NDArray

from ems_gym._compiled.jit import inline, inner, shared
from ems_gym._compiled.lanes import LANES, Lanes, bits_of, members, positions, store
from ems_gym._kernel import fleet, queue, service, terms, tiers
from ems_gym._kernel.city import City
from ems_gym._kernel.run import Run
from ems_gym._kernel.state import BACKUP, DISPATCH, ENDED, MOVE, NOBODY, REALLOCATE, REDEPLOY, State


@inline
def count_actions(city: City, state: State) -> int:
    """Return how many actions the pending decision has, allowed or not."""
    if state.decision == REDEPLOY:
        return len(city.bases)
    return len(state.ambulances) * (len(city.bases) if state.decision == MOVE else 1) + 1


@inline
def count_all(city: City, state: State, some: int) -> int:
    """Return how many actions some decisions have together."""
    ambulances, bases = len(state.ambulances), len(city.bases)
    by_ambulance = 1 * (some & DISPATCH != 0) + (some & REALLOCATE != 0) + (some & BACKUP != 0)
    moves = (some & MOVE != 0) * (ambulances * bases + 1)
    return by_ambulance * (ambulances + 1) + (some & REDEPLOY != 0) * bases + moves


@inline
def first_action(city: City, state: State, numbering: int) -> int:
    """Return where the pending decision's actions start, among those of some decisions."""
    return count_all(city, state, numbering & (state.decision - 1))


@inline
def may_move(city: City, state: State, index: int) -> bool:
    """Return whether a MOVE decision can send an ambulance anywhere: once in each moment."""
    ambulance = state.ambulances[index]
    return fleet.is_movable(city, ambulance) & (ambulance.sent_moment != state.moment)


@inline
def destinations(city: City, state: State, index: int, start: int) -> Lanes:
    """Return which of the bases from ``start`` on an ambulance that may move can be moved to."""
    elsewhere = positions(start) != state.ambulances[index].base
    return elsewhere & fleet.open_bases(city, state, index, start)


@inner
def is_allowed(city: City, state: State, action: int) -> bool:
    """Return whether ``action`` may answer the pending decision."""
    last = count_actions(city, state) - 1
    if not 0 <= action <= last:
        return False
    if state.decision == REDEPLOY:
        return fleet.may_go(city, state, state.freed, action)
    if state.decision == BACKUP:
        return tiers.may_back_up(city, state, action)
    if action == last:
        return state.decision != DISPATCH or queue.may_hold(city, state, state.call)
    if state.decision == DISPATCH:
        return fleet.may_respond(city, state.ambulances[action], state.slots[state.call].priority)
    if state.decision == REALLOCATE:
        index, base = action, state.vacated
        movable = fleet.is_movable(city, state.ambulances[index])
    else:
        index, base = divmod(action, len(city.bases))
        movable = may_move(city, state, index)
    elsewhere = state.ambulances[index].base != base
    return movable & elsewhere & fleet.may_go(city, state, index, base)


@inline
def write_mask(city: City, state: State, numbering: int, mask: NDArray[Any]) -> None:
    """Write which of some decisions' actions are allowed. Once the episode is over, all are."""
    ended = state.decision == ENDED
    for action in range(len(mask)):
        mask[action] = ended
    if ended:
        return
    own, bases = mask[first_action(city, state, numbering) :], len(city.bases)
    # Lanes past the last base only clear entries, and those are written later if at all.
    if state.decision == REDEPLOY:
        for start in range(0, bases, LANES):
            store(own, start, fleet.open_bases(city, state, state.freed, start))
    elif state.decision == MOVE:
        count = len(state.ambulances)
        for first in range(0, count, LANES):
            movable = 0
            for index in range(first, min(first + LANES, count)):
                movable |= may_move(city, state, index) << index - first
            for index in members(movable, first):
                for start in range(0, bases, LANES):
                    store(own, index * bases + start, destinations(city, state, index, start))
        own[count * bases] = 1
    else:
        for action in range(len(state.ambulances) + 1):
            own[action] = is_allowed(city, state, action)


@inline
def has_choice(city: City, state: State) -> bool:
    """Return whether the pending decision allows more than one action."""
    if state.decision == DISPATCH and state.available > 1:
        return True
    if state.decision == MOVE:
        for index in range(len(state.ambulances)):
            for start in range(0, len(city.bases) * may_move(city, state, index), LANES):
                if bits_of(destinations(city, state, index, start)):
                    return True
        return False
    if state.decision == REDEPLOY:
        first = bits_of(fleet.open_bases(city, state, state.freed, 0))
        if first & (first - 1):
            return True
    allowed = 0
    for action in range(count_actions(city, state) - 1, -1, -1):
        allowed += is_allowed(city, state, action)
        if allowed > 1:
            return True
    return False


@inline
def default_action(city: City, state: State) -> int:
    """Send the closest ambulance, return it home, and move nobody."""
    if state.decision == DISPATCH:
        call = state.slots[state.call]
        return fleet.closest(city, state, call.priority, call.location)
    if state.decision == REDEPLOY:
        return fleet.default_base(city, state, state.freed)
    if state.decision == BACKUP:
        return tiers.default_backup(city, state)
    return count_actions(city, state) - 1


@shared
def apply(run: Run, state: State, action: int) -> None:
    """Carry out an allowed action."""
    city, decision = run.city, state.decision
    declined = action == count_actions(city, state) - 1
    if decision == DISPATCH and not declined:
        if len(city.conditions.vehicles):
            state.chosen = action
        else:
            service.dispatch(run, state, action)
        return
    if decision == BACKUP:
        tiers.dispatch(run, state, NOBODY if declined else action)
        return
    if decision == DISPATCH:
        call = state.slots[state.call]
        state.held += call.held_round == NOBODY
        call.held_round = state.offer_round
        return
    state.picked = 0
    if decision == REDEPLOY:
        index, base = state.freed, action
        relocated = base != fleet.default_base(city, state, index)
    elif declined:
        state.vacated = NOBODY
        state.moves_due *= decision != MOVE
        return
    else:
        index, base = (
            divmod(action, len(city.bases)) if decision == MOVE else (action, state.vacated)
        )
        relocated, state.vacated = True, NOBODY
        state.moves += 1
    if len(run.move_log):
        _log_move(run, state, index, base, relocated)
    if len(run.terms):
        terms.reward_move(run, state, index, base, relocated)
    fleet.send_to_base(city, state, index, base)
    state.ambulances[index].sent_moment = state.moment
    state.relocations += relocated
    state.cost += relocated * run.relocation_cost
    state.unpaid_cost += relocated * run.relocation_cost


@inner
def _log_move(run: Run, state: State, index: int, base: int, relocated: bool) -> None:
    """Record a trip to a base that is about to start. ``must_pause`` has kept a row free."""
    row, ambulance = run.move_log[run.logged_moves[0]], state.ambulances[index]
    run.logged_moves[0] += 1
    row.minute, row.ambulance, row.decision = state.now, index, state.decision
    row.from_location = fleet.location_of(run.city, state, index)
    row.from_base = NOBODY if state.decision == REDEPLOY else ambulance.base
    row.to_base, row.relocation = base, relocated
    row.due_minute = state.now + fleet.move_minutes(run.city, state, index, base)
