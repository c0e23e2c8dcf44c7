"""A log generated from a known scenario gives that scenario back."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from ems_gym._simulation import sample_calls
from ems_gym.importers import import_calls, write_sample_log
from ems_gym.importers._calls.demand import fit_demand
from ems_gym.importers._calls.period import Period
from ems_gym.importers._calls.sample import sample_city
from ems_gym.importers._places.homes import mexclp_homes
from ems_gym.scenarios import DistanceTravel, Scenario, _coverage

DURATIONS = ("dispatch_delay", "scene", "transported_scene", "handover")


def round_trip(folder, scenario, days, **options):
    write_sample_log(folder, scenario, days=days)
    files = (folder / f"{name}.csv" for name in ("calls", "stations", "hospitals"))
    return import_calls(*files, 9, where={"Type": "Medical"}, **options)


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    return round_trip(tmp_path_factory.mktemp("year"), None, 364, cell_km=0.1)


def test_rates_shares_and_times(year):
    true, fitted = sample_city(), year.scenario
    # Of about 35,000 calls: each tolerance is some four standard errors.
    assert fitted.calls_per_hour == pytest.approx(4.0, rel=0.02)
    assert fitted.transport_probability == pytest.approx(0.65, abs=0.01)
    assert [(p.name, p.siren) for p in fitted.priorities] == [("high", True), ("low", False)]
    assert fitted.priorities[0].share == pytest.approx(0.4, abs=0.01)
    assert fitted.turnout_minutes == pytest.approx(1.0, abs=0.01)
    for name in (f"{stem}_minutes" for stem in DURATIONS):
        got, wanted = (getattr(s, name).quantile([0.25, 0.5, 0.9]) for s in (fitted, true))
        assert got == pytest.approx(wanted, rel=0.04), name


def test_speeds(year):
    travel = year.scenario.travel
    assert (travel.siren_km_per_hour, travel.normal_km_per_hour) == pytest.approx(
        (50, 35), rel=0.01
    )
    assert (travel.metric, travel.fixed_minutes) == ("manhattan", pytest.approx(0.5, abs=0.03))
    assert year.scenario.hospital_probabilities is None


def test_demand_by_hour_and_cell(year):
    true, fitted = sample_city(), year.scenario
    assert fitted.rates_per_hour.sum(axis=1) == pytest.approx(
        true.rates_per_hour.sum(axis=1), rel=0.15
    )
    true_km, km = true.travel.coordinates_km, fitted.travel.coordinates_km
    same = KDTree(true_km).query(km - km[0] + true_km[true.bases[0]])[1]
    shares = np.bincount(same, fitted.demand_shares.sum(axis=0), len(true_km))
    assert np.abs(shares - true.demand_shares.sum(axis=0)).sum() / 2 < 0.05
    centre = np.hypot(*(true_km - [6, 5]).T) < 2
    night, day = (
        fitted.demand_maps[hour::24, 0][:, centre[same]].sum(axis=1).mean() for hour in (3, 13)
    )
    true_night, true_day = (true.demand_maps[hour, 0, centre].sum() for hour in (3, 13))
    assert (night, day) == pytest.approx((true_night, true_day), abs=0.04)


def test_another_metric_and_further_hospitals(tmp_path):
    city = sample_city()
    true = city.replace(
        travel=DistanceTravel(city.travel.coordinates_km, 30.0, 20.0, "euclidean"),
        hospital_probabilities=[0.5, 0.5],
        calls_per_hour=2.0,
    )
    fitted = round_trip(tmp_path, true, 100).scenario
    assert fitted.travel.metric == "euclidean"
    assert fitted.travel.siren_km_per_hour == pytest.approx(30, rel=0.02)
    assert fitted.travel.normal_km_per_hour == pytest.approx(20, rel=0.1)
    assert _coverage.offered_load(fitted) == pytest.approx(_coverage.offered_load(true), rel=0.06)


def test_the_check_agrees_when_the_model_is_true(year):
    figures = year.check()
    assert figures.simulation.to_numpy() == pytest.approx(figures.log.to_numpy(), rel=0.1)


def test_the_check_never_sees_the_test_days(log):
    honest = log.load().check()
    last_day = log.calls.Received >= "2024-07-14"
    log.calls.loc[last_day, "On Scene"] += pd.Timedelta(minutes=4)
    changed = log.load().check()
    assert changed.simulation.tolist() == honest.simulation.tolist()
    assert (changed.log - honest.log).mean_response_minutes == pytest.approx(4)
    assert log.load(fit_on="train").check().simulation.tolist() == honest.simulation.tolist()


def test_replayed_days_are_the_logs(log):
    scenario = log.load().scenario
    calls = sample_calls(scenario.replace(call_source="test"), days=1)
    real = log.calls[log.calls.Received >= "2024-07-14"]
    minutes = (real.Received - pd.Timestamp("2024-07-14")).dt.total_seconds() / 60
    assert calls["minute"] == pytest.approx(minutes.to_numpy(), abs=1e-5)
    assert calls["priority"].tolist() == (real.Priority == "A2").tolist()
    north_km = scenario.travel.coordinates_km[calls["location"], 1]
    assert north_km == pytest.approx((real.Latitude.to_numpy() - 52.08) * 111.27, abs=0.5)


def test_smoothing_beats_counting_in_sparse_cells():
    random = np.random.default_rng(0)
    km = np.array(list(itertools.product(range(20), repeat=2)), float)
    true = np.exp(-np.hypot(*(km - 10).T) / 4)
    cells = random.choice(len(km), 600, p=true / true.sum())
    minutes = np.sort(random.uniform(0, 14 * 1440, 600))
    fitted = fit_demand(minutes, cells, km, Period.covering(minutes))
    counted = np.bincount(cells, minlength=len(km)) / 600
    errors = [np.abs(shares - true / true.sum()).sum() for shares in (fitted.maps[0], counted)]
    assert errors[0] < 0.6 * errors[1]
    assert fitted.maps.shape == (1, len(km))
    assert fitted.maps.min() > 0
    assert fitted.time_profile == pytest.approx(1, abs=0.1)


def test_what_the_log_lacks_takes_a_stated_default_or_the_value_given(log):
    log.calls = log.calls[["Received", "Latitude", "Longitude"]]
    result = log.load(handover_minutes=33, siren_km_per_hour=90)
    scenario = result.scenario
    assert scenario.scene_minutes.mean_minutes == pytest.approx(15, rel=1e-3)
    assert (scenario.transport_probability, scenario.handover_minutes.mean_minutes) == (0.7, 33)
    assert scenario.travel.normal_km_per_hour == pytest.approx(70)
    assert "default; set it with --scene-minutes" in str(result)
    assert "scene_minutes" in scenario.description
    assert "handover_minutes" not in scenario.description


def test_without_transport_times_the_whole_job_is_kept(log):
    scenario = log.load(log=log.calls.drop(columns=["Left Scene", "At Hospital"])).scenario
    job = (log.calls.Available - log.calls["On Scene"]).dt.total_seconds().mean() / 60
    assert (scenario.transport_probability, scenario.scene_minutes.mean_minutes) == (
        0,
        pytest.approx(job),
    )


def test_home_bases_and_capacities_from_the_stations(log):
    given = log.stations.assign(Ambulances=[3, 1])
    assert log.load(None, stations=given).scenario.home_bases.tolist() == [0, 0, 0, 1]
    limited = log.stations.assign(Capacity=[0, None])
    assert log.load(3, stations=limited).scenario.home_bases.tolist() == [1, 1, 1]


@pytest.mark.parametrize("seed", range(8))
def test_mexclp_against_enumeration(seed):
    random = np.random.default_rng(seed)
    minutes, demand = random.uniform(0, 25, (14, 14)), random.random(14)
    scenario = Scenario.from_arrays(
        travel_minutes=minutes,
        demand=demand,
        bases=range(7),
        home_bases=[0],
        calls_per_hour=1,
        scene_minutes=20,
    )
    busy = _coverage.busy_fraction(scenario, 3)

    def coverage(homes):
        return demand @ (1 - busy ** (minutes[list(homes)] <= 9).sum(axis=0))

    best = max(map(coverage, itertools.combinations_with_replacement(range(7), 3)))
    assert coverage(mexclp_homes(scenario, 3, [])) == pytest.approx(best)


def test_the_scenario_keeps_the_names_of_its_sites_and_where_it_is(log):
    result = log.load()
    labels, city = result.scenario.labels, result.scenario
    assert (labels.base_names, labels.hospital_names) == (result.base_names, result.hospital_names)
    degrees = log.stations.filter(regex="(?i)^lon").join(log.stations.filter(regex="(?i)^lat"))
    assert labels.to_km(degrees) == pytest.approx(city.travel.coordinates_km[city.bases], abs=1e-5)
