"""A policy's actions in made-up situations, found by asking it as the simulator does."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks, _interrupts
from ems_gym._checks import InputError
from ems_gym._compiled.jit import inline, inner, long_entry
from ems_gym._kernel import decisions, draws, events, fleet, queue
from ems_gym._kernel.run import Run, run_at
from ems_gym._kernel.state import (
    BAD_RULE,
    BUSY,
    DISPATCH,
    FREED,
    NOBODY,
    REALLOCATE,
    REDEPLOY,
    State,
    state_at,
)
from ems_gym._simulation.simulation import Simulation
from ems_gym.policies import Policy
from ems_gym.scenarios._coverage import capacities

MAX_ENTRIES = 100_000_000
_DECISIONS = {"dispatch": DISPATCH, "redeploy": REDEPLOY, "reallocate": REALLOCATE}
_ENTRIES_AT_ONCE = 20_000  # so that Ctrl-C is noticed soon


def tabulate(
    policy: Policy, decision: str, posts: Any, *, action_set: str | None = None, seed: int = 0
) -> NDArray[np.int32]:
    """Ask a policy what it would do with its ambulances at given bases.

    All else is drawn afresh for each question: the time, how long each stage has lasted, and where
    busy ambulances are on scene. No other call waits, and nobody is on the road. The scenario must
    have no shifts or tiers.

    Parameters
    ----------
    policy
        The policy to ask.
    decision
        ``"dispatch"``, ``"redeploy"`` or ``"reallocate"``.
    posts
        A row for each situation, with each ambulance's base, or -1 if it is busy.
    action_set
        The decisions that the policy is given, if not its own. Others get the default action.
    seed
        Fixes the draws. A policy whose table changes with it goes by more than ``posts``.

    Returns
    -------
    A row for each situation. For dispatch there is a column for each kind of call, in the order of
    ``numpy.nonzero(scenario.demand_shares)``, which holds the ambulance that is sent. For redeploy
    there is a column for each busy ambulance that may be freed, which holds its base. For
    reallocate there is a column for each emptied base, which holds the ambulance that is moved.
    The size of the fleet stands for nobody, and -1 for a decision that cannot arise.

    Examples
    --------
    >>> tabulate(Policy("tiny", home_bases=[0, 2]), "redeploy", [[-1, 1], [-1, -1]]).tolist()
    [[0, -1], [0, 2]]
    """
    kind = _DECISIONS[_checks.choice("decision", decision, _DECISIONS)]
    scenario, seed = policy.scenario, _checks.integer("seed", seed, high=2**31)
    if scenario.operations.shifts or scenario.tiers is not None:
        raise InputError(f"{scenario.name!r} has shifts or tiers, which tabulate cannot pose")
    posts = _checked(posts, scenario.num_ambulances, capacities(scenario))
    calls = np.array(np.nonzero(scenario.demand_shares))
    columns = {DISPATCH: calls.shape[1], REDEPLOY: posts.shape[1], REALLOCATE: len(scenario.bases)}
    _checks.size_limit("entries", len(posts) * columns[kind], MAX_ENTRIES, "give fewer situations")
    table = np.full((len(posts), columns[kind]), NOBODY, np.int32)
    simulation = Simulation(policy, days=1, action_set=action_set)
    at, scene_minutes = (simulation.run.address, simulation.state.address), scenario.scene_minutes
    simulation.state.seed = simulation.state.decisions = seed
    step = max(1, _ENTRIES_AT_ONCE // columns[kind])
    for first in range(0, len(posts), step):
        _interrupts.check()
        some = slice(first, first + step)
        if not _ask_all(*at, kind, posts[some], calls, scene_minutes.mean_minutes, table[some]):
            simulation.recover(BAD_RULE)
    return table


def _checked(posts: Any, ambulances: int, room: NDArray[np.int64]) -> NDArray[np.int64]:
    given = _checks.floats("posts", posts, 2, signed=True)
    _checks.shape("posts", given, (len(given), ambulances), "a column per ambulance")
    bases = _checks.indices("posts", given.ravel(), len(room), "base", NOBODY).reshape(given.shape)
    for base in np.flatnonzero(room < ambulances):
        if ((bases == base).sum(axis=1) > room[base]).any():
            raise InputError(f"posts exceeds the capacity of base {base}, which is {room[base]}")
    return bases


@long_entry
def _ask_all(
    run_address: int,
    state_address: int,
    decision: int,
    situations: NDArray[Any],
    calls: NDArray[Any],
    scene_minutes: float,
    table: NDArray[Any],
) -> bool:
    """Fill the table; return whether every action was allowed."""
    run, state = run_at(run_address), state_at(state_address)
    drawn = state.decisions
    events.reset(run, state)
    state.decisions = drawn
    for number in range(len(situations)):
        posts, busy = situations[number], 0
        for post in posts:
            busy += post == NOBODY
        for subject in range(table.shape[1]):
            if decision == DISPATCH:
                arises = busy < len(posts)
            elif decision == REDEPLOY:
                arises = posts[subject] == NOBODY
            else:
                housed = 0
                for post in posts:
                    housed += post == subject
                arises = busy > 0 and housed < run.city.capacities[subject]
            if arises:
                _place_fleet(run, state, posts, calls[1], scene_minutes)
                table[number, subject] = _ask(run, state, calls, decision, subject)
                if table[number, subject] == NOBODY:
                    return False
    return True


@inline
def _draw(state: State) -> float:
    state.decisions += 1
    return draws.uniform(state.key, state.decisions, draws.DAY)


@inner
def _place_fleet(
    run: Run, state: State, posts: NDArray[Any], locations: NDArray[Any], scene_minutes: float
) -> None:
    """Put the ambulances at their posts, with a random past."""
    city, moves = run.city, run.delegated & (REDEPLOY | REALLOCATE)
    state.moment += 1
    state.round += 1
    state.now = 10 * scene_minutes + 10_080 * _draw(state)
    state.available, state.freed, state.vacated = 0, NOBODY, NOBODY
    for base in range(len(city.bases)):
        state.idle[base] = state.assigned[base] = 0
    for index in range(len(posts)):
        ambulance = state.ambulances[index]
        if posts[index] != NOBODY:
            ambulance.base = posts[index]
            state.assigned[ambulance.base] += 1
            state.available += 1
            fleet.park(city, state, index)
        else:
            ambulance.status, ambulance.hospital = BUSY, NOBODY
            ambulance.base = int(len(city.bases) * _draw(state)) if moves else run.homes[index]
            ambulance.behind = city.bases[ambulance.base]
            ambulance.scene = locations[int(len(locations) * _draw(state))]
            ambulance.leave_minute = state.now + scene_minutes
            ambulance.hospital_minute = ambulance.handover_minute = ambulance.leave_minute
            state.posts[index] = len(city.bases)
            fleet.set_due(state, index, ambulance.leave_minute)
        since_minute = state.now - 10 * scene_minutes * _draw(state) ** 3
        ambulance.since_minute = ambulance.scene_minute = since_minute


@inner
def _ask(run: Run, state: State, calls: NDArray[Any], decision: int, subject: int) -> int:
    """Pose a decision about a kind of call, a freed ambulance or a vacated base."""
    state.decision = decision
    if decision == DISPATCH:
        state.call, state.call_before = queue.take_slot(state), NOBODY
        call = state.slots[state.call]
        call.priority, call.location = calls[0, subject], calls[1, subject]
        call.delay_minutes = draws.draw_minutes(run.city.dispatch_delay, 0, 0, draws.DELAY)
        call.minute, call.ready_minute = state.now - call.delay_minutes, state.now
        call.held_round = NOBODY
        queue.join(state, state.call)
    elif decision == REDEPLOY:
        ambulance = state.ambulances[subject]
        ambulance.status, ambulance.behind = FREED, ambulance.scene
        ambulance.since_minute = ambulance.leave_minute = state.now
        state.freed = subject
        state.available += 1
    else:
        state.vacated = subject
    if decisions.has_choice(run.city, state):
        action = events.fallback_action(run, state)
    else:
        action = decisions.default_action(run.city, state)
    if decision == DISPATCH and action != NOBODY:  # a failed decision is asked again in Python
        queue.leave(state)
        queue.release_slot(state, state.call)
    return action
