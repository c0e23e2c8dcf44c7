"""An agent is scored on the features and through the wrappers that it was trained with."""

import functools

import gymnasium as gym
import numba
import numpy as np
import pandas as pd
import pytest
from gymnasium import wrappers

from ems_gym import Feature, InputError, load_scenario
from ems_gym.adapters import DictObservation, MaskObservation
from ems_gym.benchmarks import Agent, evaluate, replay

SHORT = {"episodes": 3, "days": 2, "seed": 5}
REDEPLOY, BRIEF = "ems_gym/Redeploy-v0", {"scenario": "tiny", "days": 2}


class Assigned(Feature):
    shape = ("bases",)

    def observe(self, view, out):
        out[:] = view.assigned_counts


def by_hand(env, act):
    costs = []
    for episode in range(SHORT["episodes"]):
        observation, over = env.reset(seed=None if episode else SHORT["seed"])[0], False
        while not over:
            observation, _, _, over, info = env.step(act(observation))
        costs.append(info["cost"])
    return costs


def costs(agent, **options):
    return evaluate("tiny", agent, **SHORT | options)["cost"].tolist()


def emptiest(observation, mask):
    return observation.argmin()


def test_own_features_in_python_compiled_and_on_workers():
    expected = by_hand(gym.make(REDEPLOY, features=[Assigned], **BRIEF), np.argmin)
    assert expected != costs("static")
    for act, workers in ((emptiest, 1), (numba.njit(emptiest), 1), (emptiest, 2)):
        assert costs(Agent(act, features=[Assigned]), workers=workers) == expected


def test_wrappers_change_what_it_sees_and_does_but_not_the_score():
    stack = [
        functools.partial(wrappers.FrameStackObservation, stack_size=2),
        lambda env: wrappers.TransformAction(env, lambda action: 2 - action, None),
        lambda env: wrappers.TransformReward(env, lambda reward: 0.0),
        wrappers.Autoreset,
    ]
    env = gym.make(REDEPLOY, features=["base_gain"], **BRIEF)
    env = functools.reduce(lambda inner, wrapper: wrapper(inner), stack[:3], env)
    agent = Agent(lambda seen: seen[0].argmax(), features=["base_gain"], wrappers=stack)
    assert costs(agent) == by_hand(env, lambda seen: seen[0].argmax())


def test_masked_actions_replays_and_empty_episodes_under_a_wrapper():
    plain, wrapped = (Agent(lambda seen: 0, "dispatch", wrappers=w) for w in ([], DictObservation))
    quiet = load_scenario("tiny").replace(calls_per_hour=1e-6)
    for city in (quiet, "tiny"):
        first, second = (evaluate(city, agent, **SHORT) for agent in (plain, wrapped))
        pd.testing.assert_frame_equal(first, second)
    assert first["masked_actions"].sum() > 0
    calls = pd.DataFrame({"minute": [1.0, 90.0], "location": 4, "scene_minutes": 5.0})
    pd.testing.assert_frame_equal(replay("tiny", plain, calls), replay("tiny", wrapped, calls))


@pytest.mark.parametrize(
    ("stack", "message"),
    [
        ([lambda env: wrappers.TimeLimit(env, 3)], "before its last call"),
        ([lambda env: None], "must return a Gymnasium environment"),
        (["DictObservation"], "a function or a class"),
    ],
)
def test_wrong_wrappers_are_refused(stack, message):
    with pytest.raises(InputError, match=message):
        costs(Agent(lambda observation: 0, wrappers=stack))


def saved_model(path, policy="MlpPolicy", wrap=lambda venv: venv, **options):
    """Return a model whose actions vary with what it sees."""
    sb3 = pytest.importorskip("stable_baselines3")
    from ems_gym.adapters.sb3 import make_vec_env

    venv = wrap(make_vec_env(REDEPLOY, 2, 0, **BRIEF, **options))
    network = {"normalize_images": False, "ortho_init": False}
    model = sb3.PPO(
        policy, venv, n_steps=16, batch_size=32, n_epochs=1, seed=0, policy_kwargs=network
    )
    model.learn(32)
    for name, weights in model.policy.named_parameters():
        weights.data *= 0 if "bias" in name else 3
    model.save(path)
    return model


@pytest.mark.parametrize(
    ("features", "by_name"),
    [(None, True), (["map", "base_rows"], True), (["base_gain", "clock"], False)],
)
def test_an_archive_knows_its_shipped_features(features, by_name, tmp_path):
    path, policy = tmp_path / "model.zip", "MultiInputPolicy" if by_name else "MlpPolicy"
    model = saved_model(path, policy, features=features, dict_observations=by_name)
    env = gym.make(REDEPLOY, features=features, **BRIEF)
    env = DictObservation(env) if by_name else env
    expected = by_hand(env, lambda seen: model.predict(seen, deterministic=True)[0])
    assert costs(f"{path}@redeploy") == costs(model) == expected
    if not by_name:
        with pytest.raises(InputError, match="trained on 7 values of base_gain, clock, but"):
            costs(Agent(path, features=features[::-1]))


def test_an_archive_knows_that_its_observation_held_the_mask(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    env = MaskObservation(gym.make(REDEPLOY, features=["base_idle"], **BRIEF))
    model = sb3.PPO("MultiInputPolicy", env, seed=0)
    model.save(path := tmp_path / "model.zip")
    expected = by_hand(env, lambda seen: model.predict(seen, deterministic=True)[0])
    assert costs(f"{path}@redeploy") == expected


def test_an_archive_with_own_features_asks_for_them(tmp_path):
    model = saved_model(path := tmp_path / "model.zip", features=[Assigned])
    with pytest.raises(InputError, match=r"trained on 'Assigned'.*features=\["):
        costs(path)
    env = gym.make(REDEPLOY, features=[Assigned], **BRIEF)
    expected = by_hand(env, lambda seen: model.predict(seen, deterministic=True)[0])
    assert costs(Agent(path, features=[Assigned])) == expected


def test_a_vec_normalize_keeps_its_statistics_and_is_missed_when_absent(tmp_path):
    vec = pytest.importorskip("stable_baselines3.common.vec_env")
    model = saved_model(path := tmp_path / "model.zip", wrap=vec.VecNormalize)
    model.env.save(tmp_path / "statistics.pkl")

    def normalise(env):
        return vec.VecNormalize.load(tmp_path / "statistics.pkl", vec.DummyVecEnv([lambda: env]))

    def act(seen):
        return model.predict(model.env.normalize_obs(seen), deterministic=True)[0]

    expected = by_hand(gym.make(REDEPLOY, **BRIEF), act)
    assert costs(Agent(path, wrappers=[normalise])) == expected
    with pytest.warns(UserWarning, match="trained under a VecNormalize"):
        assert costs(f"{path}@redeploy") != expected
