"""Masked PPO on Joint in one file, in the style of CleanRL. Needs torch and tensorboard."""

import gymnasium as gym
import numpy as np
import torch
from torch import nn
from torch.utils.tensorboard import SummaryWriter

from ems_gym.adapters import VectorLogEpisodeMetrics, VectorMaskObservation

COPIES, HORIZON, EPOCHS, BATCH = 16, 128, 4, 512
GAMMA, LAMBDA, CLIP, ENTROPY = 0.98, 0.95, 0.2, 0.01


def network(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, outputs))


def choices(actor, observations, masks):
    logits = actor(observations).masked_fill(masks == 0, -1e9)
    return torch.distributions.Categorical(logits=logits)


@torch.no_grad()
def collect(envs, seen, actor, critic):
    """Step the copies. Return a table of their steps, and what they see afterwards."""
    rows, errors, goes_on = [], [], []
    for _ in range(HORIZON):
        observations, masks = torch.tensor(seen["observation"]), torch.tensor(seen["action_mask"])
        policy, values = choices(actor, observations, masks), critic(observations)[:, 0]
        actions = policy.sample()
        seen, rewards, _, truncated, info = envs.step(actions.numpy())
        # Episodes are truncated, never terminated, so the final observation has a value too.
        following = torch.tensor(seen["observation"])
        for copy in np.flatnonzero(truncated):
            following[copy] = torch.tensor(info["final_obs"][copy]["observation"])
        errors.append(torch.tensor(rewards).float() + GAMMA * critic(following)[:, 0] - values)
        goes_on.append(torch.tensor(~truncated))
        rows.append((observations, masks, actions, policy.log_prob(actions), values))
    advantages = torch.stack(errors)
    for step in reversed(range(HORIZON - 1)):
        advantages[step] += GAMMA * LAMBDA * goes_on[step] * advantages[step + 1]
    return [*map(torch.cat, zip(*rows, strict=True)), advantages.flatten()], seen


def train(steps=200_000, log_folder="runs/cleanrl", **options):
    torch.manual_seed(0)
    writer = SummaryWriter(log_folder)
    envs = gym.make_vec("ems_gym/Joint-v0", COPIES, autoreset_mode="SameStep", **options)
    inputs, outputs = envs.single_observation_space.shape[0], envs.single_action_space.n
    envs = VectorMaskObservation(VectorLogEpisodeMetrics(envs, writer))
    actor, critic = network(inputs, outputs), network(inputs, 1)
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=3e-4)

    seen, _ = envs.reset(seed=1_000_000)
    for _ in range(steps // (COPIES * HORIZON)):
        table, seen = collect(envs, seen, actor, critic)
        for _ in range(EPOCHS):
            for rows in torch.randperm(COPIES * HORIZON).split(BATCH):
                observations, masks, actions, before, values, advantages = (t[rows] for t in table)
                policy = choices(actor, observations, masks)
                ratios = (policy.log_prob(actions) - before).exp()
                scaled = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
                gains = torch.minimum(ratios * scaled, ratios.clamp(1 - CLIP, 1 + CLIP) * scaled)
                misfits = (critic(observations)[:, 0] - values - advantages) ** 2
                optimizer.zero_grad()
                (misfits / 2 - gains - ENTROPY * policy.entropy()).mean().backward()
                optimizer.step()
    writer.close()
    return actor


if __name__ == "__main__":
    train(days=2)
