"""A user's policy, in Python and compiled, wherever a shipped one works."""

import copy
import pickle
import runpy
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

from ems_gym import InputError, Policy, compiled, load_scenario, make_policy, scratch
from ems_gym.benchmarks import compare, evaluate, replay, sample_calls
from tests.support.cities import random_city
from tests.support.episodes import make_env, play

pytestmark = pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "own_policy.py"))
MINE = [EXAMPLE["MyDmexclp"], EXAMPLE["MyCompiledDmexclp"]]
TINY, COUNTY = load_scenario("tiny"), load_scenario("mecklenburg-like")


@pytest.mark.parametrize("kind", MINE)
def test_a_users_dmexclp_equals_ours_call_by_call(kind):
    for city in (COUNTY, random_city(2, "streets"), random_city(5, base_capacities=3)):
        calls = sample_calls(city, 2)
        assert replay(city, kind(city), calls).equals(replay(city, "dmexclp", calls))


@pytest.mark.parametrize("kind", MINE)
def test_it_works_in_environments_and_on_threads(kind):
    policy, expected = kind(COUNTY), evaluate(COUNTY, "dmexclp", 4, 1)
    assert evaluate(COUNTY, policy, 4, 1, workers=2).equals(expected)
    acting = play(make_env("Joint", COUNTY, days=1), policy.act, seed=0)
    behind = make_env("Dispatch", COUNTY, days=1, default_policy=policy)
    standing_in = play(behind, lambda env: env.unwrapped.view.default_action, seed=0)
    assert acting[-1].info["cost"] == standing_in[-1].info["cost"] == expected["cost"][0]
    batch = gym.make_vec("ems_gym/Redeploy-v0", 3, scenario=COUNTY)
    batch.reset(seed=0)
    for _ in range(20):
        actions = policy.act(batch)
        assert actions.tolist() == [policy.decide(view) for view in batch.unwrapped.views]
        assert np.array_equal(actions, make_policy("dmexclp", COUNTY).act(batch))
        batch.step(actions)


def test_it_is_compared_in_other_processes_under_its_own_name():
    @compiled
    def helper(policy, view):
        gains = policy.coverage.gains(view)
        return np.where(view.mask, gains, -1).argmax()

    class Local(MINE[0]):
        @compiled
        def decide(self, view):
            return helper(self, view)

    policies = ["dmexclp", MINE[0](TINY), Local(TINY)]
    episodes = compare(TINY, policies, episodes=2, days=3, workers=2, bound_sites=None).episodes
    costs = episodes.groupby("policy")["cost"].sum()
    assert dict(costs) == dict.fromkeys(["dmexclp", "MyDmexclp", "Local"], costs.max())


class Bases(NamedTuple):
    order: np.ndarray
    stride: int


class Rota(Policy):
    """Goes round the bases, from the first in each episode."""

    action_set = "joint"
    backwards = False

    def __init__(self, scenario):
        super().__init__(scenario)
        self.bases, self.turns = Bases(np.array([0, 2, 1]), 1), scratch(1, int)

    @compiled
    def next_base(self):
        self.turns[0] += self.bases.stride
        return self.bases.order[(-self.turns[0] if self.backwards else self.turns[0]) % 3]

    def decide(self, view):
        if view.decision in ("dispatch", "reallocate"):
            return view.default_action
        return view.redeploy_action(self.next_base())


class CompiledRota(Rota):
    decide = compiled(Rota.decide)


def bases_chosen(policy, env, steps=6):
    env.reset(seed=0)
    chosen = []
    for _ in range(steps):
        chosen.append(policy.act(env))
        env.step(chosen[-1])
    return np.transpose(chosen).tolist()


@pytest.mark.parametrize("kind", [Rota, CompiledRota])
def test_scratch_arrays_belong_to_one_copy_and_one_episode(kind):
    policy, batch = kind(TINY), gym.make_vec("ems_gym/Redeploy-v0", 2, scenario=TINY)
    for _ in range(2):
        assert bases_chosen(policy, batch, 4) == [[2, 1, 0, 2]] * 2
    together = evaluate(TINY, policy, 4, 2)
    assert together.equals(evaluate(TINY, pickle.loads(pickle.dumps(policy)), 4, 2, workers=2))
    assert together.equals(evaluate(TINY, Rota(TINY), 4, 2))


@pytest.mark.parametrize("kind", [Rota, CompiledRota])
def test_a_changed_attribute_takes_effect(kind):
    policy, env = kind(TINY), make_env("Redeploy", TINY)
    assert bases_chosen(policy, env, 3) == [2, 1, 0]
    policy.backwards = True
    assert bases_chosen(policy, env, 3) == [1, 2, 0]
    policy.bases.order[1] = 1
    assert bases_chosen(policy, env, 3) == [1, 1, 0]
    policy.home_bases = [1, 1]
    assert replay(TINY, policy, sample_calls(TINY, 1))["origin_location"][0] == TINY.bases[1]


def test_a_shipped_policys_options_take_effect_and_are_checked():
    policy = make_policy("dmexclp", COUNTY)
    before = evaluate(COUNTY, policy, 1, 2)
    policy.busy_fraction = 0.05
    after = evaluate(COUNTY, make_policy("dmexclp", COUNTY, busy_fraction=0.05), 1, 2)
    assert evaluate(COUNTY, policy, 1, 2).equals(after)
    assert not before.equals(after)
    with pytest.raises(InputError, match="busy_fraction"):
        policy.busy_fraction = 2
    lists = make_policy("preference-lists", TINY)
    with pytest.raises(InputError, match="unknown ambulance"):
        lists.lists = np.full((5, 2), 99)
    with pytest.raises(ValueError, match="read-only"):
        lists.lists[0] = 99


def test_a_change_that_would_not_reach_an_environment_is_refused():
    policy = make_policy("dmexclp", TINY)
    env = make_env("Dispatch", TINY, default_policy=policy)
    for name, value in {"busy_fraction": 0.1, "home_bases": [1, 1]}.items():
        with pytest.raises(InputError, match=f"{name} .* cannot change while an environment"):
            setattr(policy, name, value)
        setattr(copy.copy(policy), name, value)
    del env
    policy.busy_fraction = 0.1


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("home_bases", [0, 99], "unknown base"),
        ("home_bases", [0], "one per ambulance"),
        ("home_bases", np.array([0.5, 1]), "home_bases"),
        ("action_set", "redploy", "did you mean 'redeploy'"),
        ("scenario", COUNTY, "differs from"),
        ("compliance_table", [[0]], "compliance_table"),
    ],
)
def test_nothing_unchecked_reaches_the_kernel(name, value, message):
    with pytest.raises(InputError, match=message):
        setattr(Policy(TINY), name, value)
    with pytest.raises(ValueError, match="read-only"):
        pickle.loads(pickle.dumps(Policy(TINY, [1, 1]))).home_bases[0] = 99


def test_an_overridden_act_is_refused_by_the_simulator():
    class Acting(Policy):
        def act(self, env):
            return 1

    for run in (evaluate, lambda city, policy: make_env("Joint", city, default_policy=policy)):
        with pytest.raises(InputError, match=r"Acting overrides act.*decide\(view\)"):
            run(TINY, Acting(TINY))


def policy_with(decide, action_set="redeploy"):
    return type("Faulty", (Policy,), {"decide": decide, "action_set": action_set})(TINY)


@pytest.mark.parametrize("wrap", [lambda function: function, compiled])
@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: lambda self, view: view.ambulance(99).base, IndexError, "no ambulance"),
        (lambda: lambda self, view: self.home_bases[view.num_bases], IndexError, "out of bounds"),
        (lambda: lambda self, view: 7, RuntimeError, r"7, in a redeploy .* allows \[0, 1, 2\]"),
        (lambda: lambda self, view: view.call.priority, LookupError, "has a call"),
    ],
)
def test_a_fault_in_decide_is_named(wrap, make, error, message):
    with pytest.raises(error, match=message):
        evaluate(TINY, policy_with(wrap(make())), 1, 1)


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (policy_with(lambda self, view: None), "whole number, not None"),
        (policy_with(lambda self, view: 0, "static"), "would never be asked"),
        (policy_with(compiled(lambda self, view: view.decision == "redploy")), "'redploy' is not"),
        (policy_with(compiled(lambda self, view: self.nothing)), "can read these of self: .*home"),
        (policy_with(compiled(lambda self, view: view._known.state.key)), "cannot be compiled"),
    ],
)
def test_a_policy_that_cannot_work_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(TINY, policy, 1, 1)


@pytest.mark.parametrize(
    "name",
    ["random", "coverage-dispatch", "dmexclp-pilot", "penalty-heuristic", "compliance-table"],
)
def test_shipped_policies_decide_the_same_in_python(name):
    city = random_city(7, "streets", calls_per_hour=3.0)
    shipped, calls = make_policy(name, city), sample_calls(city, 1)
    in_python = copy.copy(shipped)
    in_python.decide = shipped.__class__.decide.__get__(in_python)
    assert replay(city, in_python, calls).equals(replay(city, shipped, calls))


@pytest.mark.parametrize(
    ("name", "city", "days"),
    [("best", "tiny", 1), ("adp", "mecklenburg-like", 0.02), ("optimal-joint", "markov-town", 1)],
)
def test_shipped_agents_decide_the_same_in_python(name, city, days):
    shipped, calls = make_policy(name, city), sample_calls(city, days)
    in_python = copy.copy(shipped)
    in_python.decide = shipped.__class__.decide.__get__(in_python)
    assert len(calls)
    assert replay(city, in_python, calls).equals(replay(city, shipped, calls))
