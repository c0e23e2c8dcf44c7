"""What a dispatcher sees, as numbers from 0 to 1."""

import functools
import itertools
from typing import Any

import numpy as np

from ems_gym._compiled.blocks import Ints, Singles, Singles2, Tables, ints_at, viewer
from ems_gym._compiled.jit import inline, shared
from ems_gym._compiled.lanes import LANES, Lanes, choose, convert, load, store
from ems_gym._kernel import fleet, routes
from ems_gym._kernel.city import EN_ROUTE, INSTANT, City, city_of
from ems_gym._kernel.coverage import Coverage, coverage_of, current_period, update_gains
from ems_gym._kernel.declared import FEATURES, Starts, feature_slices, part
from ems_gym._kernel.observe_options import observe_options
from ems_gym._kernel.state import (
    AWAY,
    BACKUP,
    BUSY,
    DECISIONS,
    DISPATCH,
    FREED,
    MOVE,
    MOVING,
    REALLOCATE,
    REDEPLOY,
    State,
)
from ems_gym.scenarios._coverage import busy_fraction
from ems_gym.scenarios._map import map_positions
from ems_gym.scenarios._scenario import Scenario

_DAY_MINUTES = 1440
_SEVENTH, _HUGE = np.float32(1 / 7), np.float32(1e30)


class Observer(Tables):
    """The tables behind observations."""

    coverage: Coverage
    starts: Starts
    size: int
    has_options: int
    gain_scale: float
    time_scale_minutes: float  # a time t is seen as t / (t + this), unless it is a call's
    call_scales_minutes: Singles  # by priority
    cycle_minutes: float
    dial: Singles2  # sine and cosine, by step of a turn
    rates: Singles
    positions: Singles2
    hospitals: Ints  # after an entry for none
    to_base: Singles2  # scaled already, by location and base
    action_starts: Ints  # by decision: where its actions begin in the environment's


observer_at = viewer(Observer)


def action_slices(scenario: Scenario, exposed: int) -> dict[int, slice]:
    """Return where each exposed decision's actions are in an environment's action space."""
    slices, start = {}, 0
    ambulances, bases = scenario.num_ambulances, len(scenario.bases)
    for decision in DECISIONS:
        if decision & exposed:
            count = {REDEPLOY: bases, MOVE: ambulances * bases + 1}.get(decision, ambulances + 1)
            slices[decision] = slice(start, start + count)
            start += count
    return slices


@functools.lru_cache(maxsize=16)
def observer_of(scenario: Scenario, exposed: int) -> Observer:
    """Return the observation tables of a scenario and a set of decisions."""
    city, coverage = city_of(scenario), coverage_of(scenario, busy_fraction(scenario))
    starts = coverage.group_starts
    reach = [coverage.groups[start:stop] for start, stop in itertools.pairwise(starts)]
    most_gain = max(coverage.weights[:, groups].sum(axis=1).max() for groups in reach)
    scales = [priority.threshold_minutes or 1.0 for priority in scenario.priorities]
    positions = map_positions(scenario)
    positions = positions - positions.min(axis=0)
    turn = 2 * np.pi * np.arange(_DAY_MINUTES) / _DAY_MINUTES
    to_base = city.to_base_minutes[: scenario.num_locations] * (city.returning != INSTANT)
    action_starts = np.zeros(max(DECISIONS) + 1)
    for decision, actions in action_slices(scenario, exposed).items():
        action_starts[decision] = actions.start
    slices = feature_slices(scenario, exposed)
    return Observer(
        coverage=coverage,
        starts=Starts(**{name: where.start for name, where in slices.items()}),
        size=max(where.stop for where in slices.values()),
        has_options=len(slices) > len(FEATURES),
        gain_scale=1 / max(most_gain, 1),
        time_scale_minutes=scales[0],
        call_scales_minutes=scales,
        cycle_minutes=scenario.cycle_hours * 60,
        dial=(1 + np.column_stack([np.sin(turn), np.cos(turn)])) / 2,
        rates=city.calls_per_minute / city.calls_per_minute.max(),
        positions=positions / (positions.max() or 1),
        hospitals=np.append(0, scenario.hospitals),
        to_base=to_base / (to_base + scales[0]),
        action_starts=action_starts,
    )


@inline
def squash(value: Any, scale: Any) -> np.float32:
    """Map 0 to 0, ``scale`` to one half, and anything larger to at most 1."""
    single = choose(np.float32(value) < _HUGE, np.float32(value), _HUGE)
    return single / (single + np.float32(scale))


@inline
def _squash_lanes(values: Lanes, scale: float) -> Lanes:
    singles = convert(values, np.float32)
    singles = choose(singles < _HUGE, singles, _HUGE)
    return singles / (singles + scale)


@inline
def _share(gains: Lanes, scale: float) -> Lanes:
    shares = convert(gains, np.float32) * scale
    return choose(shares < 1, shares, 1)


@shared
def observe(observer: Observer, city: City, state: State, cache_address: int, out: int) -> None:
    """Write the default observation at the address ``out``, with the help of a coverage cache."""
    cache = ints_at(cache_address, observer.coverage.cache_words)
    update_gains(observer.coverage, city, state, cache)
    _observe_situation(observer, city, state, out)
    _observe_bases(observer, city, state, cache, out)
    _observe_fleet(observer, city, state, cache, out)
    if observer.has_options:
        observe_options(observer.starts, city, state, out)


@inline
def _observe_situation(observer: Observer, city: City, state: State, out: int) -> None:
    at, decision, now, priorities = observer.starts, state.decision, state.now, len(state.classes)
    for bit in range(len(DECISIONS)):
        part(out, at.decision, len(DECISIONS))[bit] = decision == 1 << bit
    day = np.uint64(now) % np.uint64(_DAY_MINUTES)
    cycle = np.uint64(now * _DAY_MINUTES / observer.cycle_minutes) % np.uint64(_DAY_MINUTES)
    clock, position, wait = (
        part(out, at.clock, 4),
        part(out, at.place, 2),
        part(out, at.call_wait, 2),
    )
    clock[0], clock[1] = observer.dial[day, 0], observer.dial[day, 1]
    clock[2], clock[3] = observer.dial[cycle, 0], observer.dial[cycle, 1]
    part(out, at.call_rate, 1)[0] = observer.rates[current_period(city, state)]
    part(out, at.available, 1)[0] = state.available / len(state.ambulances)
    position[0] = position[1] = wait[0] = wait[1] = 0
    call_priority = part(out, at.call_priority, priorities)
    for priority in range(priorities):
        line, scale = state.classes[priority], observer.call_scales_minutes[priority]
        waited = now - state.slots[line.first].minute if line.waiting else 0.0
        call_priority[priority] = 0
        part(out, at.queue_length, priorities)[priority] = squash(line.waiting, 2)
        part(out, at.queue_wait, priorities)[priority] = squash(waited, scale)
    if decision & (DISPATCH | BACKUP):
        call = state.slots[state.call]
        place, held = call.location, now - call.ready_minute
        wait[0] = squash(now - call.minute, observer.call_scales_minutes[call.priority])
        wait[1] = held / city.max_hold_minutes if held < city.max_hold_minutes else 1.0
        call_priority[call.priority] = 1
    elif decision == REDEPLOY:
        place = fleet.location_of(city, state, state.freed)
    elif decision == REALLOCATE:
        place = city.bases[state.vacated]
    else:
        return
    position[0], position[1] = observer.positions[place, 0], observer.positions[place, 1]


@inline
def _observe_bases(observer: Observer, city: City, state: State, gains: Any, out: int) -> None:
    at, bases = observer.starts, len(city.bases)
    focus, travel = part(out, at.base_focus, bases), part(out, at.base_travel, bases)
    for start in range(0, bases, LANES):
        here = convert(load(state.idle, start, 0), np.float32)
        coming = convert(load(state.assigned, start, 0), np.float32) - here
        store(part(out, at.base_idle, bases), start, here / (here + 1))
        store(part(out, at.base_inbound, bases), start, coming / (coming + 1))
        gain = _share(load(gains, start, 0), observer.gain_scale)
        store(part(out, at.base_gain, bases), start, gain)
        store(focus, start, 0)
        store(travel, start, 0)
    if state.decision == REDEPLOY:
        focus[state.homes[state.freed]] = 1
        scaled = observer.to_base[fleet.location_of(city, state, state.freed)]
        for start in range(0, bases, LANES):
            store(travel, start, load(scaled, start, 0))
    elif state.decision & (DISPATCH | BACKUP):
        call = state.slots[state.call]
        minutes = city.from_base_minutes[city.speeds[call.priority], call.location]
        scale = np.float64(observer.call_scales_minutes[call.priority])
        for start in range(0, bases, LANES):
            store(travel, start, _squash_lanes(load(minutes, start, 0), scale))
    elif state.decision == REALLOCATE:
        focus[state.vacated] = 1
        for base in range(bases):
            travel[base] = observer.to_base[city.bases[base], state.vacated]


@inline
def _observe_fleet(observer: Observer, city: City, state: State, gains: Any, out: int) -> None:
    at, count, now = observer.starts, len(state.ambulances), state.now
    # Each ambulance's raw numbers first go where the values that come of them belong.
    statuses, stages, base_gains = (
        ints_at(out + 4 * at.ambulance_available, count),
        ints_at(out + 4 * at.ambulance_stage, count),
        ints_at(out + 4 * at.ambulance_loss, count),
    )
    elapsed, travel = part(out, at.ambulance_elapsed, count), part(out, at.ambulance_travel, count)
    for index in range(count):
        ambulance = state.ambulances[index]
        status, base = ambulance.status, ambulance.base
        stage, since_minute = fleet.stage(state, index)
        place = choose(
            stage >= fleet.TRANSPORTING, observer.hospitals[ambulance.hospital + 1], ambulance.scene
        )
        place = choose(status == BUSY, place, city.bases[base])
        if (1 << status) & (1 << FREED | 1 << AWAY):
            place = routes.location_near(city.roads, ambulance, ambulance.behind)
        statuses[index], stages[index], base_gains[index] = status, stage, gains[base]
        elapsed[index] = now - since_minute
        part(out, at.ambulance_x, count)[index] = observer.positions[place, 0]
        part(out, at.ambulance_y, count)[index] = observer.positions[place, 1]

    # Without an ambulance, all that it reaches is reached once less: its gain divided by q.
    loss_scale = observer.gain_scale / observer.coverage.busy_fraction
    shows_arrivals, time_scale = (
        state.decision & (REDEPLOY | MOVE) != 0,
        observer.time_scale_minutes,
    )
    for start in range(0, count, LANES):
        status_lanes = load(statuses, start, 0)
        available = (status_lanes < BUSY) & (
            (status_lanes != MOVING) | (city.returning == EN_ROUTE)
        )
        store(part(out, at.ambulance_available, count), start, available)
        sevenths = convert(load(stages, start, 0), np.float32) * _SEVENTH
        store(part(out, at.ambulance_stage, count), start, sevenths)
        loss = _share(choose(status_lanes <= MOVING, load(base_gains, start, 0), 0), loss_scale)
        store(part(out, at.ambulance_loss, count), start, loss)
        store(elapsed, start, _squash_lanes(load(elapsed, start, 0), 20.0))
        arrives = (status_lanes == MOVING) & shows_arrivals
        minutes = choose(arrives, load(state.due_minute, start, 0) - now, np.inf)
        store(travel, start, _squash_lanes(minutes, time_scale))

    if state.decision & (DISPATCH | BACKUP):
        call = state.slots[state.call]
        speed, scale = city.speeds[call.priority], observer.call_scales_minutes[call.priority]
        for index in range(count):
            if fleet.may_respond(city, state.ambulances[index], call.priority):
                way = fleet.quickest_way(city, state, index, speed, call.location)
                travel[index] = squash(way[0], scale)
    elif state.decision == REALLOCATE:
        for index in range(count):
            if fleet.is_available(city, state.ambulances[index]):
                move = fleet.move_minutes(city, state, index, state.vacated)
                travel[index] = squash(move, time_scale)
