"""Logged metrics are those that the runner reports for the same episodes."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.vector import AutoresetMode

import ems_gym
from ems_gym.adapters import LogEpisodeMetrics, VectorLogEpisodeMetrics
from ems_gym.benchmarks import evaluate

REDEPLOY = "ems_gym/Redeploy-v0"
OPTIONS = {"scenario": "tiny", "days": 0.5}


class Writer(dict):
    def add_scalar(self, tag, value, step):
        self.setdefault(step, {})[tag] = value


def reported(seed, episodes=1):
    table = evaluate(policy="static", episodes=episodes, seed=seed, **OPTIONS)
    return table.add_prefix("episode/").astype(float)


def test_each_episode_is_written_at_its_last_step():
    writer, policy = Writer(), ems_gym.make_policy("static", "tiny")
    env, steps, ends = LogEpisodeMetrics(gym.make(REDEPLOY, **OPTIONS), writer), 0, []
    for seed in (3, None):
        env.reset(seed=seed)
        while not env.step(policy.act(env))[3]:
            steps += 1
        ends.append(steps := steps + 1)
    assert list(writer) == ends
    assert list(writer.values()) == [row.dropna().to_dict() for _, row in reported(3, 2).iterrows()]


def test_undefined_metrics_are_left_out():
    env = LogEpisodeMetrics(gym.make(REDEPLOY, scenario="tiny", days=1e-6), writer := Writer())
    env.reset(seed=0)
    assert np.isnan(env.step(0)[4]["late_fraction"])
    assert writer[1]["episode/calls"] == 0
    assert "episode/late_fraction" not in writer[1]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_copies_that_end_together_give_their_mean(mode):
    writer, policy = Writer(), ems_gym.make_policy("static", "tiny")
    env, lengths = gym.make(REDEPLOY, **OPTIONS), {}
    for seed in range(20):
        env.reset(seed=seed)
        lengths[seed] = 1
        while not env.step(policy.act(env))[3]:
            lengths[seed] += 1
    lengths = pd.Series(lengths)
    tied = lengths[lengths.duplicated(keep=False)].min()
    seeds = [*lengths.index[lengths == tied][:2].tolist(), int(lengths.idxmax())]

    native = gym.make_vec(REDEPLOY, 3, autoreset_mode=mode, **OPTIONS)
    envs = VectorLogEpisodeMetrics(native, writer)
    envs.reset(seed=seeds)
    for _ in range(tied):
        ended = envs.step(policy.act(native))[3]
    assert ended.tolist() == [True, True, False]
    expected = pd.concat(map(reported, seeds[:2])).mean().dropna().to_dict()
    assert writer == {3 * tied: pytest.approx(expected)}


def test_a_writer_must_take_scalars():
    with pytest.raises(ems_gym.InputError, match="must have add_scalar"):
        LogEpisodeMetrics(gym.make(REDEPLOY, **OPTIONS), "runs")


def test_the_callback_agrees_with_stable_baselines3s_monitor(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from ems_gym.adapters.sb3 import make_vec_env
    from ems_gym.adapters.sb3_logging import EpisodeMetricsCallback

    model = sb3.PPO("MlpPolicy", make_vec_env(REDEPLOY, 2, 1, **OPTIONS), n_steps=128, n_epochs=1)
    model.set_logger(sb3.common.logger.configure(str(tmp_path), ["csv"]))
    model.learn(256, callback=EpisodeMetricsCallback())
    model.logger.close()
    row = pd.read_csv(tmp_path / "progress.csv").iloc[0]
    assert row["episode/cost"] > 0
    assert row["episode/cost"] == pytest.approx(-row["rollout/ep_rew_mean"])
    assert {"episode/elapsed_minutes", "episode/TimeLimit.truncated"}.isdisjoint(row.index)
