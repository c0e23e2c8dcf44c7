"""Each option against the reference simulator, among random others."""

from collections import Counter

import numpy as np
import pytest

from ems_gym import Policy, load_scenario
from ems_gym.benchmarks import evaluate, replay, sample_calls
from ems_gym.scenarios import DistanceTravel, Shift, Surges, Tiers
from tests.support.cities import MODES, crowded_calls, random_city
from tests.support.episodes import assert_same_log, names_for, restless
from tests.support.matching import DAYS, assert_same_metrics, check_environment
from tests.support.options import OPTIONS, city_with
from tests.support.reference import Reference

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")

# What must have happened in an option's sample. Surges and recorded days only make calls.
SIGNS = {
    "shifts": ("shift start", "overtime", "sent to bed", "turned out", "move at shift"),
    "region": ("out of the region",),
    "moves": ("move at dispatch", "move at freed", "move at interval"),
    "profile": ("drive at another pace",),
    "variation": ("random drive",),
    "bays": ("wait for a bay",),
    "diversion": ("diversion",),
    "release": ("release",),
    "redirects": ("redirect", "redirect while overdue", "redirect before setting off"),
    "tiers": ("early release", "escort"),
}
CALL_MAKERS = {"surges": {"surges": None}, "recorded": {"call_source": "random"}}


def numbers_of(option, count):
    first = 100 * OPTIONS.index(option)
    return range(first, first + count)


def pick(names, number):
    return names[number // 2 % len(names)]


@pytest.mark.parametrize("option", OPTIONS)
def test_random_actions(option):
    happened = Counter()
    for number in numbers_of(option, 16 if option in ("shifts", "redirects") else 7):
        city = city_with(number, option)
        name = pick(names_for(city), number)
        reference = check_environment(name, city, restless(number), number)
        happened += reference.happened
        if option in CALL_MAKERS:
            plain = sample_calls(city.replace(**CALL_MAKERS[option]), DAYS, number)
            happened[option] += plain["minute"].tolist() != [c.minute for c in reference.calls]
    assert all(happened[sign] for sign in SIGNS.get(option, [option])), happened


@pytest.mark.parametrize("option", SIGNS)
def test_simultaneous_events(option):
    happened = Counter()
    for number in numbers_of(option, len(MODES)):
        city = city_with(number + 50, option, kind=("integer", *MODES[number % len(MODES)]))
        name, calls = pick(names_for(city)[::-1], number), crowded_calls(city, number)
        happened += check_environment(name, city, restless(number), number, calls).happened
    assert happened[SIGNS[option][0]], happened


def check_default_rules(city, seed):
    calls = sample_calls(city, DAYS, seed)
    reference = Reference(city, calls, horizon_minutes=DAYS * 1440).run()
    assert_same_log(replay(city, "static", calls), reference.log())
    assert_same_metrics(evaluate(city, "static", 1, DAYS, seed).iloc[0], reference)


@pytest.mark.parametrize("option", OPTIONS)
def test_the_default_rules_with_one_option_alone(option):
    for number in numbers_of(option, 3):
        check_default_rules(city_with(number + 70, option, others=0), number)


@pytest.mark.parametrize("name", ["flevoland-like", "hanover-like"])
def test_built_in_cities(name):
    check_default_rules(load_scenario(name).replace(lost_call_minutes=60), 0)


def test_ties_stay_exact_under_a_travel_profile():
    # One ambulance is idle at the base, and the other can be released at the hospital next door.
    profile = 0.5 + np.random.default_rng(0).random(50)
    city = load_scenario("tiny").replace(
        travel=DistanceTravel(np.random.default_rng(0).uniform(0, 9, (5, 2)), 60),
        home_bases=[1, 1],
        turnout_minutes=0.0,
        handover_minutes=200.0,
        calls_per_hour=2.0,
        lost_call_minutes=60,
    )
    check_default_rules(city.replace(travel_profile=profile, handover_release_minutes=0), 0)


EXTREMES = {
    "always asleep": {"shifts": [Shift(sleep_hours=24)] * 3},
    "nobody at first": {"shifts": [Shift(9, 12)] * 3},
    "a minute off": {"shifts": [Shift(hour, 24 - 1 / 60) for hour in (0, 5, 5)]},
    "a minute on": {"shifts": [Shift(hour, 1 / 60) for hour in (0, 5, 23)], "calls_per_hour": 0.3},
    "no open base": {
        "shifts": [Shift(0, 24, 2, 20), Shift(), Shift()],
        "base_capacities": [2, 1],
        "home_bases": [0, 0, 1],
    },
    "no region": {"out_of_region_minutes": 0.0},
    "wild drives": {"travel_variation": 2.0, "travel_profile": [0.01, 9.0], "redirects": True},
    "one door": {"handover_bays": 1, "diversion_ambulances": 1, "handover_minutes": 90.0},
    "one long surge": {"surges": Surges(1.0, 1e6, 2.0)},
    "one carrier": {"tiers": Tiers(vehicles=["ntv", "ntv", "bls"], signals=[1, 0, 0.5])},
}


@pytest.mark.parametrize("extreme", EXTREMES)
def test_extreme_options(extreme):
    small = {"bases": [0, 1], "home_bases": [0, 0, 1], "base_capacities": None, "calls_per_hour": 2}
    for number, mode in enumerate([MODES[0], MODES[3], MODES[4]]):
        city = random_city(0, "diagonal", *mode, **small).replace(**EXTREMES[extreme])
        check_environment(names_for(city)[-1 - number % 2], city, restless(number), number)


@pytest.mark.parametrize("number", range(8))
def test_time_in_compliance(number):
    city = city_with(2000 + number, others=0.2)
    policy = Policy(city)
    rows = range(city.num_ambulances + 1)
    table = [np.bincount(city.home_bases[:free], minlength=len(city.bases)) for free in rows]
    policy.compliance_table = np.array(table)
    reference = check_environment("MoveUp", city, policy.act, number, policy=policy)
    assert 0 < reference.minutes_spent["compliant"] < DAYS * 1440
