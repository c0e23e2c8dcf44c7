"""Seeded random cities and call lists, and a city with no geography."""

import itertools

import numpy as np
import pandas as pd
from scipy import stats

from ems_gym import Priority, Scenario
from ems_gym.scenarios import DistanceTravel, Duration, MatrixTravel, NetworkTravel
from tests.support.streets import random_streets

TRAVEL_KINDS = ("matrix", "asymmetric", "diagonal", "distance", "network", "integer", "streets")
MODES = tuple(itertools.product(("en-route", "unavailable", "instant"), ("queue", "lose")))
CITY_KINDS = tuple((travel, *mode) for travel in TRAVEL_KINDS for mode in MODES)

_SCENE = Duration.from_quantiles(stats.gamma(2, scale=7).ppf)
_HANDOVER = Duration.from_quantiles(stats.uniform(0, 20).ppf)
_DELAY = Duration.from_quantiles(stats.expon(scale=3).ppf)


def numbered_city(number, **changes):
    """Return a random city. Any `len(CITY_KINDS)` numbers in a row give every kind."""
    return random_city(number, *CITY_KINDS[number % len(CITY_KINDS)], **changes)


def random_city(seed, travel="matrix", returning="en-route", overflow="queue", **changes):
    """Return a small, busy city. With "integer" travel, all of its times are whole minutes."""
    rng = np.random.default_rng(seed)
    whole = travel == "integer"
    size = int(rng.choice([4, 9, 20, 45]))
    bases = rng.choice(size, rng.integers(2, 6))
    hospitals = rng.choice(size, rng.integers(1, 4), replace=False)
    homes = rng.integers(len(bases), size=rng.integers(2, 7))
    classes, periods = (int(count) for count in rng.integers(1, 4, 2))

    def sometimes(value, otherwise=None):
        return value if rng.random() < 0.5 else otherwise

    def minutes(low, high):
        return float(rng.integers(low, high) if whole else rng.uniform(low, high))

    fields = {
        "name": f"{travel}-{returning}-{overflow}-{seed}",
        "travel": _random_travel(rng, travel, size, np.union1d(bases, hospitals)),
        "demand": rng.random([(size,), (periods, size), (periods, classes, size)][rng.integers(3)]),
        "bases": bases,
        "hospitals": hospitals,
        "home_bases": homes,
        "calls_per_hour": len(homes) * rng.uniform(0.4, 0.9),
        "time_profile": sometimes(0.5 + rng.random(sometimes(periods, (periods, classes)))),
        "cycle_hours": sometimes(24.0, 5.0),
        "priorities": [
            Priority(f"p{k}", rng.uniform(1, 3), minutes(4, 14), classes - k, rng.random() < 0.6)
            for k in range(classes)
        ],
        "dispatch_delay_minutes": sometimes([0, 1, 3] if whole else _DELAY, minutes(0, 2)),
        "turnout_minutes": sometimes(minutes(1, 3), 0.0),
        "scene_minutes": [0, 5, 12, 30] if whole else _SCENE,
        "transported_scene_minutes": sometimes(minutes(3, 10)),
        "handover_minutes": [0, 4, 10] if whole else _HANDOVER,
        "transport_probability": rng.uniform(0.2, 0.8),
        "hospital_probabilities": sometimes(
            rng.dirichlet(np.ones(len(hospitals)), sometimes(size))
        ),
        "base_capacities": sometimes(
            np.bincount(homes, minlength=len(bases)) + rng.integers(2, size=len(bases))
        ),
        "returning": returning,
        "overflow": overflow,
        "max_hold_minutes": minutes(0, 25),
        "lost_call_minutes": 75.0,
        "transport_siren": seed % 5 == 4,
    }
    if rng.random() < 0.3:
        fields["dispatch_delay_minutes"] = 0.0
    return Scenario(**fields | changes)


def _random_travel(rng, kind, size, anchors):
    if kind == "streets":
        return random_streets(rng, size, anchors)
    points = rng.uniform(0, 10, (size, 2))
    if kind == "distance":
        metric = str(rng.choice(["manhattan", "euclidean"]))
        return DistanceTravel(points, 70.0, 50.0, metric, *rng.choice([0.0, 0.7], 2))
    if kind == "integer":
        cells = rng.integers(5, size=(size, 2))
        blocks = np.abs(cells[:, None] - cells).sum(axis=2) + rng.integers(2)
        return MatrixTravel(blocks, blocks * rng.integers(1, 3))
    siren = np.linalg.norm(points[:, None] - points, axis=2)
    if kind == "matrix":
        return MatrixTravel(siren, coordinates_km=points)
    if kind == "diagonal":
        siren = siren + rng.uniform(0.2, 2, size)
    siren = siren * rng.uniform(0.8, 1.3, siren.shape)
    both = np.stack([siren, siren * rng.uniform(1.1, 1.5, siren.shape)])
    if kind != "network":
        return MatrixTravel(*both)
    centres = rng.choice(size, max(2, size // 3), replace=False)
    return NetworkTravel(
        coordinates_km=points,
        anchors=anchors,
        from_anchor_minutes=both[:, anchors],
        to_anchor_minutes=both[:, :, anchors].transpose(0, 2, 1),
        hubs=siren[:, centres].argmin(axis=1),
        hub_minutes=both[:, centres][:, :, centres],
        access_minutes=rng.uniform(0, 0.5, (2, size)),
    )


def crowded_calls(scenario, seed, count=120):
    """Return calls in whole minutes, so close together that many events share an instant."""
    rng = np.random.default_rng(seed)
    transport = rng.random(count) < 0.4
    gaps = rng.choice([0, 0, 0, 1, 1, 2, 3, 6, 50 // scenario.num_ambulances], count)
    calls = pd.DataFrame(
        {
            "minute": gaps.cumsum().astype(float),
            "location": rng.integers(scenario.num_locations, size=count),
            "priority": rng.integers(len(scenario.priorities), size=count),
            "dispatch_delay_minutes": rng.choice([0.0, 0.0, 1.0, 2.0], count),
            "scene_minutes": rng.choice([0.0, 1.0, 2.0, 4.0], count),
            "transport": transport,
            "hospital": np.where(transport, rng.integers(len(scenario.hospitals), size=count), -1),
            "handover_minutes": transport * rng.choice([0.0, 1.0, 2.0], count),
        }
    )
    if scenario.operations.travel_variation:
        calls[["drive_factor", "transport_factor"]] = rng.choice([0.5, 1.0, 2.0], (count, 2))
    if scenario.tiers:
        calls["advanced"] = rng.random(count) < 0.5
    return calls


def point_city(ambulances, calls_per_hour, scene_minutes, **options):
    """Return a plain queue: one place and no driving, where any wait makes a call late."""
    if "priorities" not in options:
        options.setdefault("threshold_minutes", 0.0)
    return Scenario.from_arrays(
        travel_minutes=[[0.0]],
        demand=[1.0],
        bases=[0],
        home_bases=[0] * ambulances,
        calls_per_hour=calls_per_hour,
        scene_minutes=scene_minutes,
        **options,
    )
