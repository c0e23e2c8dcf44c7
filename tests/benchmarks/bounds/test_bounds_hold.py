"""No policy beats a proved bound by more than noise."""

import itertools

import numpy as np
import pytest
from scipy import stats

from ems_gym.agents.exact_city import optimal_value
from ems_gym.benchmarks import evaluate, replay, sample_calls
from ems_gym.benchmarks._bounds import bound_caveats, cover_bound, hindsight_bound, p_median_bound
from ems_gym.benchmarks._bounds._sites import least_return_minutes
from ems_gym.scenarios import Priority, Surges, list_scenarios, load_scenario
from tests.agents.exact_city.towns import markov_city
from tests.benchmarks.bounds.cities import point_city, random_city
from tests.support import cities

pytestmark = pytest.mark.filterwarnings("ignore:scenario .* is overloaded")

POLICIES = ("static", "static-mexclp", "dmexclp", "random")
BOUNDS = {"late_fraction": cover_bound, "mean_response_minutes": p_median_bound}
MODES = [
    ("instant", "bases"),
    ("unavailable", "bases"),
    ("unavailable", "all"),
    ("en-route", "all"),
]
CASES = list(itertools.product(MODES, [1, 4], [1, 3], [False, True]))


def assert_bounds_hold(city, sites, action_set="relocate", policies=POLICIES, days=14):
    """Return the least gap between a policy and each bound."""
    run = {"episodes": 20, "days": days, "seed": 7}
    results = [evaluate(city, policy, action_set=action_set, **run) for policy in policies]
    least = []
    for column, compute in BOUNDS.items():
        bound = compute(city, sites=sites, action_set=action_set, **run)
        assert bound.proved
        gaps = np.array([result[column] - bound.values for result in results])
        assert (gaps.mean(axis=1) > -4 * gaps.std(axis=1, ddof=1) / np.sqrt(20) - 1e-9).all()
        least.append(gaps.mean(axis=1).min())
    return least


@pytest.mark.parametrize("name", list_scenarios())
@pytest.mark.slow
def test_built_in_scenarios(name):
    city = load_scenario(name)
    if bound_caveats(city, "all" if city.returning == "en-route" else "bases"):
        assert not cover_bound(city, episodes=1).proved
    else:
        assert_bounds_hold(city, "all" if bound_caveats(city) else "bases")


@pytest.mark.parametrize("seed", range(len(CASES)))
def test_random_cities(seed):
    (returning, sites), ambulances, priorities, delayed = CASES[seed]
    city = random_city(
        seed,
        ambulances=ambulances,
        priorities=priorities,
        periods=1 + seed % 3,
        returning=returning,
        dispatch_delay_minutes=stats.expon(scale=1) if delayed else 0.5,
        turnout_minutes=seed % 5,
        max_hold_minutes=0,
    )
    assert_bounds_hold(city, sites, "joint" if delayed else "relocate")


@pytest.mark.parametrize("returning", ["instant", "unavailable", "en-route"])
@pytest.mark.parametrize("overflow", ["queue", "lose"])
def test_cities_without_geography(returning, overflow):
    city = point_city(
        returning=returning, overflow=overflow, turnout_minutes=2, threshold_minutes=1
    )
    assert_bounds_hold(city, "bases")


def test_bounds_are_met_when_one_base_is_never_empty():
    city = random_city(1, bases=1, ambulances=30, calls_per_hour=3, dispatch_delay_minutes=0.5)
    late, minutes = assert_bounds_hold(city, "bases", policies=["static"], days=100)
    assert late < 0.004
    assert minutes < 0.04


def test_loss_system_without_geography_is_met_exactly():
    city = point_city(
        overflow="lose", turnout_minutes=1, dispatch_delay_minutes=stats.uniform(0, 5)
    )
    np.testing.assert_allclose(cover_bound(city).values, evaluate(city)["late_fraction"])


def test_queued_calls_answered_from_the_scene_beat_every_base():
    # From the only base every call is late, but a freed ambulance is already on the spot.
    city = point_city(
        travel_minutes=[[0, 10], [10, 0]],
        demand=[0, 1],
        scene_minutes=5,
        home_bases=[0],
        calls_per_hour=3,
    )
    for returning in "unavailable", "en-route":
        assert evaluate(city.replace(returning=returning))["late_fraction"].mean() < 0.99
    assert_bounds_hold(city.replace(returning="unavailable"), "bases")
    assert_bounds_hold(city, "all")
    plain = cover_bound(city)
    assert (plain.mean, plain.proved) == (1, False)


@pytest.mark.parametrize(("returning", "sites"), MODES)
def test_moving_up_and_surges(returning, sites):
    surges = Surges(0.2, 2, 2)
    city = random_city(5, returning=returning, move_interval_minutes=30, surges=surges)
    assert_bounds_hold(city, sites, "move-up", ["random", "dmexclp"], days=5)


@pytest.mark.parametrize(("ambulances", "priorities"), [(1, 1), (2, 3), (6, 1), (6, 3)])
@pytest.mark.parametrize("scene_minutes", [4, stats.expon(scale=10)])
def test_long_return_trips(ambulances, priorities, scene_minutes):
    # With one base there is nothing to decide, so the static policy is the optimum.
    city = point_city(
        travel_minutes=[[1, 1], [1, 3]],
        normal_travel_minutes=[[12, 12], [12, 12]],
        demand=[0, 1],
        home_bases=[0] * ambulances,
        calls_per_hour=2 * ambulances,
        scene_minutes=scene_minutes,
        priorities=[Priority(f"p{k}", threshold_minutes=2 + k) for k in range(priorities)],
        returning="unavailable",
    )
    assert_bounds_hold(city, "bases", policies=["static"])


def test_the_return_trip_is_charged_and_the_bound_nears_the_optimum():
    # Calls are rare, so the late fraction grows with the time that an ambulance is away, and
    # no policy does better than to send it home.
    city = point_city(
        travel_minutes=[[1, 2], [2, 1]],
        normal_travel_minutes=np.full((2, 2), 20),
        bases=[0, 1],
        home_bases=[0, 1],
        calls_per_hour=0.1,
        scene_minutes=19,
        threshold_minutes=1.5,
        returning="unavailable",
    )
    run = {"days": 1000, "episodes": 10}
    optimum = evaluate(city, **run)["late_fraction"].mean()
    assert 0.9 * optimum < cover_bound(city, **run).mean < 1.05 * optimum
    assert cover_bound(city.replace(returning="instant"), **run).mean < 0.6 * optimum


@pytest.mark.parametrize("seed", range(4))
def test_ambulances_are_back_no_sooner_than_the_argument_says(seed):
    city = random_city(seed, returning="unavailable", normal_travel_minutes=np.full((12, 12), 9))
    trip = least_return_minutes(city)
    log = replay(city, "random", sample_calls(city, seed=seed), action_set="relocate")
    ready, free = log["ready_minute"].to_numpy(), log["free_minute"].to_numpy()
    queued = (log["dispatch_minute"] > log["ready_minute"]).to_numpy()
    firsts = ready[1:][queued[:-1] & ~queued[1:]]
    lately = ((firsts <= ready[:, None]) & (firsts + trip > ready[:, None])).any(axis=1)
    away = np.tril(free + trip > ready[:, None], -1).sum(axis=1)
    assert trip == 9
    assert (queued | lately)[away >= 4].all()
    assert (away >= 4).sum() > 20


@pytest.mark.parametrize("seed", range(6))
def test_exact_optima(seed):
    city = markov_city(seed, priorities=1 + seed % 2)
    run = {"episodes": 10, "days": 150}
    optimum, cover = optimal_value(city, "joint").late_fraction, cover_bound(city, **run)
    assert cover.proved
    assert 0.7 * optimum < cover.mean < optimum + 2 * cover.half_width

    # Drives are negligible, so every policy has Erlang's mean wait.
    load = city.calls_per_hour / 2
    full = load**3 / 6 / (1 - load / 3)
    wait = full / (1 + load + load**2 / 2 + full) * 30 / (3 - load)
    median = p_median_bound(city, **run)
    assert 0.8 * wait < median.mean < wait + 2 * median.half_width

    calls = sample_calls(city, days=10)
    hindsight = hindsight_bound(city, calls).mean
    assert 0 < hindsight < optimal_value(city, "dispatch").late_fraction
    assert hindsight <= replay(city, "optimal-dispatch", calls)["late"].mean()


def test_demand_that_moves_is_bounded_period_by_period():
    # One site cannot cover both halves of the day, but an ambulance that follows the calls can.
    moving = point_city(
        travel_minutes=[[0, 20], [20, 0]],
        demand=[[1, 0], [0, 1]],
        bases=[0, 1],
        home_bases=[0],
        calls_per_hour=0.5,
        scene_minutes=0,
        returning="instant",
    )
    assert cover_bound(moving).mean == 0
    assert cover_bound(moving.replace(demand=[1, 1])).mean == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("travel", ["streets", "distance", "network"])
@pytest.mark.parametrize("seed", range(2))
def test_ambulances_that_answer_from_any_point_of_the_road(travel, seed):
    city = cities.random_city(seed, travel, max_hold_minutes=0)
    assert_bounds_hold(city, "all", "move-up", ("static", "dmexclp-pilot", "random"), days=5)
    calls = sample_calls(city, 2, seed)
    assert hindsight_bound(city, calls).mean <= replay(city, "static", calls)["late"].mean() + 1e-9


def test_utrecht(real_cities):
    assert_bounds_hold(load_scenario("utrecht"), "all", "move-up", ("dmexclp-pilot",), days=3)
