"""Users' features, compiled and in Python, in every kind of environment and copy."""

import copy
import pickle
import runpy
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import ems_gym
from ems_gym import Feature, InputError, load_scenario
from ems_gym.envs import AmbulanceEnv, AmbulanceVectorEnv
from ems_gym.features import ActionRows, BaseRows
from ems_gym.live import export_state
from tests.envs.registry import episode, finish, flooded_city, same

TINY = load_scenario("tiny")


class Visits(Feature):
    """How often it has seen each base empty, and the time. It fails after `last_minute`."""

    shape, low = ("bases", 2), 0
    last_minute = np.inf

    def __init__(self, scenario):
        super().__init__(scenario)
        self.empty = ems_gym.scratch(len(self.scenario.bases), int)

    def observe(self, view, out):
        for base in range(view.num_bases + (view.minute > self.last_minute)):
            self.empty[base] += view.assigned_counts[base] == 0
            out[base, 0] += self.empty[base]
            out[base, 1] = view.minute


class CompiledVisits(Visits):
    observe = ems_gym.compiled(Visits.observe)


either = pytest.mark.parametrize("kind", [Visits, CompiledVisits])


def make(kind, **options):
    return AmbulanceEnv(TINY, days=1, features=["clock", kind, "base_idle"], **options)


@either
def test_it_is_given_each_view_and_keeps_its_scratch_for_one_episode(kind):
    env = make(kind)
    assert list(env.observation_slices.values()) == [slice(0, 4), slice(4, 10), slice(10, 13)]
    assert env.observation_space.high.tolist() == [1] * 4 + [np.inf] * 6 + [1] * 3
    for seed in range(2):
        seen, empty, over = env.reset(seed=seed)[0], 0, False
        while True:
            empty += env.view.assigned_counts == 0
            assert seen[4:10:2].tolist() == empty.tolist()
            assert (seen[5:10:2] == np.float32(env.minute)).all()
            if over:
                break
            seen, _, _, over, _ = env.step(1)
        assert empty.sum() > 10


@pytest.mark.filterwarnings("ignore::ems_gym.OverloadWarning")
@either
@pytest.mark.parametrize("city", [TINY, flooded_city()])
def test_copies_on_threads_give_what_single_environments_do(kind, city):
    options = {"action_set": "joint", "days": 0.1, "features": [kind, "queue_length"]}
    envs = AmbulanceVectorEnv(64, city, autoreset_mode="SameStep", threads=2, **options)
    singles = {index: AmbulanceEnv(city, **options) for index in (0, 63)}
    envs.reset(seed=5)
    for index, env in singles.items():
        env.reset(seed=5 + index)
    for _ in range(25):
        seen, _, _, _, info = envs.step(np.zeros(64, int))
        for index, env in singles.items():
            expected, _, _, over, _ = env.step(0)
            if over:
                assert same(info["final_obs"][index], expected)
                expected = env.reset()[0]
            assert same(seen[index], expected)


@either
def test_pickles_deep_copies_and_clones_take_the_scratch_along(kind):
    env = make(kind)
    env.reset(seed=0)
    for _ in range(5):
        counts = env.step(1)[0][4:10:2]
    twins = [copy.deepcopy(env), pickle.loads(cloudpickle.dumps(env))]
    clone, batch = env.clone(seed=1), env.clone_batch(2, seed=1)
    seen = clone.step(1)[0]
    assert counts.sum() > 5
    assert same(seen[4:10:2], counts + (clone.view.assigned_counts == 0))
    assert same(batch.step(np.ones(2, int))[0][0], seen)
    rest = finish(env)
    assert all(same(finish(twin), rest) for twin in twins)


@either
def test_its_errors_arrive_with_their_cause_and_a_reset_recovers(kind):
    feature = kind(TINY)
    feature.last_minute = 600.0
    env, envs = make(feature), AmbulanceVectorEnv(3, TINY, features=[feature])
    for _ in range(2):
        with pytest.raises(IndexError, match="index 3 is out of bounds"):
            episode(env, 0)
    envs.reset(seed=0)
    with pytest.raises(IndexError):
        [envs.step(np.ones(3, int)) for _ in range(100)]

    feature = kind(TINY)
    feature.last_minute, feature.high = 1e9, 30
    with pytest.raises(InputError, match=r"Visits' wrote .* to out\[0, 1\] at minute .* high 30"):
        episode(make(feature), 0)


def test_a_change_takes_effect_or_is_refused():
    plain, fast = Visits(TINY), CompiledVisits(TINY)
    envs = [make(plain), make(fast)]
    for feature, name in ((fast, "last_minute"), (plain, "shape"), (plain, "empty")):
        with pytest.raises(InputError, match="cannot change while an environment"):
            setattr(feature, name, 1)
    plain.last_minute = -1
    with pytest.raises(IndexError):
        envs[0].reset(seed=0)
    envs.clear()
    fast.last_minute = 5.0


def declared(**members):
    return type("Mine", (Feature,), {"observe": lambda self, view, out: None} | members)


@pytest.mark.parametrize(
    ("features", "message"),
    [
        (["base_gian"], "did you mean 'base_gain'"),
        (["pace"], "needs a decision or an operating condition"),
        (["default", "clock"], "two features are called 'clock'"),
        ([], "at least one value"),
        ([3], "not a name, an ems_gym.Feature"),
        ([lambda: None], "from a scenario alone"),
        ([Feature], "must have a method observe"),
        ([BaseRows("mecklenburg-like")], "was made for"),
        ([ActionRows(TINY, "joint")], "action_set='redeploy'"),
        ([declared(shape=("base",))], "did you mean 'bases'"),
        ([declared(shape=(1, 1, 1, 1))], "1 to 3 lengths"),
        ([declared(shape=(0,))], "at least 1"),
        ([declared(shape=(10**5, 10**5))], "too many values"),
        ([declared(low=1, high=1)], "two rising numbers"),
        ([declared(name="map")], "another name"),
        ([declared(name="a.b")], "only letters"),
        ([declared(__init__=lambda self, scenario: None)], r"super\(\).__init__"),
        ([declared(observe=lambda self, view, out: [1.0])], "return nothing"),
        ([declared(observe=lambda self, view, out: out.fill(np.nan))], "wrote nan"),
        ([declared(observe=ems_gym.compiled(lambda self, view, out: view.now))], "be compiled"),
    ],
)
def test_what_is_wrong_is_named(features, message):
    with pytest.raises(InputError, match=message):
        AmbulanceEnv(TINY, features=features).reset(seed=0)


def test_the_example():
    example = Path(__file__).parents[2] / "examples" / "own_feature.py"
    names = runpy.run_path(str(example), run_name="__main__")
    envs = names["envs"].unwrapped
    soon = names["observations"][:, envs.observation_slices["NextArrival"]]
    assert same(soon == 0, np.array([view.idle_counts > 0 for view in envs.views]))


def test_its_scratch_starts_afresh_from_a_live_state():
    env = make(Visits)
    first, state = env.reset(seed=0)[0], export_state(env.view)
    env.step(1)
    assert same(env.reset(options={"state": state})[0], first)
