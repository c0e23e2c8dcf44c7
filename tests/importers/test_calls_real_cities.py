"""The published logs of San Francisco and Seattle, and the published places of other cities."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from ems_gym.benchmarks import evaluate
from ems_gym.importers import import_calls


def assert_it_runs(scenario):
    assert evaluate(scenario, episodes=2, days=7).calls.mean() == pytest.approx(
        168 * scenario.calls_per_hour, rel=0.1
    )
    env = gym.make("ems_gym/Redeploy-v0", scenario=scenario.replace(call_source="test"))
    info = env.reset(seed=0)[1]
    assert env.step(int(info["action_mask"].argmax()))[0] in env.observation_space


def test_san_francisco(reference_data):
    names = ("calls_2020-04.csv", "fire_stations.geojson", "health_care_facilities.csv")
    files = (reference_data / "san_francisco" / name for name in names)
    result = import_calls(*files, 28, where={"Call Type": "Medical Incident"})
    scenario = result.scenario
    assert (result.calls, sum(result.counts.values())) == (4227, 10_410)
    assert scenario.calls_per_hour == pytest.approx(4227 / (14 * 24))
    assert (len(scenario.bases), len(scenario.hospitals)) == (42, 13)
    assert [priority.name for priority in scenario.priorities] == ["3", "2"]
    assert np.ptp(scenario.travel.coordinates_km, axis=0).max() < 16
    # The figures that docs/call-logs.md states.
    assert result.check().loc["mean_response_minutes"].tolist() == pytest.approx(
        [11.2, 8.5], abs=0.2
    )
    assert_it_runs(scenario)


def test_seattle(reference_data):
    names = ("calls_2017q2.csv", "fire_stations.csv", "hospitals.csv")
    result = import_calls(
        *(reference_data / "seattle" / n for n in names), 14, where="Type=Aid Response"
    )
    scenario = result.scenario
    assert result.counts == {"used": 14_347, "filtered": 11_363, "duplicate": 14, "rejected": 0}
    assert scenario.calls_per_hour == pytest.approx(14_347 / (91 * 24))
    # The times are local, though marked as UTC.
    assert scenario.time_profile.reshape(7, 24).sum(axis=0).argmin() in (3, 4, 5)
    assert_it_runs(scenario)


def calls_in(column, codes):
    received = pd.date_range("2024-06-10", periods=len(codes), freq="1001s")
    return pd.DataFrame({"received": received, column: codes})


def test_utrechts_postcodes_and_matrix(reference_data):
    folder = reference_data / "utrecht"
    matrix = pd.read_csv(folder / "siren_driving_matrix_2022.csv", index_col=0)
    result = import_calls(
        calls_in("postcode", matrix.index),
        folder / "RAVU_base_locations_Utrecht_2021.csv",
        folder / "Hospital_Postal_Codes_Utrecht_2021.csv",
        20,
        zones=folder / "nodes_Utrecht_2021.csv",
        matrix=folder / "siren_driving_matrix_2022.csv",
        crs="EPSG:28992",
    )
    scenario = result.scenario
    assert (result.calls, len(scenario.bases), len(scenario.hospitals)) == (231, 21, 5)
    assert matrix.index[scenario.bases].astype(str).tolist() == list(result.base_names)
    assert scenario.travel.siren_minutes == pytest.approx(matrix.values)


def test_mecklenburgs_neighbourhoods(reference_data):
    folder = reference_data / "mecklenburg"
    result = import_calls(
        calls_in("neighborhood", np.resize([2, 3, 4, 5], 200)),
        folder / "fire_stations.geojson",
        folder / "hospitals.geojson",
        20,
        zones=folder / "neighborhood_profile_areas.geojson",
        max_km=60,
    )
    assert (result.calls, len(result.base_names), len(result.hospital_names)) == (200, 60, 7)
    assert np.count_nonzero(result.scenario.demand_shares[0]) == 4
