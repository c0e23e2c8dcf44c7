import pickle

import gymnasium as gym
import numpy as np
import pytest

from ems_gym import InputError, Policy, Scenario, load_scenario, make_policy
from ems_gym.benchmarks import evaluate
from tests.agents.states import OPTIONS, city_with

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")


def test_rollout_mends_a_bad_base_policy_and_leaves_an_optimal_one_alone():
    # Every call is at the last of five bases, and no other is in time.
    city = Scenario.from_arrays(
        travel_minutes=20 * (1 - np.eye(5)),
        demand=[0, 0, 0, 0, 1],
        bases=range(5),
        home_bases=[0],
        calls_per_hour=2,
        scene_minutes=1,
        returning="instant",
    )
    bad = evaluate(city, make_policy("rollout", city, base="static", samples=30), 1, 1)
    assert evaluate(city, "static", 1, 1)["late_fraction"][0] == 1
    assert bad["late_fraction"][0] < 0.1
    good = make_policy("rollout", city, base=Policy(city, [4]), samples=30)
    assert evaluate(city, good, 1, 1)["relocations"][0] == 0


@pytest.mark.parametrize("option", OPTIONS)
def test_rollout_runs_under_each_condition(option):
    city = city_with(option, 1)
    for action_set in ("joint", "move-up"):
        policy = make_policy("rollout", city, action_set=action_set, samples=2)
        ours, base = (evaluate(city, each, 1, 0.4) for each in (policy, "dmexclp"))
        assert ours["calls"][0] == base["calls"][0]


def test_rollout_grows_its_copies_when_a_queue_is_long():
    city = load_scenario("tiny").replace(calls_per_hour=100)
    policy = make_policy(
        "rollout", city, base="static", action_set="dispatch", samples=2, horizon_minutes=90
    )
    assert evaluate(city, policy, 1, 0.005)["calls"][0] > 0


def test_rollout_decides_alike_in_the_runner_and_an_environment_and_after_pickling():
    policy = make_policy("rollout", "tiny", samples=8)
    assert evaluate("tiny", policy, 4, 1, workers=2).equals(evaluate("tiny", policy, 4, 1))
    expected = evaluate("tiny", policy, 1, 2, seed=3)
    assert expected.equals(evaluate("tiny", pickle.loads(pickle.dumps(policy)), 1, 2, seed=3))
    env = gym.make("ems_gym:ems_gym/Redeploy-v0", scenario="tiny", days=2)
    env.reset(seed=3)
    cost, over = 0.0, False
    while not over:
        _, reward, ended, cut, _ = env.step(policy.act(env))
        cost, over = cost - reward, ended or cut
    assert cost == expected["cost"][0]


def test_changed_options_take_effect_and_are_checked():
    changed = make_policy("rollout", "tiny", samples=4)
    before = evaluate("tiny", changed, 1, 2)
    changed.objective, changed.base, changed.home_bases = "response-time", "static", [2, 2]
    made = make_policy(
        "rollout", "tiny", samples=4, objective="response-time", base=Policy("tiny", [2, 2])
    )
    assert evaluate("tiny", changed, 1, 2).equals(evaluate("tiny", made, 1, 2))
    assert not evaluate("tiny", changed, 1, 2).equals(before)
    with pytest.raises(InputError, match="samples"):
        changed.samples = 1
    env = gym.make("ems_gym:ems_gym/Dispatch-v0", scenario="tiny", default_policy=changed)
    with pytest.raises(InputError, match="cannot change"):
        changed.samples = 9
    env.close()
    assert changed.samples == 4


@pytest.mark.parametrize(
    "options",
    [
        {"samples": 1},
        {"sample": 3},
        {"horizon_minutes": 0},
        {"action_set": "all"},
        {"action_set": "dispatch"},  # which would drop DMEXCLP's redeployments
        {"objective": "x"},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", ".")):
        make_policy("rollout", "tiny", **options)
