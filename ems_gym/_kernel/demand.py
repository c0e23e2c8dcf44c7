"""The stream of calls: random, or replayed from a list."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.jit import entry, inline, inner, shared
from ems_gym._compiled.lanes import choose
from ems_gym._compiled.tables import prefetch, prefetch_row
from ems_gym._kernel import draws
from ems_gym._kernel.city import City
from ems_gym._kernel.draws import draw_minutes, uniform
from ems_gym._kernel.labels import expect_location
from ems_gym._kernel.recorded import next_recorded_minute
from ems_gym._kernel.roads import NODES, labels_at
from ems_gym._kernel.run import Run, run_at
from ems_gym._kernel.state import DRAWN_CALLS, NOBODY, State, state_at

# Drawing several calls at once lets the processor overlap their slow parts.
_BATCH = DRAWN_CALLS // 4
_LEAD_CALLS = 2  # by how much a large city's tables are fetched before the next call needs them


@inline
def start_calls(run: Run, state: State) -> None:
    """Begin the calls of the state's seed and episode."""
    state.key = int(draws.episode_key(state.seed, state.episode))
    state.calls = state.next_call_period = state.surge_spell = 0
    state.recorded_day = state.recorded_row = state.recorded_stop = -1
    state.next_call_minute = 0.0
    state.period_end_minute = run.city.period_minutes
    schedule_call(run, state)


@inline
def schedule_call(run: Run, state: State) -> None:
    """Set the time of call number ``state.calls``: infinity when there are no more."""
    if run.replays:
        more = state.calls < len(run.given)
        state.next_call_minute = run.given[state.calls].minute if more else np.inf
        return
    if len(run.city.recorded.choices):
        state.next_call_minute = next_recorded_minute(run.city.recorded, state, run.horizon_minutes)
        return
    # Invert the cumulative rate, one period at a time.
    rates, minute = run.city.calls_per_minute, state.next_call_minute
    left = _drawn(run.city, state, state.calls, _BATCH).gap
    while minute < run.horizon_minutes:
        rate = rates[state.next_call_period]
        if _is_surging(run, state):
            rate *= run.city.conditions.surge_factor
        spell_end_minute = (state.surge_spell + 1) * run.city.conditions.surge_minutes
        end_minute = min(state.period_end_minute, spell_end_minute)
        if left < rate * (end_minute - minute):
            minute += left / rate
            break
        left -= rate * (end_minute - minute)
        minute = end_minute
        state.surge_spell += minute == spell_end_minute
        if minute == state.period_end_minute:
            state.period_end_minute += run.city.period_minutes
            state.next_call_period = (state.next_call_period + 1) % len(rates)
    state.next_call_minute = minute if minute < run.horizon_minutes else np.inf
    place_call(run, state)


@inline
def _is_surging(run: Run, state: State) -> bool:
    """Return whether the next call falls in a surge."""
    probability = run.city.conditions.surge_probability
    return probability > 0 and uniform(state.key, state.surge_spell, draws.SURGE) < probability


@inline
def draw_call(run: Run, state: State) -> tuple[int, int, float]:
    """Return the location, priority and dispatch delay of the call that is due."""
    city, key, number = run.city, state.key, state.calls
    delay = draw_minutes(city.dispatch_delay, key, number, draws.DELAY)
    if run.replays:
        call = run.given[number]
        given = call.dispatch_delay_minutes
        return call.location, call.priority, delay if math.isnan(given) else given
    if len(city.recorded.choices):
        row = state.recorded_row
        return city.recorded.locations[row], city.recorded.priorities[row], delay
    return state.next_call_location, state.next_call_priority, delay


@inline
def _drawn(city: City, state: State, number: int, count: int) -> Any:
    """Return a call's draws. If they are not at hand, make those of ``count`` calls from it on."""
    call = state.drawn[number & (DRAWN_CALLS - 1)]
    if call.tag != draws.tag(state.key, number):
        _draw_calls(city, state, number, count)
    return call


@inline
def draw_ahead(city: City, state: State) -> None:
    """Draw more calls if there is room for them. This puts a wait for memory to use."""
    if 0 < state.drawn_calls - state.calls <= 2 * _BATCH:
        _draw_calls(city, state, state.drawn_calls, _BATCH)


@shared
def _draw_calls(city: City, state: State, first: int, count: int) -> None:
    key, period = state.key, state.next_call_period
    if count == _BATCH:
        state.drawn_calls = first + count
    for number in range(first, first + count):
        call = state.drawn[number & (DRAWN_CALLS - 1)]
        call.transport = uniform(key, number, draws.TRANSPORT) < city.transport_probability
        on_scene = choose(call.transport, city.transported_scene, city.scene)
        call.scene_minutes = draw_minutes(on_scene, key, number, draws.SCENE)
        call.handover_minutes = draw_minutes(city.handover, key, number, draws.HANDOVER)
    for number in range(first, first + count):
        call = state.drawn[number & (DRAWN_CALLS - 1)]
        call.location, call.priority = _place(city, key, number, period, False)
        if city.is_large:
            column = int(uniform(key, number + _BATCH, draws.PLACE) * city.aliases.shape[1])
            row = city.demand_map[period, call.priority]
            prefetch(city.aliases, row * city.aliases.shape[1] + column)
    for number in range(first, first + count):
        call = state.drawn[number & (DRAWN_CALLS - 1)]
        call.tag, call.period = draws.tag(key, number), period
        call.gap = -math.log(1.0 - uniform(key, number, draws.GAP))


@inline
def _place(city: City, key: int, number: int, period: int, by_surge: bool) -> tuple[int, int]:
    """Return a call's location and priority, with ``by_surge`` during a surge that has a map."""
    priority = _pick(city.priority_cumulative, period, uniform(key, number, draws.PRIORITY))
    spot = uniform(key, number, draws.PLACE) * city.aliases.shape[1]
    column, row = int(spot), city.demand_map[period, priority]
    if by_surge and uniform(key, number, draws.SURGE_PLACE) * city.conditions.surge_factor >= 1:
        row = len(city.aliases) - 1
    alias = city.aliases[row, column]
    return choose(spot - column < alias.keep, column, alias.other), priority


@inline
def place_call(run: Run, state: State) -> None:
    """Settle where the next random call will be, now that its time is known."""
    city, number, period = run.city, state.calls, state.next_call_period
    call = _drawn(city, state, number, _BATCH)
    location, priority = call.location, call.priority
    by_surge = city.conditions.surge_has_map != 0 and _is_surging(run, state)
    if by_surge or call.period != period:
        location, priority = _place(city, state.key, number, period, by_surge)
    state.next_call_location, state.next_call_priority = location, priority
    if city.is_large:
        later = _drawn(city, state, number + _LEAD_CALLS, _BATCH)
        expect_call(city, later.priority, later.location)


@inline
def expect_call(city: City, priority: int, location: int) -> None:
    """Start to fetch what serving a call will read."""
    roads, speed = city.roads, city.speeds[priority]
    row = speed * roads.locations + location
    prefetch_row(city.from_base_minutes, row)
    prefetch(city.nearest_hospital, location)
    prefetch_row(city.to_hospital_minutes, location)
    if roads.passes == NODES:
        prefetch(roads.access_minutes, row)
        prefetch(roads.location_nodes, location)
        expect_location(labels_at(roads, speed), location)


@inline
def draw_service(run: Run, state: State, number: int, location: int) -> tuple[float, int, float]:
    """Return a call's minutes on scene, its hospital if it has one, and its handover minutes."""
    city, key = run.city, state.key
    hospital = NOBODY
    if run.replays:
        given = run.given[number]
        transported, hospital = given.transport, given.hospital
        scene, handover = given.scene_minutes, given.handover_minutes
    else:
        call = _drawn(city, state, number, 1)
        transported, scene, handover = call.transport, call.scene_minutes, call.handover_minutes
    if not transported:
        return scene, NOBODY, 0.0
    if hospital == NOBODY:
        if len(city.hospital_cumulative):
            hospital = _pick(
                city.hospital_cumulative, location, uniform(key, number, draws.HOSPITAL)
            )
        else:
            hospital = city.nearest_hospital[location]
    return scene, hospital, handover


@inner
def draw_factor(run: Run, key: int, number: int, purpose: int) -> float:
    """Return the factor on the drive to a call (DRIVE), or from it to a hospital (CARRY)."""
    if run.replays:
        call = run.given[number]
        given = call.drive_factor if purpose == draws.DRIVE else call.transport_factor
        if not math.isnan(given):
            return given
    return draw_minutes(run.city.conditions.drive_factor, key, number, purpose)


@inner
def draw_need(run: Run, key: int, number: int, priority: int) -> bool:
    """Return whether a call's patient needs advanced care. Without tiers, none does."""
    signals = run.city.conditions.signals
    if run.replays and run.given[number].advanced >= 0:
        return run.given[number].advanced > 0
    return len(signals) > 0 and uniform(key, number, draws.NEED) < signals[priority]


@inline
def _pick(cumulative: NDArray[np.float64], row: int, draw: float) -> int:
    picked = 0
    for column in range(cumulative.shape[1] - 1):
        picked += cumulative[row, column] <= draw
    return picked


@entry
def list_calls(run_address: int, state_address: int, out: NDArray[Any]) -> int:
    """Write the first calls of the state's episode to ``out``; return how many there are in all."""
    run, state = run_at(run_address), state_at(state_address)
    start_calls(run, state)
    while state.next_call_minute < np.inf:
        if state.calls < len(out):
            call = out[state.calls]
            call.minute = state.next_call_minute
            call.location, call.priority, call.dispatch_delay_minutes = draw_call(run, state)
            service = draw_service(run, state, state.calls, call.location)
            call.scene_minutes, call.hospital, call.handover_minutes = service
            call.transport = call.hospital != NOBODY
            call.drive_factor = draw_factor(run, state.key, state.calls, draws.DRIVE)
            call.transport_factor = draw_factor(run, state.key, state.calls, draws.CARRY)
            call.advanced = draw_need(run, state.key, state.calls, call.priority)
        state.calls += 1
        schedule_call(run, state)
    return state.calls
