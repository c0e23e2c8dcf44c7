"""Random settings of the operating conditions, tiers and recorded days, for a random city."""

import numpy as np

from ems_gym.scenarios import RecordedCalls, Shift, Surges, Tiers
from tests.support.cities import CITY_KINDS, random_city

STAGED = ("profile", "variation", "bays", "diversion", "release", "redirects")
OPTIONS = ("shifts", "region", "moves", *STAGED, "surges", "tiers", "recorded")


def city_with(number, *options, others=0.4, kind=None):
    """Return a random city with some options, and each other one that fits with chance `others`."""
    rng = np.random.default_rng([number, 1])
    kind = kind or CITY_KINDS[5 * number % len(CITY_KINDS)]
    city, chosen = random_city(number, *kind), list(options)
    for option in rng.permutation(OPTIONS):
        fits = not any(_clash(option, other) for other in chosen)
        if fits and option not in chosen and rng.random() < others:
            chosen.append(option)
    settings = _settings(city, rng, whole=kind[0] == "integer")
    changes = {name: value for option in chosen for name, value in settings[option].items()}
    return city.replace(**changes)


def _clash(*pair):
    pair = set(pair)
    return pair == {"surges", "recorded"} or bool("tiers" in pair and pair & set(STAGED))


def _settings(city, rng, whole):
    """Where times are whole minutes, factors are powers of 2, so that ties stay exact."""
    hospitals, classes = len(city.hospitals), len(city.priorities)

    def by_hospital():
        return rng.choice([1, 1, 2], hospitals) if rng.random() < 0.5 else 1

    everywhere = np.arange(city.num_locations)
    to_base = city.travel.table(everywhere, city.bases, siren=False).min(axis=1)
    vehicles = rng.choice(["als", "bls", "ntv"], rng.integers(2, city.num_ambulances + 1))
    vehicles[rng.integers(len(vehicles))] = rng.choice(["als", "bls", "bls"])
    surge_map = rng.random(city.num_locations) if rng.random() < 0.5 else None
    names = [priority.name for priority in city.priorities]
    pairs = [(names[-1], names[0])] if classes == 3 and len(vehicles) % 2 else True
    return {
        "shifts": {"shifts": [_shift(rng) for _ in city.home_bases]},
        "region": {"out_of_region_minutes": float(rng.choice(to_base) * rng.choice([0.5, 1]))},
        "moves": {
            "move_moments": [m for m in ("dispatch", "freed", "shift") if rng.random() < 0.6],
            "move_interval_minutes": float(rng.integers(15, 90)),
        },
        "profile": {"travel_profile": rng.choice([0.5, 1, 2], 5) if whole else 0.5 + rng.random(5)},
        "variation": {"travel_variation": rng.uniform(0.2, 0.8)},
        "bays": {"handover_bays": by_hospital()},
        "diversion": {"diversion_ambulances": by_hospital()},
        "release": {"handover_release_minutes": float(rng.choice([0, 1, 4]))},
        "redirects": {"redirects": pairs},
        "surges": {"surges": Surges(0.3, rng.uniform(0.5, 3), 2.5, surge_map)},
        "tiers": {
            "tiers": Tiers(
                vehicles=vehicles,
                signals=rng.uniform(0.2, 0.8, classes),
                utility=rng.random((2, 2)) if rng.random() < 0.5 else None,
            )
        },
        "recorded": {
            "recorded_calls": _recorded(city, rng, whole),
            "call_source": str(rng.choice(["train", "test", "all"])),
        },
    }


def _shift(rng):
    """Return a shift in half hours, often changing early enough for a short list of calls."""
    start = rng.choice([0, 1, 2, 3, 8, 16, 22])
    hours = rng.choice([1.5, 8, 16, 23, 23.5, 24, 24])
    if rng.random() < 0.4:
        return Shift(start, hours)
    awake = rng.choice([0, 0.5, 1])
    return Shift(start, hours, (start + awake) % 24, min(rng.choice([1, 6, 24]), hours - awake))


def _recorded(city, rng, whole, days=10):
    minutes = np.sort(rng.uniform(0, days * 1440, int(days * 24 * city.calls_per_hour)))
    return RecordedCalls(
        first_date="2016-04-01",
        minutes=minutes.round() if whole else minutes,
        locations=rng.integers(city.num_locations, size=len(minutes)),
        priorities=rng.integers(len(city.priorities), size=len(minutes)),
        days=np.arange(days),
        test_days=3,
    )
