"""The best placements of m ambulances, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy import stats

from ems_gym.baselines.location import mclp
from ems_gym.benchmarks._bounds import _scores, _sites, best_coverage
from ems_gym.benchmarks._bounds._demand import Demand
from ems_gym.benchmarks._bounds._placement import least_regrets, rank_sites
from ems_gym.benchmarks._bounds._progress import Progress
from ems_gym.benchmarks._bounds._sites import waiting_sites
from ems_gym.scenarios import Scenario, load_scenario
from tests.benchmarks.bounds.cities import call_chances, drive_minutes, random_city
from tests.support import cities
from tests.support.reference.roads import Stop, roads_of


def enumerated(costs, weights, fleet):
    """The least weighted cost of 1 to ``fleet`` rows of ``costs``."""
    return np.array(
        [
            min(
                (weights * costs[list(rows)].min(axis=0)).sum()
                for rows in itertools.combinations(range(len(costs)), min(m, len(costs)))
            )
            for m in range(1, fleet + 1)
        ]
    )


def is_late(city, origins, delay=0.0):
    thresholds = np.array([[p.threshold_minutes] for p in city.priorities])
    return delay + city.turnout_minutes + drive_minutes(city, origins) > thresholds


@pytest.mark.parametrize("covering", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_search_is_exact_given_work_and_a_lower_bound_without(seed, covering):
    # Costs with no geometry behind them leave gaps that only branching closes.
    rng = np.random.default_rng(seed)
    costs = rng.random((11, 60))
    costs = (costs > 0.3 if covering else costs) * rng.random(60)
    costs -= costs.min(axis=0)
    ranking = rank_sites(costs.T)
    problem = (ranking.costs, ranking.order[ranking.groups], 12)
    optimum = enumerated(costs, 1.0, 12)
    np.testing.assert_allclose(least_regrets(*problem, 1e9), optimum, atol=1e-8)
    hurried = least_regrets(*problem, 0)
    assert (hurried <= optimum + 1e-12).all()
    assert (hurried < optimum - 1e-6).any()


@pytest.mark.parametrize("seed", range(4))
def test_each_period_and_delay_has_its_own_optimum(seed):
    city = random_city(seed, periods=3)
    demand, sites = Demand.by_period(city), waiting_sites(city, "bases")
    delays = np.array([0.0, 1.5])
    late = _scores.late_shares(city, demand, sites, 4, delays, Progress())
    minutes = _scores.arrival_minutes(demand, sites, 4, Progress())
    for period in range(3):
        chances = call_chances(city, period)
        arrivals = city.turnout_minutes + drive_minutes(city, city.bases)
        np.testing.assert_allclose(minutes[period], enumerated(arrivals, chances, 4), atol=1e-8)
        for level, delay in enumerate(delays):
            optimum = enumerated(is_late(city, city.bases, delay), chances, 4)
            np.testing.assert_allclose(late[period, level], optimum, atol=1e-9)


@pytest.mark.parametrize("shared_map", [False, True])
def test_merged_periods_stay_below_each_optimum(monkeypatch, shared_map):
    monkeypatch.setattr(_scores, "MAX_PERIOD_GROUPS", 3)
    city = random_city(0, periods=10)
    city = city.replace(demand=city.demand[:1]) if shared_map else city
    sites = waiting_sites(city, "bases")
    minutes = _scores.arrival_minutes(Demand.by_period(city), sites, 6, Progress())
    arrivals = city.turnout_minutes + drive_minutes(city, city.bases)
    optima = np.array([enumerated(arrivals, call_chances(city, t), 6) for t in range(10)])
    assert (minutes <= optima + 1e-9).all()
    assert (minutes < optima - 0.01).any()
    assert (minutes[:, 0] > minutes[:, -1]).all()
    np.testing.assert_allclose(minutes[:, -1], optima[:, -1])


def test_periods_that_differ_only_in_rate_are_one_group():
    city = random_city(0, demand=np.arange(12), time_profile=np.arange(168) % 7)
    (group,) = Demand.by_period(city).period_groups(24)
    np.testing.assert_array_equal(group, np.flatnonzero(np.arange(168) % 7))


@pytest.mark.parametrize("sites", ["bases", "all"])
def test_best_coverage_pools_priorities_at_the_mean_delay(sites):
    city = random_city(5, bases=3, ambulances=5, dispatch_delay_minutes=stats.uniform(0, 2))
    late = is_late(city, city.bases if sites == "bases" else range(12), delay=1.0)
    expected = 1 - enumerated(late, city.demand_shares, 5)
    np.testing.assert_allclose(best_coverage(city, sites), expected, atol=1e-9)


def test_best_coverage_agrees_with_the_integer_program():
    city = load_scenario("artificial-5lu")
    minutes = city.turnout_minutes + drive_minutes(city, city.bases)[:, 0]
    limit = city.priorities[0].threshold_minutes + 1e-9
    expected = [mclp(minutes, city.demand_shares[0], m, limit).objective for m in range(1, 8)]
    np.testing.assert_allclose(best_coverage(city), expected, atol=1e-7)


def test_a_response_at_the_threshold_is_covered():
    city = Scenario.from_arrays(
        travel_minutes=[[0.2]],
        demand=[1],
        bases=[0],
        home_bases=[0],
        calls_per_hour=1,
        scene_minutes=1,
        turnout_minutes=0.1,
        threshold_minutes=0.3,
    )
    assert best_coverage(city) == [1.0]
    assert best_coverage(city.replace(threshold_minutes=0.299)) == [0.0]


@pytest.mark.parametrize("merged", [False, True])
def test_some_site_is_as_quick_as_any_point_on_the_road(monkeypatch, merged):
    if merged:
        monkeypatch.setattr(_sites, "MIN_SITES", 8)
        monkeypatch.setattr(_sites, "_TABLE_ENTRIES", 0)
    city = random_city(3, locations=30, returning="en-route", name=f"merged: {merged}")
    sites = waiting_sites(city, "all")
    assert sites.minutes.shape == (2, 30, 8 if merged else 30)
    by_site = sites.minutes[sites.speeds].transpose(2, 0, 1)
    drives = drive_minutes(city, range(30))
    for base, start in itertools.product(city.bases, range(30)):
        behind, ahead, *_ = roads_of(city).trip(Stop(start, 0.0), base)
        for driven in np.linspace(0, ahead.minute, 7):
            back, onward = drives[behind.location], drives[ahead.location]
            actual = np.minimum(driven + back, ahead.minute - driven + onward)
            assert (by_site <= actual + 1e-12).all(axis=(1, 2)).any()


@pytest.mark.parametrize("seed", range(4))
def test_the_least_time_through_hubs_is_that_of_the_whole_table(seed):
    travel = cities.random_city(seed, "network").travel
    everywhere = np.arange(travel.num_locations)
    for origins, siren in itertools.product((everywhere, everywhere[::2], everywhere[:1]), (0, 1)):
        expected = travel.table(origins, everywhere, siren=siren).min(axis=0)
        assert np.array_equal(_sites._through_hubs(travel, origins, siren), expected)


@pytest.mark.parametrize("limit", [1, 168])
@pytest.mark.parametrize("seed", range(3))
def test_lone_ambulance_matches_enumeration(monkeypatch, seed, limit):
    monkeypatch.setattr(_scores, "MAX_PERIOD_GROUPS", limit)
    city, delays = random_city(seed, periods=3), np.linspace(0, 12, 9)
    demand, sites = Demand.by_period(city), waiting_sites(city, "bases")
    minutes = city.turnout_minutes + drive_minutes(city, city.bases)
    for k, priority in enumerate(city.priorities):
        late = delays[:, None, None] + minutes[:, k] > priority.threshold_minutes
        least = (late @ city.demand_maps[:, k].T).min(axis=1).T
        shares = _scores.lone_late_shares(city, demand, k, sites, delays)
        assert (shares <= least + 1e-12).all()
        assert np.allclose(shares, least) == (limit > 1)
