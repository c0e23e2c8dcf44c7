"""An observation, rearranged as a row of features for each action.

Only the observation and the city's map go in. Training and the compiled policy share this code.
The result holds the situation, then the rows of each exposed decision, then a summary for the
critic. The rows of decisions that are not pending are left as they were.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Ints, Singles, Singles2, Tables, singles_at, viewer
from ems_gym._compiled.jit import inline, long_entry, shared
from ems_gym._kernel import fleet
from ems_gym._kernel.city import city_of
from ems_gym._kernel.coverage import FULL_GAIN, Coverage
from ems_gym._kernel.observe import action_slices, feature_slices, observer_of
from ems_gym._kernel.roads import SIREN
from ems_gym._kernel.state import DISPATCH, REALLOCATE, REDEPLOY
from ems_gym.scenarios import Scenario

ROW = 12
_STAGES = len(fleet.STAGES)
_SUMMARY = 5 + 2 * _STAGES
_DIAL_STEPS = 1440
_FAR = np.float32(1e9)
_ZERO, _ONE = np.float32(0), np.float32(1)
_UNSERVED = 3  # the most thresholds that a catchment is taken to wait


class Layout(Tables):
    """Where things are in an observation and among the features, and what the map says."""

    coverage: Coverage
    demand_scale: float  # from the coverage's weights to the scale of ``base_gain``
    # A catchment is the places whose nearest base is the same.
    catchment_shares: Singles
    catchment_minutes: Singles2  # by base and catchment, over the first threshold
    to_catchment_minutes: Singles2  # the same, by catchment and base
    nearness: Singles2  # of each two bases, from 1 down
    base_positions: Singles2
    action_starts: Ints  # by decision
    ambulances: int
    situation: int  # its length; it starts at ``clock``
    summary: int  # where it starts
    size: int
    scratch_words: int
    # In the observation.
    observation_size: int
    clock: int
    call_wait: int
    base_travel: int
    base_idle: int
    base_inbound: int
    base_gain: int
    base_focus: int
    ambulance_available: int
    ambulance_stage: int
    ambulance_elapsed: int
    ambulance_travel: int
    ambulance_loss: int
    ambulance_x: int
    ambulance_y: int


_layout_at = viewer(Layout)


def layout_of(scenario: Scenario, exposed: int) -> Layout:
    """Return the layout for some of dispatch, redeploy and reallocate."""
    observer, slices = observer_of(scenario, exposed), feature_slices(scenario, exposed)
    bases, situation = len(scenario.bases), slices["base_travel"].start - slices["clock"].start
    actions = max(part.stop for part in action_slices(scenario, exposed).values())
    minutes = city_of(scenario).from_base_minutes[SIREN, :, :-1] / observer.time_scale_minutes
    nearest, demand = minutes.argmin(axis=1), scenario.demand_shares.sum(axis=0)
    shares, totals = np.bincount(nearest, demand, bases), np.zeros((bases, bases))
    np.add.at(totals, nearest, demand[:, None] * minutes)
    means = totals / np.maximum(shares, 1e-30)[:, None]
    between = minutes[scenario.bases] - minutes[scenario.bases, np.arange(bases)][:, None]
    return Layout(
        coverage=observer.coverage,
        demand_scale=observer.gain_scale,
        catchment_shares=shares,
        catchment_minutes=means.T,
        to_catchment_minutes=means,
        nearness=np.exp(-2 * np.maximum(between, 0)),
        base_positions=observer.positions[scenario.bases],
        action_starts=observer.action_starts,
        ambulances=scenario.num_ambulances,
        situation=situation,
        summary=situation + ROW * actions,
        size=situation + ROW * actions + _SUMMARY + 2 * bases,
        scratch_words=2 * observer.coverage.weights.shape[1] + 5 * bases,
        observation_size=max(part.stop for part in slices.values()),
        **{name: part.start for name, part in slices.items() if name in Layout.fields},
    )


@long_entry
def describe_all(layout_address: int, seen: NDArray[Any], out: NDArray[Any], scratch: int) -> None:
    """Call :func:`describe` for each row."""
    for copy in range(len(seen)):
        describe(_layout_at(layout_address), seen[copy].ctypes.data, out[copy].ctypes.data, scratch)


@shared
def describe(layout: Layout, seen_address: int, out_address: int, scratch_address: int) -> None:
    """Write the features of an observation."""
    seen = singles_at(seen_address, layout.observation_size)
    out = singles_at(out_address, layout.size)
    scratch = singles_at(scratch_address, layout.scratch_words)
    for index in range(layout.situation):
        out[index] = seen[layout.clock + index]
    groups = layout.coverage.weights.shape[1]
    idle_depths, depths = scratch[:groups], scratch[groups : 2 * groups]
    weights = layout.coverage.weights[_period(layout, seen)]
    summary = out[layout.summary :]
    _count(layout, seen, summary[_SUMMARY:], idle_depths, depths)
    _summarise(layout, seen, weights, idle_depths, depths, summary[:_SUMMARY])
    if seen[1]:
        rows = out[layout.situation + ROW * layout.action_starts[REDEPLOY] :]
        _coverage_by_base(layout, seen, weights, idle_depths, depths, rows)
        _neighbours_by_base(layout, seen, summary[_SUMMARY:], scratch[2 * groups :], rows)
    elif seen[0] or seen[2]:
        start = layout.action_starts[DISPATCH if seen[0] else REALLOCATE]
        _by_ambulance(layout, seen, out[layout.situation + ROW * start :])


@inline
def _period(layout: Layout, seen: NDArray[Any]) -> int:
    """Return the row of the coverage's weights that the cycle's dial points at."""
    angle = math.atan2(seen[layout.clock + 2] - 0.5, seen[layout.clock + 3] - 0.5)
    step = int((angle / (2 * math.pi) + 1) * _DIAL_STEPS + 0.5) % _DIAL_STEPS
    return step * len(layout.coverage.weights) // _DIAL_STEPS


@inline
def _count(
    layout: Layout,
    seen: NDArray[Any],
    counts: NDArray[Any],
    idle_depths: NDArray[Any],
    depths: NDArray[Any],
) -> None:
    """Count the ambulances idle at each base, those sent to it, and those that reach a group."""
    coverage, bases = layout.coverage, len(layout.nearness)
    for group in range(len(depths)):
        idle_depths[group] = depths[group] = 0
    for base in range(bases):
        here, coming = seen[layout.base_idle + base], seen[layout.base_inbound + base]
        counts[base] = idle = np.rint(here / (_ONE - here))
        counts[bases + base] = sent = idle + np.rint(coming / (_ONE - coming))
        if sent:
            for at in range(coverage.group_starts[base], coverage.group_starts[base + 1]):
                idle_depths[coverage.groups[at]] += idle
                depths[coverage.groups[at]] += sent


@inline
def _summarise(
    layout: Layout,
    seen: NDArray[Any],
    weights: NDArray[Any],
    idle_depths: NDArray[Any],
    depths: NDArray[Any],
    out: NDArray[Any],
) -> None:
    """Write the demand covered to each depth, and the fleet's number and time in each stage."""
    idle_once = idle_twice = once = twice = thrice = 0.0
    for group in range(len(depths)):
        share = weights[group] / FULL_GAIN
        idle_once += share * (idle_depths[group] > 0)
        idle_twice += share * (idle_depths[group] > 1)
        once += share * (depths[group] > 0)
        twice += share * (depths[group] > 1)
        thrice += share * (depths[group] > 2)
    out[0], out[1], out[2], out[3], out[4] = idle_once, idle_twice, once, twice, thrice
    for index in range(5, _SUMMARY):
        out[index] = 0
    for index in range(layout.ambulances):
        stage = _stage(layout, seen, index)
        out[5 + stage] += 1
        out[5 + _STAGES + stage] += seen[layout.ambulance_elapsed + index]


@inline
def _stage(layout: Layout, seen: NDArray[Any], index: int) -> int:
    return int(seen[layout.ambulance_stage + index] * (_STAGES - 1) + 0.5)


@inline
def _coverage_by_base(
    layout: Layout,
    seen: NDArray[Any],
    weights: NDArray[Any],
    idle_depths: NDArray[Any],
    depths: NDArray[Any],
    rows: NDArray[Any],
) -> None:
    """Write a base's drive and gain, and the demand in its reach by how many others reach it."""
    coverage, bases, most = layout.coverage, len(layout.nearness), np.float32(1e-9)
    for base in range(bases):
        most = max(most, seen[layout.base_gain + base])
    for base in range(bases):
        alone = second = third = reach = bare = 0.0
        for at in range(coverage.group_starts[base], coverage.group_starts[base + 1]):
            group = coverage.groups[at]
            share = weights[group] * layout.demand_scale
            reach += share
            alone += share * (depths[group] == 0)
            second += share * (depths[group] == 1)
            third += share * (depths[group] == 2)
            bare += share * (idle_depths[group] == 0)
        row, gain = rows[ROW * base :], seen[layout.base_gain + base]
        row[0], row[1], row[2] = seen[layout.base_travel + base], gain, gain / most
        row[3], row[4], row[5], row[6], row[7] = alone, second, third, bare - alone, reach


@inline
def _neighbours_by_base(
    layout: Layout,
    seen: NDArray[Any],
    counts: NDArray[Any],
    scratch: NDArray[Any],
    rows: NDArray[Any],
) -> None:
    """Write the demand that a base would be closest to and the time saved, and who is near it."""
    bases = len(layout.nearness)
    least, sent, freeing = scratch[:bases], scratch[bases : 2 * bases], scratch[2 * bases :]
    taken, saved = scratch[3 * bases :], scratch[4 * bases :]
    for base in range(bases):
        least[base] = _UNSERVED
        sent[base] = freeing[base] = taken[base] = saved[base] = 0
    for base in range(bases):
        count = counts[bases + base]
        if count:
            minutes, nearness = layout.catchment_minutes[base], layout.nearness[base]
            for other in range(bases):
                least[other] = min(least[other], minutes[other])
                sent[other] += count * nearness[other]
    for index in range(layout.ambulances):
        if _stage(layout, seen, index) == fleet.HANDING_OVER:
            nearness = layout.nearness[_nearest_base(layout, seen, index)]
            elapsed = seen[layout.ambulance_elapsed + index]
            for base in range(bases):
                freeing[base] += elapsed * nearness[base]
    for catchment in range(bases):
        minutes, share = layout.to_catchment_minutes[catchment], layout.catchment_shares[catchment]
        present = least[catchment]
        for base in range(bases):
            won = share * np.float32(minutes[base] < present)
            taken[base] += won
            saved[base] += won * (present - minutes[base])
    for base in range(bases):
        row = rows[ROW * base :]
        row[8], row[9], row[10], row[11] = taken[base], saved[base], sent[base], freeing[base]


@inline
def _nearest_base(layout: Layout, seen: NDArray[Any], index: int) -> int:
    x, y = seen[layout.ambulance_x + index], seen[layout.ambulance_y + index]
    best, least = 0, _FAR
    for base in range(len(layout.base_positions)):
        dx, dy = layout.base_positions[base, 0] - x, layout.base_positions[base, 1] - y
        best = base if dx * dx + dy * dy < least else best
        least = min(least, dx * dx + dy * dy)
    return best


@inline
def _by_ambulance(layout: Layout, seen: NDArray[Any], rows: NDArray[Any]) -> None:
    """Write each ambulance's drive and loss, then a row for sending nobody."""
    count, quickest, gain = layout.ambulances, _ONE, _ZERO
    for index in range(count):
        quickest = min(quickest, seen[layout.ambulance_travel + index])
    for base in range(len(layout.nearness)):
        gain += seen[layout.base_focus + base] * seen[layout.base_gain + base]
    # A time t is seen as t / (t + threshold), so a wait w leaves this much for the drive.
    wait = seen[layout.call_wait]
    in_time = (1 - 2 * wait) / (2 - 3 * wait) if wait <= 0.5 else -1.0
    for index in range(count + 1):
        row = rows[ROW * index : ROW * (index + 1)]
        for column in range(ROW):
            row[column] = 0
        row[0], row[1], row[2], row[3] = index == count, gain, quickest, quickest <= in_time
        if index < count:
            travel = seen[layout.ambulance_travel + index]
            row[4], row[5], row[6] = travel, travel == quickest, travel <= in_time
            row[7] = seen[layout.ambulance_loss + index]
            row[8] = seen[layout.ambulance_available + index]
            row[9] = _stage(layout, seen, index) == fleet.AT_BASE
            row[10], row[11] = seen[layout.ambulance_x + index], seen[layout.ambulance_y + index]
