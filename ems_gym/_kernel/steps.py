"""One step of an environment: act, run to the next choice, observe."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Floats, Grid, Ints, Tables, address_of, ints_at, viewer
from ems_gym._compiled.jit import entry, inline, shared
from ems_gym._compiled.tables import prefetch
from ems_gym._kernel import compact, decisions, demand, events
from ems_gym._kernel.callbacks import has_fault
from ems_gym._kernel.declared import part
from ems_gym._kernel.observe import Observer, observe
from ems_gym._kernel.parts import observe_parts
from ems_gym._kernel.run import Run
from ems_gym._kernel.scoring import summarise
from ems_gym._kernel.state import BAD_RULE, ENDED, FAULTY, NOBODY, state_at

# Commands other than actions: start the state's episode, go on after a stop, or only look.
RESET, RESUME_RESET, RESUME, LOOK = -1, -2, -3, -4


class Batch(Tables):
    """Copies of an environment, and the buffers of their steps: an entry or row for each."""

    run: Run
    observer: Observer
    first_state: int
    state_bytes: int
    observation_size: int
    is_compact: int  # whether its actions are numbered as in `compact`
    is_padded: int  # whether its features leave gaps in the observation
    # If each copy has a city of its own: the address of each copy's batch of one. Those write to
    # the buffers here, and the fields above but for the observation's size are not used.
    members: Annotated[NDArray[np.int64], Grid(np.int64)]
    commands: Ints  # for the step of all copies
    stops: Ints
    rewards: Floats
    elapsed_minutes: Floats
    masked: Annotated[NDArray[np.bool_], Grid(np.bool_)]
    masks: Annotated[NDArray[Any], Grid(np.int8, 2)]


batch_at = viewer(Batch)


@inline
def expect_copy(batch: Batch, copy: int) -> None:
    """Start to fetch what every step uses of a copy's state and mask. It need not exist."""
    first = state_at(batch.first_state)
    words = ints_at(batch.first_state + copy * batch.state_bytes, 0)
    for word in range(0, (address_of(first.observer_cache) - batch.first_state) // 4 + 128, 16):
        prefetch(words, word)
    for action in range(0, min(batch.masks.shape[1], 512), 64):
        prefetch(batch.masks, copy * batch.masks.shape[1] + action)


@shared
def step(batch: Batch, copy: int, command: int, observations: int) -> None:
    """Step one copy. ``observations`` is the address of a row for each."""
    run, state = batch.run, state_at(batch.first_state + copy * batch.state_bytes)
    demand.expect_call(run.city, state.next_call_priority, state.next_call_location)
    picks = batch.is_compact != 0 and command >= 0 and compact.pick(run.city, state, command)
    if command == RESET:
        events.reset(run, state)
        batch.masked[copy] = False
    elif picks:
        batch.masked[copy] = False
    elif command >= 0 and state.decision != ENDED:
        action = command - batch.observer.action_starts[state.decision]
        if batch.is_compact:
            action = compact.whole_action(run.city, state, command)
        masked = batch.masked[copy] = not decisions.is_allowed(run.city, state, action)
        if masked:
            action = events.fallback_action(run, state)
            if action == NOBODY:
                batch.stops[copy] = BAD_RULE
                return
        decisions.apply(run, state, action)
    if command != LOOK:
        stop = state.decision if picks else events.advance(run, state)
        stop = batch.stops[copy] = FAULTY if has_fault(state) else stop
        if stop < ENDED:
            return
        batch.elapsed_minutes[copy] = state.now - state.step_minute
        state.step_minute = state.now
        # Costs from before the first decision are paid with the first step.
        batch.rewards[copy] = 0.0
        if command >= 0 or command == RESUME:
            batch.rewards[copy] -= state.unpaid_cost
            state.unpaid_cost = 0.0
    out = observations + 4 * batch.observation_size * copy
    if len(run.parts):
        padded = part(out, 0, batch.is_padded * batch.observation_size)
        for at in range(len(padded)):
            padded[at] = 0
        observe_parts(run, batch.observer, state, out)
        if has_fault(state):
            batch.stops[copy] = FAULTY
    else:
        observe(batch.observer, run.city, state, address_of(state.observer_cache), out)
    if batch.is_compact:
        compact.write_mask(run.city, state, batch.masks[copy])
    else:
        decisions.write_mask(run.city, state, run.exposed, batch.masks[copy])


@entry
def step_one(
    batch_address: int, copy: int, command: int, observations: int
) -> tuple[int, float, float, bool]:
    """Step one copy; return its stop, reward, elapsed minutes and whether the action was masked."""
    batch = batch_at(batch_address)
    step(batch, copy, command, observations)
    return batch.stops[copy], batch.rewards[copy], batch.elapsed_minutes[copy], batch.masked[copy]


@entry
def write_metrics(batch_address: int, copy: int, out: NDArray[np.float64]) -> None:
    """Write the metrics of a copy whose episode has ended."""
    batch = batch_at(batch_address)
    summarise(batch.run, state_at(batch.first_state + copy * batch.state_bytes), out)
