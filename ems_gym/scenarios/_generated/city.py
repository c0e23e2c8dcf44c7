"""A whole generated city."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import MT19937, RandomState, SeedSequence
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.scenarios import _coverage
from ems_gym.scenarios._generated.land import Land, draw_land
from ems_gym.scenarios._generated.service import (
    draw_care,
    draw_priorities,
    draw_profile,
    draw_sites,
)
from ems_gym.scenarios._road_graph import RoadGraph
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._travel import NetworkTravel

Range = float | tuple[float, float]

MAX_AMBULANCES = 300
_BASES_AT_100 = 120
_PEAK_BUSY_FRACTION = 0.65
_BUSY_CROSSING_MINUTES = 12.0  # the most for the mean drive between two calls, times the load
_ACCESS_MINUTES = 0.25  # from the road to a door
_SEEDS = {
    1: {
        "train": range(1_000_000),
        "validation": range(1_000_000, 1_001_000),
        "test": range(2_000_000, 2_001_000),
    }
}


def generated_seeds(split: str, *, version: int = 1) -> range:
    """Return the seeds of the generated cities that are set aside for one purpose.

    Parameters
    ----------
    split
        ``"train"``, ``"validation"`` or ``"test"``. No two share a seed.
    version
        As for :func:`generate_scenario`.

    Returns
    -------
    Seeds for :func:`generate_scenario`.

    Examples
    --------
    >>> generated_seeds("test")[:100]
    range(2000000, 2000100)
    """
    splits = _SEEDS[_checks.integer("version", version, 1, max(_SEEDS))]
    return splits[_checks.choice("split", split, splits)]


def generate_scenario(
    seed: int,
    *,
    ambulances: Range = (5, 100),
    busy_fraction: Range = (0.2, 0.55),
    bases_per_ambulance: Range = (0.6, 2.4),
    centres: Range = (1, 8),
    barriers: Range = (0, 2),
    expected_coverage: Range = (0.75, 0.98),
    threshold_minutes: Range = (8, 15),
    priorities: Range = (1, 3),
    daily_swing: Range = (0.0, 0.6),
    road_dispatch_probability: float = 0.8,
    version: int = 1,
) -> Scenario:
    """Return a plausible city with its roads and its ambulance service.

    Each range is a pair, from which a value is drawn, or one value. The arguments draw apart from
    one another, so fixing the load, say, leaves the map as it was.

    Parameters
    ----------
    seed
        Picks the city. See :func:`generated_seeds` for those to train, validate and test on.
    ambulances
        The size of the fleet, up to 300. Its logarithm is uniform, so small fleets are likelier.
    busy_fraction
        The share of its time that an ambulance would be busy if every call were served from the
        nearest base, with the drive back if it cannot be dispatched then. It sets the call rate.
    bases_per_ambulance
        A city has at least 3 bases, and at most 120, or 1.2 per ambulance if that is more.
    centres
        How many towns there are. Few are likelier than many.
    barriers
        How many rivers cross the map, each with a few bridges.
    expected_coverage
        About how much of the demand has a free ambulance in reach of the urgent threshold, if each
        is busy independently. This sets the scale of the map: less makes a wider, harder city.
        A busy city is kept narrow enough for its fleet to cope.
    threshold_minutes
        The response time past which an urgent call is late, in whole minutes.
    priorities
        How many classes of call there are, up to 3.
    daily_swing
        How far the call rate strays from its mean in a day, as a share of that mean. A quarter of
        the cities take the low end. Above that end, it keeps the peak load under 0.65.
    road_dispatch_probability
        The chance that the service dispatches ambulances that are on their way to a base.
    version
        The generator's version. With the other arguments it fixes the city, in every release.

    Returns
    -------
    A scenario named ``generated-SEED``. With the default ranges, ``load_scenario`` takes that name.

    Examples
    --------
    >>> generate_scenario(7, ambulances=12).num_ambulances
    12
    """
    seed = _checks.integer("seed", seed)
    version = _checks.integer("version", version, 1, max(_SEEDS))
    draws = _Draws(seed, version)
    fleet = draws.count("ambulances", ambulances, 1, MAX_AMBULANCES, logarithmic=True)
    busy = draws.number("busy_fraction", busy_fraction, 0.01, 0.9)
    per_ambulance = draws.number("bases_per_ambulance", bases_per_ambulance, 0.1, 10, True)
    covered = draws.number("expected_coverage", expected_coverage, 0.2, 0.999)
    threshold = draws.count("threshold_minutes", threshold_minutes, 5, 60)
    swing = draws.number("daily_swing", daily_swing, 0, 0.95, share_at_low=0.25)
    least_swing = _ends("daily_swing", daily_swing, float)[0]
    swing = max(min(swing, _PEAK_BUSY_FRACTION / busy - 1), least_swing)
    classes = draws.count("priorities", priorities, 1, 3)
    chance = _checks.number("road_dispatch_probability", road_dispatch_probability, high=1)
    towns = draws.count("centres", centres, 1, 30, logarithmic=True)
    rivers = draws.count("barriers", barriers, 0, 10)

    land = draw_land(draws.stream("land"), 200 + 8 * fleet, towns, rivers)
    times, random = land.quickest_times(), draws.stream("sites")
    most_bases = max(_BASES_AT_100, fleet * _BASES_AT_100 // 100)
    num_bases = min(max(round(fleet * per_ambulance), 3), most_bases)
    bases = draw_sites(random, times, land.demand ** random.uniform(0.5, 1.0), num_bases)
    num_hospitals = 1 + round(fleet * random.uniform(0.04, 0.25))
    hospitals = draw_sites(random, times, land.demand * land.centrality, num_hospitals)

    care = draw_care(draws.stream("care"))
    start_minutes = care["dispatch_delay_minutes"].mean_minutes + care["turnout_minutes"]
    reach = _reach(times[bases], land.demand, fleet, busy, covered)
    scale = (threshold - start_minutes - 2 * _ACCESS_MINUTES) / reach
    # Under a heavy load, a wide city never recovers once its ambulances start to cross it.
    scale = min(scale, _BUSY_CROSSING_MINUTES / busy / float(land.demand @ times @ land.demand))
    scenario = Scenario(
        name=f"generated-{seed}",
        description=f"Synthetic: city {seed} of version {version} of the generator.",
        travel=_travel(draws.stream("speeds"), land, times, scale, np.union1d(bases, hospitals)),
        demand=(1e6 * land.demand).round() + 1,
        bases=bases,
        hospitals=hospitals,
        home_bases=np.zeros(1, np.int64),
        calls_per_hour=1.0,
        time_profile=draw_profile(draws.stream("profile"), swing),
        priorities=draw_priorities(draws.stream("classes"), classes, threshold),
        returning="en-route" if draws.stream("returning").uniform() < chance else "unavailable",
        **care,
    )
    rate = float(f"{busy * fleet / _hours_per_call(scenario):.4g}")
    scenario = scenario.replace(calls_per_hour=rate, ambulances=fleet + 1)
    # Homes go one by one where they add most to expected coverage. The first was arbitrary.
    scenario = scenario.replace(home_bases=scenario.home_bases[1:])
    return scenario.replace(ambulances=fleet + 1).replace(ambulances=fleet)


class _Draws:
    """Gives each part of a city its own random numbers."""

    def __init__(self, seed: int, version: int) -> None:
        self._key = [version, seed]

    def stream(self, part: str) -> RandomState:
        """Unlike NumPy's newer generator, this one promises the same numbers in every version."""
        return RandomState(MT19937(SeedSequence([*part.encode(), 0, *self._key])))

    def number(
        self,
        name: str,
        given: Any,
        least: float,
        most: float,
        logarithmic: bool = False,
        share_at_low: float = 0.0,
    ) -> float:
        low, high = _ends(name, given, lambda end: _checks.number(name, end, least, most))
        share = max(self.stream(name).uniform() - share_at_low, 0) / (1 - share_at_low)
        return _between(low, high, share, logarithmic)

    def count(self, name: str, given: Any, least: int, most: int, logarithmic: bool = False) -> int:
        low, high = _ends(name, given, lambda end: _checks.integer(name, end, least, most))
        return min(int(_between(low, high + 1, self.stream(name).uniform(), logarithmic)), high)


def _ends(name: str, given: Any, check: Callable[[Any], Any]) -> tuple[Any, Any]:
    ends = [check(end) for end in (given if _checks.is_listed(given) else (given, given))]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{name} must be one value, or a pair (low, high), not {given!r}")
    return ends[0], ends[1]


def _between(low: float, high: float, share: float, logarithmic: bool) -> float:
    return low * (high / low) ** share if logarithmic else low + share * (high - low)


def _reach(
    times: NDArray[np.float64], demand: NDArray[np.float64], fleet: int, busy: float, wanted: float
) -> float:
    """Return the time from a base that must count as in reach, for the wanted expected coverage."""
    low, high = 0.0, float(np.quantile(times, 0.6))
    for _ in range(8):
        reach, exposed = (low + high) / 2, demand.copy()
        covers = (times <= reach).astype(np.float64)
        for _ in range(fleet):
            exposed *= 1 - (1 - busy) * covers[(covers @ exposed).round(9).argmax()]
        low, high = (reach, high) if 1 - exposed.sum() < wanted else (low, reach)
    return high


def _hours_per_call(scenario: Scenario) -> float:
    """Return how long a call keeps an ambulance, in a scenario with one call an hour."""
    hours = _coverage.offered_load(scenario)
    if scenario.returning == "unavailable":
        places = np.arange(scenario.num_locations)
        to_bases = scenario.travel.table(places, scenario.bases, siren=False)
        hospitals = scenario.hospitals[_coverage.hospital_trips(scenario)[1].argmax(axis=1)]
        homes, carried = to_bases.argmin(axis=1), scenario.transport_probability
        back = carried * to_bases[hospitals, homes] + (1 - carried) * to_bases[places, homes]
        hours += scenario.demand_shares.sum(axis=0) @ back / 60
    return hours


def _travel(
    random: RandomState,
    land: Land,
    times: NDArray[np.float64],
    minutes_per_unit: float,
    sites: NDArray[np.int64],
) -> NetworkTravel:
    """Give the land its scale. Every place is a junction, and its own hub."""
    km = (land.points * minutes_per_unit * random.uniform(45, 70) / 60).round(3)
    slowness = np.array([1.0, round(random.uniform(1.0, 1.45), 2)])[:, None]
    roads, places = np.vstack([land.roads, land.roads[:, ::-1]]), np.arange(len(km))
    road_minutes = slowness * minutes_per_unit * np.tile(land.road_times, 2)
    access = (slowness * np.full(len(km), _ACCESS_MINUTES)).astype(np.float32)
    access[:, sites] = 0
    minutes = (slowness[:, :, None] * minutes_per_unit * times).astype(np.float32)
    from_sites = minutes[:, sites] + access[:, None, :]
    return NetworkTravel(
        coordinates_km=km,
        anchors=sites,
        from_anchor_minutes=from_sites,
        to_anchor_minutes=from_sites,
        hubs=places,
        hub_minutes=minutes,
        access_minutes=access,
        graph=RoadGraph(km, roads[:, 0], roads[:, 1], road_minutes, places),
    )
