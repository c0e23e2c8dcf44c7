"""TorchRL's PPO on Joint, with a masked distribution. Needs torchrl and tensorboard."""

import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule, TensorDictSequential
from torch.utils.tensorboard import SummaryWriter
from torchrl.collectors import Collector
from torchrl.envs import GymWrapper
from torchrl.modules import MLP, MaskedCategorical, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from ems_gym.adapters import LogEpisodeMetrics, MaskObservation

HORIZON, EPOCHS, BATCH = 2048, 4, 512


def train(steps=100 * HORIZON, log_folder="runs/torchrl", **options):
    torch.manual_seed(0)
    writer = SummaryWriter(log_folder)
    env = gym.make("ems_gym/Joint-v0", **options)
    inputs, outputs = env.observation_space.shape[0], int(env.action_space.n)
    env = MaskObservation(LogEpisodeMetrics(env, writer))
    env = GymWrapper(env, categorical_action_encoding=True)
    env.set_seed(1_000_000)

    model = MLP(inputs, outputs, num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictSequential(
            TensorDictModule(model, ["observation"], ["logits"]),
            TensorDictModule(lambda mask: mask.bool(), ["action_mask"], ["mask"]),
        ),
        in_keys=["logits", "mask"],
        distribution_class=MaskedCategorical,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(inputs, 1, num_cells=[64, 64]), in_keys=["observation"])
    add_advantages = GAE(gamma=0.98, lmbda=0.95, value_network=critic, average_gae=True)
    objective = ClipPPOLoss(actor, critic)
    optimizer = torch.optim.Adam(objective.parameters(), lr=3e-4)

    collector = Collector(
        env,
        actor,
        frames_per_batch=HORIZON,
        total_frames=steps,
        auto_register_policy_transforms=False,
    )
    for table in collector:
        with torch.no_grad():
            add_advantages(table)
        for _ in range(EPOCHS):
            for rows in torch.randperm(HORIZON).split(BATCH):
                losses = objective(table[rows])
                optimizer.zero_grad()
                sum(
                    losses[f"loss_{part}"] for part in ("objective", "critic", "entropy")
                ).backward()
                optimizer.step()
    collector.shutdown()
    writer.close()
    return model


if __name__ == "__main__":
    train(days=2)
