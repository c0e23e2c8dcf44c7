"""Reward terms, against the logs of calls and moves."""

import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ems_gym
from ems_gym import InputError, RewardTerm, load_scenario
from ems_gym.envs import AmbulanceEnv, AmbulanceVectorEnv
from ems_gym.rewards import CrewWorkload, DistrictEquity
from tests.envs.registry import episode, eventful_city, finish, same, tiered_city

COUNTY, TINY = load_scenario("mecklenburg-like"), load_scenario("tiny")
CASES = [
    (COUNTY, "relocate"),
    (eventful_city(), "joint"),
    (tiered_city(), "tiered-dispatch"),
    (TINY.replace(overflow="lose", calls_per_hour=4, lost_call_minutes=45), "move-up"),
]


class Recorder(RewardTerm):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.calls, self.moves = [], []

    def call_reward(self, call):
        self.calls.append(call)
        return -call.response_minutes

    def move_reward(self, move):
        self.moves.append(move)
        return 2


class PlainWorkload(CrewWorkload):
    """A shipped term's own code, run in Python."""

    name = "crew_workload"

    def call_reward(self, call):
        return super().call_reward(call)

    def move_reward(self, move):
        return super().move_reward(move)


def logged(city, action_set, terms):
    env = AmbulanceEnv(city, action_set=action_set, days=1, log_calls=True, reward_terms=terms)
    simulation = env._copies.simulation
    simulation.start_move_log()
    steps = episode(env, 2)[1:]
    return steps, pd.DataFrame(simulation.run.log), pd.DataFrame(simulation.logged_moves())


@pytest.mark.parametrize(("city", "action_set"), CASES)
def test_a_term_sees_each_call_and_move_and_changes_only_the_reward(city, action_set):
    term = Recorder(city)
    steps, calls, moves = logged(city, action_set, [term])
    seen = pd.DataFrame(term.calls).sort_values("minute")
    assert calls["lost"].any() == (city.overflow == "lose")
    calls.loc[calls["lost"], "response_minutes"] = city.lost_call_minutes
    for name in seen:
        assert seen[name].tolist() == calls[name.removeprefix("is_")].tolist(), name
    trips = pd.DataFrame(term.moves)
    assert trips.pop("drive_minutes").tolist() == pytest.approx(
        moves["due_minute"] - moves["minute"]
    )
    for name in trips:
        assert trips[name].tolist() == moves[name.removeprefix("is_")].tolist(), name

    info, plain = steps[-1][4], logged(city, action_set, [])[0]
    total = 2 * len(moves) - calls["response_minutes"].sum()
    assert sum(step[1] for step in steps) == pytest.approx(total - info["cost"])
    assert info.pop("Recorder_reward") == pytest.approx(total)
    assert same([step[::4] for step in steps], [step[::4] for step in plain])


@pytest.mark.parametrize(("city", "action_set"), CASES)
def test_the_shipped_terms_give_what_the_logs_do(city, action_set):
    districts = np.arange(city.num_locations) % 3
    terms = [DistrictEquity(city, districts, 2), CrewWorkload(city, 3, 8, 0.5, weight=0.5)]
    steps, calls, moves = logged(city, action_set, terms)
    late = calls.groupby(districts[calls["location"]])["late"]
    excess = (late.sum() - late.size() * calls["late"].mean()).abs().sum() / 2
    arrivals = calls["minute"] + calls["response_minutes"]
    parts = [(calls[crew], arrivals, 1.0) for crew in ("ambulance", "backup")]
    parts += [(moves["ambulance"], moves["minute"], 0.5 * moves["relocation"])]
    jobs = pd.concat(pd.DataFrame({"crew": c, "spell": m // 480, "jobs": j}) for c, m, j in parts)
    by_spell = jobs[jobs["crew"] >= 0].groupby(["crew", "spell"])["jobs"].sum()
    beyond, by_crew = (by_spell - 3).clip(lower=0).sum(), by_spell.groupby("crew").sum()
    expected = {
        "excess_late_calls": excess,
        "district_equity_reward": -2 * excess,
        "worst_district_late_fraction": late.mean().max(),
        "best_district_late_fraction": late.mean().min(),
        "excess_jobs": beyond,
        "crew_workload_reward": -0.5 * beyond,
        "most_spell_jobs": by_spell.max(),
        "busiest_crew_ratio": by_crew.max() * city.num_ambulances / by_crew.sum(),
    }
    assert min(excess, beyond) > 0
    assert {name: steps[-1][4][name] for name in expected} == pytest.approx(expected)


def test_the_default_districts_share_the_demand():
    shares = np.bincount(DistrictEquity(COUNTY).districts, COUNTY.demand_shares.sum(axis=0))
    assert shares == pytest.approx([0.25] * 4, abs=0.06)


@pytest.mark.parametrize("kind", [CrewWorkload, PlainWorkload])
def test_vector_copies_pickles_and_clones_keep_their_own_counts(kind):
    options = {"days": 0.5, "reward_terms": [kind(TINY, limit_jobs=1), "district_equity"]}
    envs = AmbulanceVectorEnv(64, TINY, autoreset_mode="SameStep", threads=2, **options)
    env, ends = AmbulanceEnv(TINY, **options), 0
    envs.reset(seed=0)
    env.reset(seed=63)
    while ends < 2:
        _, rewards, _, _, infos = envs.step(np.ones(64, int))
        _, reward, _, over, info = env.step(1)
        assert rewards[63] == reward
        if over:
            assert same({name: infos["final_info"][name][63] for name in info}, info)
            ends += bool(env.reset())
    paid = sum(env.step(1)[1] for _ in range(4))
    twins = copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    stopped = finish(env.clone(seed=1, minutes=0))[-1][4]
    assert paid < 0 < stopped["excess_jobs"]
    assert stopped["crew_workload_reward"] > -stopped["excess_jobs"]
    rest = finish(env)
    assert all(same(finish(twin), rest) for twin in twins)


class Fragile(RewardTerm):
    limit_minute = 600.0

    def call_reward(self, call):
        return 1 / (call.minute < self.limit_minute)

    def move_reward(self, move):
        return np.inf if self.limit_minute == np.inf else 0.0


class CompiledFragile(Fragile):
    call_reward, move_reward = map(ems_gym.compiled, (Fragile.call_reward, Fragile.move_reward))


@pytest.mark.parametrize("kind", [Fragile, CompiledFragile])
def test_its_errors_arrive_with_their_cause(kind):
    envs = AmbulanceVectorEnv(3, TINY, reward_terms=[kind])
    for _ in range(2):
        envs.reset(seed=0)
        with pytest.raises(ZeroDivisionError):
            [envs.step(np.ones(3, int)) for _ in range(100)]
    term = kind(TINY)
    term.limit_minute = np.inf
    with pytest.raises(InputError, match=r"move_reward of '\w*Fragile' must return a finite"):
        episode(AmbulanceEnv(TINY, reward_terms=[term]), 0)


def declared(**members):
    return type("Mine", (RewardTerm,), {"call_reward": lambda self, call: 0} | members)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        (["equity"], "choose from district_equity, crew_workload"),
        ([RewardTerm], "must have call_reward or move_reward"),
        (["crew_workload", CrewWorkload], "two terms"),
        ([DistrictEquity(COUNTY)], "was made for"),
        ([lambda scenario: DistrictEquity(scenario, [0, 1])], "one per location"),
        ([lambda scenario: CrewWorkload(scenario, spell_hours=0)], "spell_hours"),
        ([declared(call_reward=lambda self, call: None)], "returned None"),
        ([declared(metrics=lambda self: {"cost": 1})], "cannot report a metric called 'cost'"),
        ([declared(metrics=lambda self: {"many": [1, 2]})], "one number"),
        ([declared(metrics=lambda self: 1)], "a dictionary"),
    ],
)
def test_what_is_wrong_is_named(terms, message):
    with pytest.raises(InputError, match=message):
        episode(AmbulanceEnv(TINY, days=0.5, reward_terms=terms), 0)


def test_the_example():
    example = Path(__file__).parents[2] / "examples" / "own_reward.py"
    names = runpy.run_path(str(example), run_name="__main__")
    first = int(names["info"]["_cost"].argmax())
    env, policy = AmbulanceEnv(days=2, log_calls=True), names["policy"]
    episode(env, first, lambda masks, rng: policy.act(env))
    beyond = (env.call_log()["response_minutes"] - 20).clip(lower=0)
    assert names["info"]["long_waits"][first] == (beyond > 0).sum() > 0
    assert names["info"]["LongWaitsAndDriving_reward"][first] == pytest.approx(-0.1 * beyond.sum())
