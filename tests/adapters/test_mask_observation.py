"""The action mask in the observation."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from ems_gym import InputError
from ems_gym.adapters import DictObservation, MaskObservation, VectorMaskObservation
from ems_gym.benchmarks import Agent, evaluate
from tests.envs.registry import every_id, make, make_vec, same
from tests.envs.vectors import drive

JOINT = "ems_gym/Joint-v0"


def as_image(env):
    space = gym.spaces.Box(0, 255, (1, 2, 2), np.uint8)
    return gym.wrappers.TransformObservation(
        env, lambda flat: (255 * flat[:4].clip(0, 1)).astype(np.uint8).reshape(1, 2, 2), space
    )


@every_id
def test_the_observed_mask_keeps_a_strict_environment_content(env_id):
    env, plain = MaskObservation(make(env_id, strict=True), "obs", "mask"), make(env_id)
    env.action_space.seed(0)
    seen, own, over = env.reset(seed=0)[0], plain.reset(seed=0)[0], False
    while not over:
        assert seen in env.observation_space
        assert np.array_equal(seen["obs"], own)
        assert np.array_equal(seen["mask"], plain.unwrapped.action_masks())
        action = env.action_space.sample(seen["mask"])
        seen, _, _, over, info = env.step(action)
        own = plain.step(action)[0]
        assert not np.shares_memory(seen["mask"], info["action_mask"])


@pytest.mark.parametrize("inner", [DictObservation, as_image])
def test_the_checker_passes_on_other_observation_spaces(inner):
    env = MaskObservation(inner(make(JOINT)))
    assert env.observation_space["observation"] == env.env.observation_space
    with pytest.warns(UserWarning, match="different from the unwrapped version"):
        check_env(env, skip_render_check=True, skip_close_check=True)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("inner", [[], [DictObservation], [as_image]])
def test_the_vector_wrapper_equals_a_vector_of_wrappers(mode, inner):
    def stock(*wrappers):
        options = {"wrappers": wrappers, "vector_kwargs": {"autoreset_mode": mode}}
        return make_vec(JOINT, 2, "sync", **options)

    expected = stock(*inner, MaskObservation)
    envs = VectorMaskObservation(
        stock(*inner) if inner else make_vec(JOINT, 2, autoreset_mode=mode)
    )
    assert envs.observation_space == expected.observation_space
    assert same(drive(envs, 0, episodes=1), drive(expected, 0, episodes=1))
    assert np.array_equal(envs.action_masks(), expected.call("action_masks"))


def test_what_has_no_mask_is_refused():
    with pytest.raises(InputError, match="needs a Discrete action space"):
        MaskObservation(gym.make("Pendulum-v1"))
    with pytest.raises(InputError, match=r"no info\['action_mask'\]"):
        MaskObservation(gym.make("CartPole-v1")).reset()
    with pytest.raises(InputError, match=r"no info\['action_mask'\]"):
        VectorMaskObservation(gym.make_vec("CartPole-v1", 2)).reset()
    with pytest.raises(InputError, match="must differ"):
        MaskObservation(make(JOINT), "mask", "mask")


def test_the_runner_scores_an_agent_that_reads_the_observed_mask():
    agents = (
        Agent(lambda seen: seen["action_mask"].argmax(), "joint", wrappers=[MaskObservation]),
        Agent(lambda observation, mask: mask.argmax(), "joint"),
    )
    wrapped, plain = (evaluate("tiny", agent, episodes=2, days=1) for agent in agents)
    assert wrapped["calls"].all()
    assert wrapped.equals(plain)
