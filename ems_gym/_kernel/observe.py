"""What a dispatcher sees, as numbers from 0 to 1."""

import functools
import itertools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Ints, Singles, Singles2, Tables
from ems_gym._compiled.jit import inline, inner
from ems_gym._compiled.lanes import choose
from ems_gym._kernel import fleet
from ems_gym._kernel.city import INSTANT, City, city_of
from ems_gym._kernel.coverage import Coverage, coverage_of, current_period, update_gains
from ems_gym._kernel.observe_options import (
    OPTIONAL_FEATURES,
    Options,
    conditions_in_view,
    observe_options,
)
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

# Name, length and meaning, in the order that `observe` writes them.
FEATURES: tuple[tuple[str, int | str, str], ...] = (
    ("decision", 5, "Which decision is pending: dispatch, redeploy, reallocate, move, backup."),
    ("clock", 4, "Sine and cosine of the time of day, then of the demand cycle."),
    ("call_rate", 1, "The present call rate over the highest."),
    ("available", 1, "The share of the fleet that can be dispatched."),
    ("place", 2, "Map position of the call, the freed ambulance or the emptied base."),
    ("call_wait", 2, "The call's time since receipt, and the share of its holding limit used."),
    ("call_priority", "priorities", "The call's priority."),
    ("queue_length", "priorities", "Waiting calls n, the one being decided too, as n / (n + 2)."),
    ("queue_wait", "priorities", "The time since receipt of the first waiting call."),
    (
        "base_travel",
        "bases",
        "The time from each base to the call or the emptied base, or the freed ambulance's "
        "time to each base.",
    ),
    ("base_idle", "bases", "Ambulances n idle at each base, as n / (n + 1)."),
    ("base_inbound", "bases", "Ambulances n on their way to each base, as n / (n + 1)."),
    (
        "base_gain",
        "bases",
        "The expected coverage that one more ambulance would add, as DMEXCLP counts it, over "
        "the most that one ambulance can add.",
    ),
    ("base_focus", "bases", "Marks the freed ambulance's home, or the emptied base."),
    ("ambulance_available", "ambulances", "Whether it can be dispatched."),
    (
        "ambulance_stage",
        "ambulances",
        "In sevenths: idle, driving to a base or just freed, responding, on scene, transporting, "
        "handing over, out of the region, off duty.",
    ),
    ("ambulance_elapsed", "ambulances", "The time e spent in that stage, as e / (e + 20 min)."),
    (
        "ambulance_travel",
        "ambulances",
        "An available ambulance's time to the call or the emptied base. When redeploying or "
        "moving, a moving one's time to its base. Otherwise 1.",
    ),
    ("ambulance_loss", "ambulances", "The expected coverage lost without it, scaled as the gain."),
    ("ambulance_x", "ambulances", "Map position of where it is or, while driving, is heading."),
    ("ambulance_y", "ambulances", "The other coordinate of that place."),
)
_FIXED = 15
_DAY_MINUTES = 1440
_ONE, _SEVENTH, _HUGE = np.float32(1), np.float32(1 / 7), np.float32(1e30)


class Observer(Tables):
    """The tables behind observations."""

    coverage: Coverage
    options: Options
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


def feature_slices(scenario: Scenario, exposed: int) -> dict[str, slice]:
    """Return where each feature is in an observation."""
    sizes: dict[int | str, int] = {
        "priorities": len(scenario.priorities),
        "bases": len(scenario.bases),
        "ambulances": scenario.num_ambulances,
        "hospitals": len(scenario.hospitals),
    }
    optional = (OPTIONAL_FEATURES[name] for name in conditions_in_view(scenario, exposed))
    slices, start = {}, 0
    for name, length, _ in itertools.chain(FEATURES, *optional):
        slices[name] = slice(start, start + int(sizes.get(length, length)))
        start = slices[name].stop
    return slices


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
    slices, in_view = feature_slices(scenario, exposed), conditions_in_view(scenario, exposed)
    firsts = {name: slices[OPTIONAL_FEATURES[name][0][0]].start for name in in_view}
    return Observer(
        coverage=coverage,
        options=Options(in_use=bool(in_view), **firsts),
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
def _squash(value: Any, scale: Any) -> np.float32:
    """Map 0 to 0, ``scale`` to one half, and anything larger to at most 1."""
    single = choose(np.float32(value) < _HUGE, np.float32(value), _HUGE)
    return single / (single + np.float32(scale))


@inner
def observe(observer: Observer, city: City, state: State, out: NDArray[np.float32]) -> None:
    """Write the observation."""
    priorities, bases = len(state.classes), len(city.bases)
    update_gains(observer.coverage, city, state, state.observer_cache)
    first_base = _FIXED + 3 * priorities
    _observe_situation(observer, city, state, out[:first_base])
    _observe_bases(observer, city, state, out[first_base : first_base + 5 * bases])
    _observe_fleet(observer, city, state, out[first_base + 5 * bases :])
    if observer.options.in_use:
        observe_options(observer.options, city, state, out)


@inline
def _observe_situation(observer: Observer, city: City, state: State, out: NDArray[Any]) -> None:
    decision, now, priorities = state.decision, state.now, len(state.classes)
    for position in range(len(DECISIONS)):
        out[position] = decision == 1 << position
    day = np.uint64(now) % np.uint64(_DAY_MINUTES)
    cycle = np.uint64(now * _DAY_MINUTES / observer.cycle_minutes) % np.uint64(_DAY_MINUTES)
    out[5], out[6] = observer.dial[day, 0], observer.dial[day, 1]
    out[7], out[8] = observer.dial[cycle, 0], observer.dial[cycle, 1]
    out[9] = observer.rates[current_period(city, state)]
    out[10] = state.available / len(state.ambulances)
    out[11] = out[12] = out[13] = out[14] = 0
    for priority in range(priorities):
        line = state.classes[priority]
        waited = now - state.slots[line.first].minute if line.waiting else 0.0
        out[_FIXED + priority] = 0
        out[_FIXED + priorities + priority] = _squash(line.waiting, 2)
        out[_FIXED + 2 * priorities + priority] = _squash(
            waited, observer.call_scales_minutes[priority]
        )
    if decision & (DISPATCH | BACKUP):
        call = state.slots[state.call]
        place, held = call.location, now - call.ready_minute
        out[13] = _squash(now - call.minute, observer.call_scales_minutes[call.priority])
        out[14] = held / city.max_hold_minutes if held < city.max_hold_minutes else 1.0
        out[_FIXED + call.priority] = 1
    elif decision == REDEPLOY:
        place = fleet.location_of(city, state.ambulances[state.freed])
    elif decision == REALLOCATE:
        place = city.bases[state.vacated]
    else:
        return
    out[11], out[12] = observer.positions[place, 0], observer.positions[place, 1]


@inline
def _observe_bases(observer: Observer, city: City, state: State, out: NDArray[Any]) -> None:
    bases, gain_scale = len(city.bases), np.float32(observer.gain_scale)
    travel, idle, inbound = out[:bases], out[bases : 2 * bases], out[2 * bases : 3 * bases]
    gain, focus = out[3 * bases : 4 * bases], out[4 * bases :]
    for base in range(bases):
        here = np.float32(state.idle[base])
        coming = np.float32(state.assigned[base]) - here
        idle[base], inbound[base] = here / (here + _ONE), coming / (coming + _ONE)
    for base in range(bases):
        share = np.float32(state.observer_cache[base]) * gain_scale
        gain[base] = choose(share < _ONE, share, _ONE)
        focus[base] = 0
    if state.decision == REDEPLOY:
        focus[state.homes[state.freed]] = 1
        scaled = observer.to_base[fleet.location_of(city, state.ambulances[state.freed])]
        for base in range(bases):
            travel[base] = scaled[base]
    elif state.decision & (DISPATCH | BACKUP):
        call = state.slots[state.call]
        minutes = city.from_base_minutes[city.speeds[call.priority], call.location]
        scale = observer.call_scales_minutes[call.priority]
        for base in range(bases):
            travel[base] = _squash(minutes[base], scale)
    elif state.decision == REALLOCATE:
        focus[state.vacated] = 1
        for base in range(bases):
            travel[base] = observer.to_base[city.bases[base], state.vacated]
    else:
        for base in range(bases):
            travel[base] = 0


@inline
def _observe_fleet(observer: Observer, city: City, state: State, out: NDArray[Any]) -> None:
    count, now, positions = len(state.ambulances), state.now, observer.positions
    # Without an ambulance, all that it reaches is reached once less: its gain divided by q.
    loss_scale = np.float32(observer.gain_scale / observer.coverage.busy_fraction)
    time_scale, shows_arrivals = (
        observer.time_scale_minutes,
        state.decision & (REDEPLOY | MOVE) != 0,
    )
    row = np.uint64(count)
    for index in range(count):
        ambulance, at = state.ambulances[index], np.uint64(index)
        status, base = ambulance.status, np.uint32(ambulance.base)
        stage, since_minute = fleet.stage(state, index)
        place = choose((status == FREED) | (status == AWAY), ambulance.behind, city.bases[base])
        if place >= city.roads.locations:
            place = fleet.location_of(city, ambulance)
        place = choose(status == BUSY, ambulance.scene, place)
        carrying = (status == BUSY) & (stage >= fleet.TRANSPORTING)
        hospital = observer.hospitals[np.uint32(ambulance.hospital + 1)]
        spot = np.uint32(choose(carrying, hospital, place))
        gain = np.float32(state.observer_cache[base] * (status <= MOVING))
        arrives = shows_arrivals & (status == MOVING)
        out[at] = fleet.is_available(city, ambulance)
        out[at + row] = np.float32(stage) * _SEVENTH
        out[at + row + row] = now - since_minute
        out[at + np.uint64(3) * row] = choose(arrives, state.due_minute[index] - now, np.inf)
        out[at + np.uint64(4) * row] = choose(gain * loss_scale < _ONE, gain * loss_scale, _ONE)
        out[at + np.uint64(5) * row] = positions[spot, 0]
        out[at + np.uint64(6) * row] = positions[spot, 1]
    elapsed, travel = out[2 * count : 3 * count], out[3 * count : 4 * count]
    if state.decision & (DISPATCH | BACKUP):
        call = state.slots[state.call]
        speed, time_scale = city.speeds[call.priority], observer.call_scales_minutes[call.priority]
        for index in range(count):
            if fleet.may_respond(city, state.ambulances[index], call.priority):
                travel[index] = fleet.quickest_way(city, state, index, speed, call.location)[0]
    elif state.decision == REALLOCATE:
        for index in range(count):
            if fleet.is_available(city, state.ambulances[index]):
                travel[index] = fleet.move_minutes(city, state, index, state.vacated)
    for index in range(count):
        elapsed[index], travel[index] = (
            _squash(elapsed[index], 20),
            _squash(travel[index], time_scale),
        )
