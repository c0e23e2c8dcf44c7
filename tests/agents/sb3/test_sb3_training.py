"""The three trainers, and their networks as compiled policies."""

import random

import numpy as np
import pytest

pytest.importorskip("sb3_contrib")

import torch

from ems_gym import InputError, Priority, load_scenario, make_policy
from ems_gym.agents import load_policy, train
from ems_gym.agents._sb3 import TRAINERS, rollouts
from ems_gym.agents._sb3.envs import FeatureEnv, TrainingEnv, without_idle_weights
from ems_gym.agents._sb3.settings import PpoSettings
from ems_gym.agents._training import file_format
from ems_gym.benchmarks import evaluate
from ems_gym.envs import AmbulanceEnv
from tests.envs.registry import eventful_city, same, tiered_city
from tests.support.cities import random_city

COUNTY, TINY = load_scenario("mecklenburg-like"), load_scenario("tiny")


def brief(agent, **changes):
    imitation = {"teacher": "dmexclp", "imitation_decisions": 512, "twins": 2}
    settings = {"rounds": 1, "round_decisions": 256, "width": 8, "validation_episodes": 1}
    return settings | (imitation if agent == "ppo" else {}) | changes


def trainer_of(agent, city, seed=0, **changes):
    kind = TRAINERS[agent]
    return kind(city, kind.Settings(**brief(agent, **changes)), seed)


@pytest.mark.parametrize(
    ("agent", "city", "action_set"),
    [
        ("ppo", COUNTY, "redeploy"),
        ("ppo", eventful_city(), "joint"),
        ("ppo", random_city(3), "relocate"),
        ("ppo-mlp", COUNTY, "redeploy"),
        ("ppo-mlp", random_city(3), "move-up"),
        ("ppo-mlp", tiered_city(), "tiered-dispatch"),
        ("dqn", COUNTY, "redeploy"),
        ("dqn", random_city(3), "joint"),
    ],
)
def test_the_compiled_policy_acts_as_the_network_does(agent, city, action_set):
    trainer = trainer_of(agent, city, action_set=action_set)
    if agent == "ppo":
        trainer.learner.start(0)
    model, generator = trainer.learner.model, torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weights in model.policy.parameters():
            weights.copy_(0.4 * torch.randn(weights.shape, generator=generator))
    policy = trainer.policy(city, trainer.settings, {"weights": trainer.learner.export()})

    env = AmbulanceEnv(city, action_set=action_set, days=1, features=model.env.env._features)
    (seen, info), truncated, taken = env.reset(seed=1), False, set()
    while not truncated:
        masks = {} if agent == "dqn" else {"action_masks": env.action_masks()}
        action = model.predict(seen[None], deterministic=True, **masks)[0][0]
        if env.action_masks()[action]:
            assert policy.act(env) == action
            taken.add(action)
        seen, _, _, truncated, info = env.step(action)
    assert len(taken) > 1
    row = evaluate(city, policy, episodes=1, days=1, seed=1).iloc[0]
    assert (row["cost"], row["utilization"]) == (info["cost"], info["utilization"])


def test_sampled_actions_follow_the_librarys_distribution():
    trainer = trainer_of("ppo", COUNTY, action_set="joint", teacher="none")
    policy, env = trainer.learner.model.policy, trainer.learner.model.env
    env.seed(0)
    features = torch.from_numpy(env.reset()[:1]).expand(4000, -1)
    masks = env.env.native.action_masks()[:1].repeat(4000, axis=0)
    with torch.no_grad(), torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        policy.mlp_extractor.action_bias.normal_()
        actions, _, logs = policy(features, action_masks=masks)
        library = policy.get_distribution(features, masks)
        _, again, entropy = policy.evaluate_actions(features, actions, masks)
    assert masks[0, actions].all()
    shares = np.bincount(actions, minlength=masks.shape[1]) / 4000
    assert shares == pytest.approx(library.distribution.probs[0].numpy(), abs=0.025)
    assert torch.allclose(logs, library.log_prob(actions), atol=1e-5)
    assert torch.allclose(again, logs)
    assert torch.allclose(entropy, library.entropy(), atol=1e-5)


def test_the_last_step_of_an_episode_keeps_its_own_time_and_features():
    env, truncated = FeatureEnv(TINY, PpoSettings(), 1, 1), [False]
    single = AmbulanceEnv(TINY, features=list(env.native.observation_slices))
    env.reset(seed=[0])
    minutes = single.reset(seed=0)[1]["elapsed_minutes"]
    while not truncated[0]:
        *_, truncated, info = env.step(np.array([1]))
        seen = single.step(1)[0]
        minutes += env.elapsed_minutes[0]
    assert minutes == pytest.approx(single.minute)
    assert same(info["final_obs"][0], seen)


def test_imitation_then_twins_that_share_most_of_the_noise(monkeypatch):
    trainer = trainer_of("ppo", COUNTY, imitation_decisions=8192, round_decisions=2048, twins=8)
    assert trainer.step(0)["agreement"] > 0.75
    shared_luck, left = rollouts.shared_luck, []

    def noting(minutes, advantages, twins):
        luck = shared_luck(minutes, advantages, twins)
        left.append((advantages - luck).var() / advantages.var())
        return luck

    monkeypatch.setattr(rollouts, "shared_luck", noting)
    assert trainer.step(1)["entropy"] == pytest.approx(trainer.settings.entropy, abs=0.2)
    assert left[0] < 0.4


@pytest.mark.slow
def test_ppo_learns_from_scratch():
    settings = brief("ppo", teacher="none", round_decisions=16_384, twins=8, learning_rate=0.01)
    policy = train("ppo", COUNTY, **settings | {"rounds": 2})
    late = [evaluate(COUNTY, each, 3)["late_fraction"].mean() for each in (policy, "static")]
    assert late[0] < late[1] + 0.02


@pytest.mark.parametrize("agent", TRAINERS)
def test_a_checkpoint_goes_on_and_a_file_loads(agent, tmp_path):
    generators = random.getstate(), torch.get_rng_state().numpy()
    first, second = (trainer_of(agent, TINY, seed=3, rounds=2) for _ in range(2))
    for index in range(first.steps - 1):
        first.step(index)
    assert not same(first.checkpoint(), second.checkpoint())
    file_format.write(tmp_path / "saved", file_format.CHECKPOINT, first.checkpoint())
    second.restore(file_format.read(tmp_path / "saved", file_format.CHECKPOINT))
    assert same(first.checkpoint(), second.checkpoint())
    for trainer in (first, second):
        trainer.step(first.steps - 1)
    assert same(first.parameters(), second.parameters()) or agent == "dqn"

    train(agent, TINY, out=tmp_path / "my.policy", seed=3, **brief(agent, rounds=2))
    loaded = vars(load_policy(tmp_path / "my.policy", TINY))
    assert all(same(loaded[f"_{name}"], w) for name, w in first.parameters()["weights"].items())
    assert same(generators, (random.getstate(), torch.get_rng_state().numpy()))


def test_weights_are_dropped_only_where_they_are_mere_noise():
    def weights(city, action_set):
        return [each.weight for each in without_idle_weights(city, action_set).priorities]

    unequal = COUNTY.replace(priorities=[Priority("a", 1, 8, 10), Priority("b", 1, 12)])
    assert weights(COUNTY, "relocate") == [1, 1]
    assert weights(COUNTY, "joint") == weights(unequal, "redeploy") == [10, 1]


@pytest.mark.parametrize("objective", ["lateness", "response-time", "survival"])
def test_rewards_have_one_scale_for_every_objective(objective):
    env = TrainingEnv(COUNTY, PpoSettings(objective=objective), 16)
    env.reset(seed=0)
    static = make_policy("static", env.native.scenario)
    rewards = [env.step(static.act(env))[1] for _ in range(200)]
    assert abs(np.mean(rewards)) == pytest.approx(0.05, rel=0.3)


@pytest.mark.parametrize(
    ("agent", "settings", "message"),
    [
        ("ppo", {"action_set": "move-up"}, "choose from redeploy"),
        ("ppo", {"teacher": "dmexlcp"}, "did you mean 'dmexclp'"),
        ("ppo", {"discount_minutes": 0}, "discount_minutes"),
        ("ppo", {"twins": 0}, "twins"),
        ("ppo", {"gamma": 0.9}, "unknown setting"),
        ("ppo-mlp", {"action_set": "tiered-dispatch"}, "tiers"),
        ("ppo-mlp", {"objective": "speed"}, "objective"),
        ("dqn", {"action_set": "static"}, "no decisions to learn"),
        ("dqn", {"gamma": 2}, "gamma"),
        ("dqn", {"width": 10**6}, "width"),
    ],
)
def test_bad_settings_are_refused(agent, settings, message):
    with pytest.raises(InputError, match=message):
        train(agent, TINY, **settings)


def test_a_city_without_choices_trains():
    city = TINY.replace(bases=[2], home_bases=[0, 0], calls_per_hour=0.05)
    policy = train("ppo", city, **brief("ppo", imitation_decisions=4, round_decisions=1))
    assert evaluate(city, policy, 1).equals(evaluate(city, "static", 1))
