"""Tianshou's DQN on Joint, choosing among the allowed actions. Needs tianshou 2."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import DQN
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils import TensorboardLogger
from tianshou.utils.net.common import Net
from torch.utils.tensorboard import SummaryWriter

from ems_gym.adapters import LogEpisodeMetrics, MaskObservation


class WithoutInfo(gym.Wrapper):
    """Tianshou stores each info, and refuses a NaN in it, such as a mean over no calls."""

    def reset(self, **options):
        return self.env.reset(**options)[0], {}

    def step(self, action):
        return *self.env.step(action)[:4], {}


def train(steps=100_000, log_folder="runs/tianshou", **options):
    torch.manual_seed(0)
    np.random.seed(0)  # noqa: NPY002  (Tianshou explores with NumPy's global generator)
    writer = SummaryWriter(log_folder)
    env = gym.make("ems_gym/Joint-v0", **options)
    inputs, outputs = env.observation_space.shape, int(env.action_space.n)
    # Tianshou applies a mask only if it finds these two keys.
    env = MaskObservation(LogEpisodeMetrics(env, writer), observation_key="obs", mask_key="mask")
    env = WithoutInfo(env)
    env.reset(seed=1_000_000)

    model = Net(state_shape=inputs, action_shape=outputs, hidden_sizes=[64, 64])
    policy = DiscreteQLearningPolicy(model=model, action_space=env.action_space, eps_training=0.1)
    optimizer = AdamOptimizerFactory(lr=3e-4)
    dqn = DQN(policy=policy, optim=optimizer, gamma=0.98, target_update_freq=200)
    envs, memory = DummyVectorEnv([lambda: env]), VectorReplayBuffer(50_000, 1)
    dqn.run_training(
        OffPolicyTrainerParams(
            training_collector=Collector(dqn, envs, memory, exploration_noise=True),
            max_epochs=1,
            epoch_num_steps=steps,
            collection_step_num_env_steps=512,
            update_step_num_gradient_steps_per_sample=0.1,
            logger=TensorboardLogger(writer),
        )
    )
    writer.close()
    return model


if __name__ == "__main__":
    train(days=2)
