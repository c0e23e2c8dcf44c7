"""The agent for any city: the shipped weights, and its training."""

import shlex
import subprocess
import sys

import numpy as np
import pytest

from ems_gym import InputError, Policy, Priority, Scenario, load_scenario, make_policy
from ems_gym.agents import load_policy, train
from ems_gym.agents._training import file_format
from ems_gym.agents._training.saved import SHIPPED
from ems_gym.benchmarks import evaluate
from ems_gym.benchmarks._statistics import estimate
from ems_gym.episodes import simulate
from ems_gym.scenarios import generate_scenario, generated_seeds
from tests.support import showcases
from tests.support.cities import numbered_city, point_city

ACTION_SETS = ("redeploy", "joint", "move-up", "dispatch-move-up")
BRIEF = {
    "generations": 1,
    "population": 4,
    "rounds": 1,
    "tasks": 2,
    "generation_calls": 100,
    "round_calls": 500,
    "validation_calls": 100,
    "validation_tasks": 1,
}


def costs(city, policy, episodes=10, **options):
    return evaluate(city, policy, episodes, relocation_cost=0.02, **options)["cost"]


def saves(ours, theirs):
    gain = estimate(theirs - ours)
    return gain.mean > gain.half_width


@pytest.mark.parametrize("seed", generated_seeds("validation")[:2])
def test_it_beats_dmexclp_on_unseen_cities_and_gains_from_more_decisions(seed):
    city = generate_scenario(seed, ambulances=(8, 16))
    own = {name: costs(city, "general", 20, action_set=name) for name in ACTION_SETS}
    assert saves(own["redeploy"], costs(city, "dmexclp", 20))
    assert saves(own["joint"], own["redeploy"])
    assert saves(own["move-up"], own["redeploy"])
    assert saves(own["dispatch-move-up"], own["move-up"])


def test_it_moves_less_as_moves_cost_more():
    city = load_scenario("mecklenburg")
    policies = [make_policy("general", city, relocation_cost=cost) for cost in (0, 0.02, 0.2, 100)]
    moves = [evaluate(city, policy, 2)["relocations"].sum() for policy in policies]
    assert moves == sorted(moves, reverse=True)
    assert moves[-1] == 0


def test_it_moves_an_ambulance_to_the_town_that_has_the_calls():
    towns = Scenario.from_arrays(
        travel_minutes=[[1, 20], [20, 1]],
        demand=[1, 99],
        bases=[0, 1],
        hospitals=[1],
        home_bases=[0],
        calls_per_hour=0.1,
        scene_minutes=10,
        priorities=[Priority("all", threshold_minutes=8)],
    )
    assert evaluate(towns, "static", 5)["late_fraction"].mean() > 0.9
    policy = make_policy("general", towns)
    assert policy.home_bases.tolist() == [1]
    policy.home_bases = towns.home_bases
    assert evaluate(towns, policy, 5)["late_fraction"].mean() < 0.1


@pytest.mark.parametrize(
    "make",
    [showcases.staged, showcases.tiered, showcases.paved, lambda: point_city(2, 1.0, 30)]
    + [lambda number=number: numbered_city(number) for number in range(9)],
)
def test_it_serves_the_calls_of_odd_scenarios(make):
    city = make()
    calls = evaluate(city, "static", 1, days=3)["calls"]
    for action_set in ("joint", "dispatch-move-up"):
        runs = evaluate(city, "general", 1, days=3, action_set=action_set)
        assert runs["calls"].equals(calls)
        assert np.isfinite(runs["cost"]).all()


def test_best_falls_back_on_it():
    city = load_scenario("mecklenburg-like").replace(calls_per_hour=9)
    for name, action_set in (("best", "joint"), ("best-redeploy", "redeploy")):
        general = make_policy("general", city, action_set=action_set, weighted=False)
        assert evaluate(city, name, 2).equals(evaluate(city, general, 2))


def test_the_shipped_weights_come_from_generated_cities_alone():
    saved = file_format.read(SHIPPED / "general.policy", file_format.POLICY, arrays=False)
    assert (saved["settings"]["cities"], saved["settings"]["start"]) == ("generated", "scratch")
    assert shlex.split(saved["command"])[:3] == ["ems-gym", "train", "general"]


def test_it_needs_no_torch():
    code = (
        "import sys, ems_gym; sys.modules['torch'] = None; ems_gym.make_policy('general', 'tiny')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"action_set": "tiered-dispatch"}, "action set of 'general'"),
        ({"relocation_cost": -1}, "relocation_cost"),
        ({"weighted": "yes"}, "weighted"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        make_policy("general", "tiny", **options)


def test_a_file_from_generated_cities_fits_any_and_one_from_a_scenario_only_that(tmp_path):
    anywhere, own = tmp_path / "anywhere.policy", tmp_path / "own.policy"
    train("general", "tiny", out=anywhere, cities="generated", **BRIEF)
    assert load_policy(anywhere, "mecklenburg").transferred_from is None
    train("general", "tiny", out=own, start=anywhere, **BRIEF)
    with pytest.raises(InputError, match="transfer=True"):
        load_policy(own, "mecklenburg")
    assert load_policy(own, "mecklenburg", transfer=True).transferred_from == "tiny"


def test_it_starts_only_from_a_file_of_its_own():
    with pytest.raises(InputError, match="holds the agent 'search'"):
        train("general", "tiny", start=SHIPPED / "search-tiny-joint.policy")


@pytest.mark.parametrize("action_set", ["joint", "dispatch-move-up"])
@pytest.mark.parametrize("returning", ["en-route", "unavailable"])
def test_it_decides_alike_in_python_and_compiled(action_set, returning):
    city = generate_scenario(3, ambulances=9).replace(returning=returning)
    agent = make_policy("general", city, action_set=action_set, relocation_cost=0.02)

    class Interpreted(Policy):
        def decide(self, view):
            return agent.decide(view)

    plain = Interpreted(city, agent.home_bases)
    plain.action_set = action_set
    runs = [simulate(policy, days=0.5) for policy in (agent, plain)]
    assert runs[0]["relocations"] > 0
    np.testing.assert_equal(*runs)


@pytest.mark.slow
def test_it_costs_less_than_the_tuned_heuristic_on_unseen_cities():
    for seed in generated_seeds("validation")[40:44]:
        city = generate_scenario(seed, ambulances=(8, 30))
        assert saves(costs(city, "general", 60), costs(city, "move-up-tuned", 60))


def test_a_few_rounds_of_learning_improve_on_the_first_guess(tmp_path):
    city, out = generate_scenario(0, ambulances=8), tmp_path / "a.policy"
    stages = {"generations": 0, "rounds": 3, "tasks": 3, "validation_tasks": 6}
    train("general", city, out=out, start="scratch", **stages)
    found = file_format.read(out, file_format.POLICY)["parameters"]["validation_objectives"]
    assert found["network"] < 0.99 * found["start"]
