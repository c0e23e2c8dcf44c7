"""Edmonton and Auckland, against figures computed independently from every raster point.

To print the errors that docs/jemss.md states, give a folder that holds JEMSS.jl (commit fb92cef)
under the name ``jemss``, in EMS_GYM_TEST_DATA, and run this file with ``pytest -s``. Trips from
cell to cell are compared with exact quickest paths at siren speed, for 400,000 pairs drawn by
demand. Their mean error is within 0.02 minutes of 0, and the 95th percentile of its size is 1.02
minutes in Auckland and 1.55 in Edmonton.

With other options, the same functions give these errors, for Auckland and then Edmonton:

- Coverage is off by 0.0043 and 0.0066 with cells of 1 km, by 0.0018 and 0.0061 with 0.5 km, and by
  0.0005 and 0.0009 with 0.15 km.
- A trip from cell to cell is off by a mean of 0.83 and 1.01 minutes with 300 hubs, and of 0.25 and
  0.33 with 2,400.
"""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import csgraph

from ems_gym import load_scenario
from ems_gym.benchmarks import best_coverage, replay, sample_calls
from ems_gym.importers import import_jemss
from ems_gym.importers._jemss import city as assembly
from ems_gym.importers._roads import network_travel

# fmt: off
CITIES = {
    "auckland": {
        "sizes": (16, 14, 4), "calls_per_day": 280, "delay_seconds": 50, "handover_minutes": 12,
        "priorities": [("high", 0.57, 8, True), ("medium", 0.245, 8, True),
                       ("low", 0.185, 20, False)],
        "first_snap": (53407, 0.16367), "first_trip_minutes": (9.6505, 13.7446),
        "snap_km": 0.1592, "response_minutes": 5.0157, "hospital_minutes": 15.1131,
        "coverage": [.23549, .36045, .44611, .51626, .58467, .65157, .69664, .73620, .77102,
                     .80574, .83646, .85591, .87300, .87709],
    },
    "edmonton": {
        "sizes": (16, 17, 5), "calls_per_day": 192, "delay_seconds": 40, "handover_minutes": 30.433,
        "priorities": [("high", 0.75, 8, True), ("low", 0.25, 12, False)],
        "first_snap": (26674, 0.03739), "first_trip_minutes": (18.1876, 26.2822),
        "snap_km": 0.2042, "response_minutes": 4.9731, "hospital_minutes": 10.5582,
        "coverage": [.19228, .33320, .44425, .53618, .62609, .69676, .76278, .80319, .82393,
                     .83719, .84088, .84421, .84691, .84741, .84779, .84785, .84786],
    },
}
# fmt: on


def enumerated_coverage(scenario):
    """Return the best covered share for 1, 2, ... stations, by trying every subset."""
    stations = len(scenario.bases)
    subsets, sizes = np.arange(2**stations), np.zeros(1, int)
    for _ in range(stations):
        sizes = np.concatenate([sizes, sizes + 1])
    covered = np.zeros(len(subsets))
    for priority, shares in zip(scenario.priorities, scenario.demand_shares, strict=True):
        drives = scenario.travel.table(scenario.bases, range(len(shares)), siren=priority.siren)
        in_time = (
            drives + scenario.dispatch_delay_minutes.mean_minutes <= priority.threshold_minutes
        )
        by_pattern = np.bincount(2 ** np.arange(stations) @ in_time, shares)
        for pattern in np.flatnonzero(by_pattern):
            covered += by_pattern[pattern] * (subsets & pattern > 0)
    return np.array([covered[sizes == size].max() for size in range(1, stations + 1)])


def hub_errors_minutes(scenario, roads):
    """Return the errors of siren trips between cells drawn by demand, against Dijkstra."""
    demand = scenario.demand_shares.sum(axis=0)
    draws = np.random.default_rng(0)
    origins, ends = (draws.choice(len(demand), count, p=demand) for count in (200, 2000))
    nodes, snap_km = roads.snap(scenario.travel.coordinates_km)
    paths = csgraph.dijkstra(roads.graph(0), indices=nodes[origins])[:, nodes[ends]]
    off_road = (snap_km[origins, None] + snap_km[ends]) * roads.off_road_minutes_per_km[0]
    return scenario.travel.table(origins, ends) - paths - off_road


@pytest.mark.parametrize("name", CITIES)
def test_city(name, reference_data, tmp_path, monkeypatch):
    expected, graphs = CITIES[name], []

    def keep_roads(roads, *rest):
        graphs.append(roads)
        return network_travel(roads, *rest)

    monkeypatch.setattr(assembly, "network_travel", keep_roads)
    result = import_jemss(
        reference_data / f"jemss/example/cities/{name}/1/reps/input/sim_config.xml"
    )
    file = tmp_path / f"{name}.ems"
    result.scenario.save(file)
    assert file.stat().st_size < 30e6
    scenario, (roads,) = load_scenario(file), graphs
    travel, demand = scenario.travel, scenario.demand_shares.sum(axis=0)
    everywhere = range(scenario.num_locations)

    assert [note.split()[0] for note in result.notes] == ["Redispatch", "Warm-up:"]
    sizes = (scenario.num_ambulances, len(scenario.bases), len(scenario.hospitals))
    assert sizes == expected["sizes"]
    assert scenario.calls_per_hour * 24 == pytest.approx(expected["calls_per_day"])
    priorities = [(p.name, p.share, p.threshold_minutes, p.siren) for p in scenario.priorities]
    assert priorities == expected["priorities"]
    assert scenario.dispatch_delay_minutes.mean_minutes == expected["delay_seconds"] / 60
    assert_allclose(scenario.handover_minutes.mean_minutes, expected["handover_minutes"], 1e-4)

    nodes, snap_km = roads.snap(travel.coordinates_km)
    assert_allclose((nodes[0] + 1, snap_km[0]), expected["first_snap"], rtol=0, atol=1e-5)
    trips = [travel.minutes(*scenario.bases[:2], siren=siren) for siren in (True, False)]
    assert_allclose(trips, expected["first_trip_minutes"], atol=1e-4)
    assert demand @ snap_km == pytest.approx(expected["snap_km"], abs=0.004)
    responses = travel.table(scenario.bases, everywhere).min(axis=0)
    assert demand @ responses == pytest.approx(expected["response_minutes"], abs=0.01)
    transports = travel.table(everywhere, scenario.hospitals, siren=False).min(axis=1)
    assert demand @ transports == pytest.approx(expected["hospital_minutes"], abs=0.02)

    coverage = enumerated_coverage(scenario)
    errors = hub_errors_minutes(scenario, roads)
    print(
        f"\n{name}: coverage error {abs(coverage - expected['coverage']).max():.4f}; "
        f"nearest station {demand @ responses:.4f}, hospital {demand @ transports:.4f}; "
        f"hub error: mean {errors.mean():+.2f}, mean absolute {abs(errors).mean():.2f}, "
        f"95th percentile {np.quantile(abs(errors), 0.95):.2f} minutes"
    )
    assert_allclose(coverage, expected["coverage"], rtol=0, atol=0.003)
    assert abs(errors.mean()) < 0.15
    assert abs(errors).mean() < 0.8

    fleet = np.minimum(np.arange(scenario.num_ambulances), len(coverage) - 1)
    best = best_coverage(scenario)
    assert_allclose(best, np.take(expected["coverage"], fleet), rtol=0, atol=0.003)
    assert_allclose(best, coverage[fleet], rtol=0, atol=1e-4)

    options = ["--episodes", "30", "--days", "14", "--bounds", "none", "--out", tmp_path / "bench"]
    subprocess.run([sys.executable, "-m", "ems_gym", "bench", file, *options], check=True)
    static = pd.read_csv(tmp_path / "bench" / "episodes.csv").query("policy == 'static'")
    assert len(static) == 30
    assert static.calls.mean() == pytest.approx(14 * expected["calls_per_day"], rel=0.02)
    if name == "edmonton":
        assert static.late_fraction.mean() == pytest.approx(0.3288, abs=0.012)  # JEMSS's own

    # A response from a base is the dispatch delay and a drive that was checked above.
    calls = sample_calls(scenario)
    log = replay(scenario, "static", calls)
    prompt = log[(log["origin"] == "base") & (log["dispatch_minute"] == log["ready_minute"])]
    assert len(prompt) > len(log) / 4
    homes = scenario.bases[scenario.home_bases]
    for number, (_, _, threshold, siren) in enumerate(expected["priorities"]):
        some = prompt[prompt["priority"] == number]
        drives = travel.table(homes, everywhere, siren=siren)[some["ambulance"], some["location"]]
        minutes = expected["delay_seconds"] / 60 + drives
        assert_allclose(some["response_minutes"], minutes, atol=1e-4)
        assert some["late"].tolist() == (minutes > threshold).tolist()
    assert static.late_fraction.iloc[0] == pytest.approx(log["late"].mean())
