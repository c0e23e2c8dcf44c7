import networkx as nx
import numpy as np
import pytest

import ems_gym
from ems_gym.benchmarks import evaluate
from ems_gym.scenarios import generate_scenario, generated_seeds


@pytest.fixture(scope="module")
def cities():
    return [generate_scenario(seed) for seed in range(16)]


def test_version_1_is_frozen():
    city = generate_scenario(generated_seeds("test")[0])
    found = city.bases.sum(), city.hospitals.tolist(), city.home_bases.sum(), city.calls_per_hour
    assert found == (426, [121], 6, 2.557)
    assert city.travel.minutes(0, 100) == pytest.approx(17.101, abs=1e-3)


def test_no_seed_serves_two_purposes():
    train, validation, test = map(generated_seeds, ("train", "validation", "test"))
    assert train.stop <= validation.start < validation.stop <= test.start < test.stop


def test_a_name_or_a_file_gives_the_same_city(tmp_path):
    city = generate_scenario(3)
    city.save(tmp_path / "city.scenario")
    assert ems_gym.load_scenario("generated-3") == city != generate_scenario(4)
    assert ems_gym.load_scenario(tmp_path / "city.scenario") == city


def test_cities_differ_in_kind(cities):
    fleets = [city.num_ambulances for city in cities]
    assert 5 <= min(fleets) < 10 < 50 < max(fleets) <= 100
    assert {len(city.priorities) for city in cities} == {1, 2, 3}
    assert {city.returning for city in cities} == {"en-route", "unavailable"}
    assert {city.time_profile is None for city in cities} == {True, False}


def test_the_fleet_copes(cities):
    for city in cities:
        means = evaluate(city, episodes=1, days=7).mean()
        assert 0 < means["late_fraction"] < 0.45, city
        assert means["utilization"] < 0.65, city


def test_times_are_those_of_the_quickest_paths_on_its_roads():
    city = generate_scenario(2, barriers=2)
    graph, roads = city.travel.graph, nx.DiGraph()
    roads.add_weighted_edges_from(zip(graph.tails, graph.heads, graph.arc_minutes[1], strict=True))
    for base in city.bases:
        quickest = nx.single_source_dijkstra_path_length(roads, base)
        wanted = [quickest[place] for place in range(city.num_locations)]
        found = city.travel.table([base], range(city.num_locations), siren=False)[0]
        assert found - city.travel.access_minutes[1] == pytest.approx(wanted, abs=1e-3)


def test_rivers_force_detours():
    def worst_detours(barriers):
        for seed in range(6):
            travel = generate_scenario(seed, ambulances=10, barriers=barriers).travel
            km, places = travel.coordinates_km, np.arange(travel.num_locations)
            straight = np.linalg.norm(km[:, None] - km, axis=2) + np.diag(places + np.inf)
            pace = travel.table(places, places) / straight
            yield np.quantile(pace, 0.995) / np.median(pace)

    assert np.mean([*worst_detours(2)]) > 1.25 * np.mean([*worst_detours(0)])


@pytest.mark.parametrize("busy_fraction", [0.15, 0.45])
@pytest.mark.parametrize("road_dispatch_probability", [0, 1])
def test_the_simulated_load_is_about_that_asked_for(busy_fraction, road_dispatch_probability):
    ranges = {
        "busy_fraction": busy_fraction,
        "road_dispatch_probability": road_dispatch_probability,
    }
    city = generate_scenario(5, ambulances=20, expected_coverage=0.95, **ranges)
    load = evaluate(city, episodes=3)["utilization"].mean()
    assert load == pytest.approx(busy_fraction, rel=0.2)


def test_fixing_one_range_leaves_the_rest():
    city, other = generate_scenario(1), generate_scenario(1, priorities=3, daily_swing=0.3)
    assert other.travel == city.travel
    assert len(other.priorities) == 3
    assert np.abs(other.time_profile - 1).max() == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("ambulances", [1, 2])
@pytest.mark.parametrize("bases_per_ambulance", [0.1, 10])
def test_the_smallest_cities_are_whole(ambulances, bases_per_ambulance):
    ranges = {"ambulances": ambulances, "bases_per_ambulance": bases_per_ambulance}
    city = generate_scenario(0, centres=30, barriers=10, threshold_minutes=5, **ranges)
    assert city.num_ambulances == ambulances
    assert len(set(city.bases)) == len(city.bases) >= 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": -1}, "seed must be at least 0"),
        ({"ambulances": (20, 10)}, r"ambulances must be one value, or a pair \(low, high\)"),
        ({"ambulances": (5, 10, 20)}, "ambulances must be one value"),
        ({"ambulances": 301}, "ambulances must be at most 300"),
        ({"centres": 1.5}, "centres must be a whole number"),
        ({"busy_fraction": "heavy"}, "busy_fraction must be a number"),
        ({"version": 2}, "version must be at most 1"),
    ],
)
def test_bad_ranges_are_refused(arguments, message):
    with pytest.raises(ems_gym.InputError, match=message):
        generate_scenario(**{"seed": 0} | arguments)
