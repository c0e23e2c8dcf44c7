"""A scenario as the tables that compiled code reads. All copies of a simulation share them."""

import functools
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled import links
from ems_gym._compiled.blocks import (
    Floats,
    Floats2,
    Floats3,
    Grid,
    Ints,
    Ints2,
    Tables,
    lined_up,
    viewer,
)
from ems_gym._compiled.jit import compiled
from ems_gym._kernel.conditions import Conditions, conditions_of
from ems_gym._kernel.quantiles import Quantiles, quantiles_of
from ems_gym._kernel.recorded import Recorded, recorded_of
from ems_gym._kernel.roads import (
    NORMAL,
    SIREN,
    Roads,
    graph_of,
    margins_of,
    roads_of,
    trees_from_bases,
    ways_to_bases,
)
from ems_gym._kernel.trees import Trees
from ems_gym.scenarios import _coverage
from ems_gym.scenarios._scenario import RETURNING, TOLERANCE_MINUTES, Scenario

EN_ROUTE, UNAVAILABLE, INSTANT = map(RETURNING.index, ("en-route", "unavailable", "instant"))

_CACHE_BYTES = 2**19
_ALIAS = np.dtype([("keep", "f8"), ("other", "i8")])


class City(Tables):
    """A :class:`Scenario`."""

    roads: Roads
    conditions: Conditions
    recorded: Recorded
    bases: Ints
    capacities: Ints
    hospitals: Ints
    places_km: Floats2  # no rows without coordinates
    nodes_km: Floats2
    from_base_minutes: Floats3  # turnout and drive, by speed, location and base
    to_base_minutes: Floats2  # by stop and base
    next_stops: Ints2  # likewise
    reach_minutes: Floats3  # this and the next are from `margins_of`
    slack_minutes: float
    to_bases: Trees
    siren_from_bases: Trees
    normal_from_bases: Trees
    to_hospital_minutes: Floats2  # by location and hospital
    nearest_hospital: Ints
    hospital_cumulative: Floats2  # no rows where patients go to the nearest

    period_minutes: float
    calls_per_minute: Floats  # by period
    rates_per_hour: Floats2  # by period and priority
    priority_cumulative: Floats2  # by period and priority
    demand_map: Ints2  # by period and priority: the row of the next two
    demand_shares: Floats2
    aliases: Annotated[NDArray[Any], Grid(_ALIAS, 2)]  # a surge's map comes last
    on_time_minutes: Floats  # by priority
    weights: Floats
    speeds: Ints

    dispatch_delay: Quantiles
    mean_delay_minutes: float
    scene: Quantiles
    transported_scene: Quantiles
    handover: Quantiles
    transport_probability: float
    turnout_minutes: float
    max_hold_minutes: float
    lost_call_minutes: float
    returning: int
    loses_calls: int
    is_large: int  # whether its tables overflow the processor's cache, so that fetching ahead pays


city_at = viewer(City)


@functools.lru_cache(maxsize=8)
def city_of(scenario: Scenario) -> City:
    """Return a scenario's tables."""
    priorities, rates, maps = scenario.priorities, scenario.rates_per_hour, scenario.demand_maps
    from_base = np.empty((2, scenario.num_locations, len(scenario.bases)))
    for speed in (SIREN, NORMAL):
        drive = _coverage.from_base_minutes(scenario, speed == SIREN)
        from_base[speed] = scenario.turnout_minutes + drive.T
    to_hospital, chances = _coverage.hospital_trips(scenario)
    by_chance = scenario.hospital_probabilities is not None
    to_base, next_stops, to_bases = ways_to_bases(scenario)
    reach, slack = margins_of(scenario, from_base, to_base)
    rows, surges = maps.reshape(-1, maps.shape[2]), scenario.operations.surges
    map_numbers = np.arange(len(rows)).reshape(maps.shape[:2])
    if surges and surges.demand is not None:
        rows = np.vstack([rows, surges.demand / surges.demand.sum()])
    aliases = np.empty(rows.shape, _ALIAS)
    _fill_aliases(rows * scenario.num_locations, aliases)
    places_km, graph = scenario.travel.coordinates_km, graph_of(scenario)
    conditions = conditions_of(scenario)
    scene, longer = quantiles_of(scenario.scene_minutes), scenario.transported_scene_minutes
    links.enable(
        stages=conditions.staged,
        shifts=len(conditions.changes),
        tiers=len(conditions.vehicles),
        routes=scenario._follows_routes,
    )
    return City(
        roads=roads_of(scenario),
        conditions=conditions,
        recorded=recorded_of(scenario),
        bases=scenario.bases,
        capacities=_coverage.capacities(scenario),
        hospitals=scenario.hospitals,
        places_km=np.empty((0, 2)) if places_km is None else places_km,
        nodes_km=np.empty((0, 2)) if graph is None else graph.nodes_km,
        from_base_minutes=lined_up(from_base),
        to_base_minutes=lined_up(to_base),
        next_stops=next_stops,
        reach_minutes=reach,
        slack_minutes=slack,
        to_bases=to_bases,
        siren_from_bases=trees_from_bases(scenario, True),
        normal_from_bases=trees_from_bases(scenario, False),
        to_hospital_minutes=to_hospital,
        nearest_hospital=chances.argmax(axis=1) if chances.size else np.empty(0),
        hospital_cumulative=_cumulative(chances) if by_chance else np.empty((0, 0)),
        period_minutes=scenario.cycle_hours * 60 / len(rates),
        calls_per_minute=rates.sum(axis=1) / 60,
        priority_cumulative=_cumulative(rates),
        demand_map=np.broadcast_to(map_numbers, rates.shape),
        demand_shares=rows,
        aliases=aliases,
        rates_per_hour=rates,
        mean_delay_minutes=scenario.dispatch_delay_minutes.mean_minutes,
        on_time_minutes=[p.threshold_minutes + TOLERANCE_MINUTES for p in priorities],
        weights=[p.weight for p in priorities],
        speeds=[SIREN if p.siren else NORMAL for p in priorities],
        dispatch_delay=quantiles_of(scenario.dispatch_delay_minutes),
        scene=scene,
        transported_scene=quantiles_of(longer) if longer else scene,
        handover=quantiles_of(scenario.handover_minutes),
        transport_probability=scenario.transport_probability,
        turnout_minutes=scenario.turnout_minutes,
        max_hold_minutes=scenario.max_hold_minutes,
        lost_call_minutes=_lost_call_minutes(scenario, from_base),
        returning=RETURNING.index(scenario.returning),
        loses_calls=scenario.overflow == "lose",
        is_large=from_base.nbytes > _CACHE_BYTES,
    )


def _lost_call_minutes(scenario: Scenario, from_base: NDArray[np.float64]) -> float:
    if scenario.lost_call_minutes is not None:
        return scenario.lost_call_minutes
    wait = float(scenario.dispatch_delay_minutes.quantile(0.99)) + scenario.max_hold_minutes
    profile, turnout = scenario.operations.travel_profile, scenario.turnout_minutes
    drive = (from_base.max() - turnout) * (1.0 if profile is None else profile.max())
    return max(60.0, wait + turnout + drive)


def _cumulative(weights: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return running shares of each row, the last of them exactly 1."""
    sums = weights.cumsum(axis=1)
    return np.divide(sums, sums[:, -1:], out=np.ones(sums.shape), where=sums[:, -1:] > 0)


@compiled
def _fill_aliases(heights: NDArray[np.float64], aliases: NDArray[Any]) -> None:
    """Build Walker's alias tables from rows of weights with mean 1, which are used up."""
    count = heights.shape[1]
    short, tall = np.empty(count, np.int64), np.empty(count, np.int64)
    for row in range(len(heights)):
        height, table = heights[row], aliases[row]
        shorts = talls = 0
        for j in range(count):
            table[j].keep, table[j].other = 1.0, j
            if height[j] < 1:
                short[shorts] = j
                shorts += 1
            else:
                tall[talls] = j
                talls += 1
        while shorts and talls:
            shorts -= 1
            low, high = short[shorts], tall[talls - 1]
            table[low].keep, table[low].other = height[low], high
            height[high] -= 1 - height[low]
            if height[high] < 1:
                talls -= 1
                short[shorts] = high
                shorts += 1
