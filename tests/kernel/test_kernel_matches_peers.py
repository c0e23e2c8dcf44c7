"""Real cities against what JEMSS and ELASPY make of them, with their own unchanged code."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

from ems_gym import load_scenario, make_policy
from ems_gym.benchmarks import evaluate, replay
from ems_gym.importers._jemss.area import Area
from ems_gym.importers._jemss.config import SimConfig

pytestmark = pytest.mark.usefixtures("real_cities")

# By policy and redispatch: percent late and mean minutes, over 200,000 calls each.
JEMSS = {
    ("static", False): (32.88, 8.07),
    ("static", True): (32.67, 8.26),
    ("dmexclp", False): (30.69, 7.85),
    ("dmexclp", True): (30.55, 8.01),
}


def test_edmonton_agrees_with_the_long_runs_of_jemss():
    ours = {}
    for name, redispatch in JEMSS:
        city = load_scenario("edmonton").replace(redirects=[("low", "high")] * redispatch)
        policy = make_policy(name, city, **{"busy_fraction": 0.4022} if name == "dmexclp" else {})
        run = evaluate(city, policy, episodes=1, days=1040).iloc[0]
        ours[name, redispatch] = np.array([100 * run.late_fraction, run.mean_response_minutes])
        print(name, redispatch, ours[name, redispatch].round(2))
    for case, expected in JEMSS.items():
        assert (abs(ours[case] - expected) < (0.7, 0.1)).all(), case
    for redispatch in (False, True):
        gain = [
            runs["static", redispatch][0] - runs["dmexclp", redispatch][0] for runs in (ours, JEMSS)
        ]
        assert gain[0] == pytest.approx(gain[1], abs=0.5)
    for name in ("static", "dmexclp"):
        assert np.sign(ours[name, True] - ours[name, False]).tolist() == [-1, 1]


def test_edmonton_agrees_with_jemss_call_by_call(reference_data):
    city = load_scenario("edmonton")
    calls = pd.read_csv(reference_data / "peers" / "jemss_edmonton_blocks.csv")
    root = reference_data / "jemss"
    config = SimConfig(root / "example/cities/edmonton/1/reps/input/sim_config.xml", root)
    km = Area.from_table(config.tables("map").get("map")).to_km(calls[["x", "y"]].to_numpy())
    calls["location"] = KDTree(city.travel.coordinates_km).query(km)[1]
    calls["priority"] = calls["priority"].map({1: "high", 3: "low"})
    log = replay(city, "static", calls.drop(columns="hospital"))
    error = (log["response_minutes"] - calls["static_response"]).abs()
    from_road = calls["static_origin"] == "r"
    print(error.groupby(calls["static_origin"]).agg(["size", "max"]), (error > 0.1).sum())
    assert from_road.sum() > 300
    assert log["ambulance"].tolist() == calls["static_ambulance"].tolist()
    assert (log["origin"] == "road").tolist() == from_road.tolist()
    # A trip from one scene straight to the next is timed through hubs.
    assert error[log["origin"] != "scene"].max() < 0.1
    assert error[from_road].quantile(0.9) < 0.001


def test_utrecht_agrees_with_elaspy_on_its_calls(reference_data):
    nodes = pd.read_csv(reference_data / "utrecht" / "nodes_Utrecht_2021.csv", encoding="utf-8-sig")
    calls = pd.read_csv(reference_data / "peers" / "elaspy_utrecht.csv")
    calls["location"] = pd.Index(nodes["postal code"]).get_indexer(calls["postcode"])
    log = pd.concat(replay("utrecht", "static", run) for _, run in calls.groupby("run"))
    print(log["late"].mean(), log["response_minutes"].mean())
    assert log["late"].mean() == pytest.approx((calls["response"] > 12).mean(), abs=0.005)
    assert log["response_minutes"].mean() == pytest.approx(calls["response"].mean(), abs=0.1)
