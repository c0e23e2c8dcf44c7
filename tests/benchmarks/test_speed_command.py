"""``ems-gym speed`` runs, and its yardstick is a true simulation. Nothing here is timed."""

import json

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import ems_gym
from ems_gym._cli import main
from ems_gym.benchmarks import evaluate
from ems_gym.benchmarks._speed.simpy_model import SimpyCity


def test_the_yardstick_simulates_what_the_kernel_does():
    city = ems_gym.load_scenario("mecklenburg-like")
    plain = ems_gym.Scenario.from_arrays(
        travel_minutes=city.travel.table(*[np.arange(city.num_locations)] * 2),
        demand=city.demand_shares.sum(axis=0),
        bases=city.bases,
        hospitals=city.hospitals,
        home_bases=city.home_bases,
        calls_per_hour=8,
        scene_minutes=stats.expon(scale=15),
        handover_minutes=stats.expon(scale=25),
        transport_probability=0.7,
        returning="unavailable",
    )
    responses = SimpyCity(plain).run(days=200)
    kernel = evaluate(plain, episodes=5, days=200)["mean_response_minutes"].mean()
    assert np.mean(responses) == pytest.approx(kernel, rel=0.02)


@pytest.mark.slow
def test_each_ratio_is_of_two_figures_of_the_run():
    done = CliRunner().invoke(main, ["speed", "--quick", "--json"])
    assert done.exit_code == 0, done.output
    found = {row["name"]: row for row in map(json.loads, done.stdout.splitlines())}
    compared = [row for row in found.values() if row["yardstick"] in ("SimPy", "CartPole")]
    assert len(compared) == 5
    for row in compared:
        assert row["ratio"] == pytest.approx(row["value"] / found[row["yardstick"]]["value"])
    assert {"gym.make, melbourne-like", "peak memory, 4,096 copies"} <= set(found)
