"""A policy for MaskablePPO that scores bases and ambulances with shared weights."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ems_gym import _checks
from ems_gym._extras import needs_extra

with needs_extra(__name__, "rl"):
    import torch
    from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
    from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
    from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn
    from torch import Tensor, nn

    from ems_gym.adapters._shared_scores import CRITIC_WIDTH, SharedScores

__all__ = ["CentredRewards", "EntityPolicy"]

_MASKED = -1e8  # the logit of an action that is not allowed
# A first rollout sees little of the day, so its situations vary less than later ones will.
_LEAST_DEVIATION = 0.2


class EntityPolicy(MaskableActorCriticPolicy):
    """Scores each action from its own row and the situation, with weights that all share.

    Each kind of decision has one hidden layer. Other vectors in the observation join the situation,
    and so does the mean of a small layer over any other rows. The critic sees that situation. The
    inputs are standardised by the first batch that it is trained on, so it needs no normalising
    wrapper. With ``"entities"``, its weights do not depend on the size of the city.

    The layer over other rows has 8 units, and leaves out rows of zeros, which are padding. The
    critic has two layers of 32 units, and only it sees a ``"fleet_summary"``. Saved weights keep
    the scale of the inputs.

    The observation must be flat. The policy reads the features' places from the observation space,
    so a wrapper that replaces that space is refused. That space also tells the runner the action
    set and the form of the actions. Give ``width`` and ``action_bias`` in MaskablePPO's
    ``policy_kwargs``.

    Parameters
    ----------
    observation_space, action_space, lr_schedule
        MaskablePPO gives these. The environment must have compact actions and observe
        ``"situation"`` and ``"candidate_rows"``, as ``"entities"`` does. With ordinary actions, it
        must observe ``"action_rows"`` and some vector.
    width
        The hidden units that score an action.
    action_bias
        Whether each action adds a number of its own to its score. That suits only one city.
    optimizer_class, optimizer_kwargs
        As for any Stable-Baselines3 policy.
    """

    mlp_extractor: Any

    def __init__(
        self,
        observation_space: spaces.Space[Any],
        action_space: spaces.Space[Any],
        lr_schedule: Any,
        width: int = 16,
        action_bias: bool = False,
        optimizer_class: type[torch.optim.Optimizer] = torch.optim.Adam,
        optimizer_kwargs: dict[str, Any] | None = None,
    ) -> None:
        self._network = {
            "width": _checks.integer("width", width, 1, 4096),
            "action_bias": _checks.flag("action_bias", action_bias),
        }
        if optimizer_kwargs is None and optimizer_class is torch.optim.Adam:
            # Before torch 2.4, only graphics cards have the fused form.
            optimizer_kwargs = {"eps": 1e-5, "fused": torch.__version__ >= "2.4"}
        super().__init__(
            observation_space,
            action_space,
            lr_schedule,
            optimizer_class=optimizer_class,
            optimizer_kwargs=optimizer_kwargs,
        )

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = SharedScores(self.observation_space, **self._network)  # type: ignore[arg-type]
        self.action_net, self.value_net = nn.Identity(), nn.Linear(CRITIC_WIDTH, 1)
        options = self.optimizer_kwargs | {"lr": lr_schedule(1)}
        self.optimizer = self.optimizer_class(self.parameters(), **options)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        given = super()._get_constructor_parameters()
        names = "observation_space", "action_space", "lr_schedule"
        return {
            name: given[name] for name in (*names, "optimizer_class", "optimizer_kwargs")
        } | self._network

    # The general distribution class gives the same, at more cost than the network's own.

    def _allowed(self, logits: Tensor, masks: Any) -> Tensor:
        if masks is None:
            return torch.ones_like(logits, dtype=torch.bool)
        return torch.as_tensor(masks, dtype=torch.bool, device=logits.device).reshape(logits.shape)

    def _masked(self, logits: Tensor, masks: Any) -> Tensor:
        return logits.where(self._allowed(logits, masks), _MASKED)

    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, values and the actions' log probabilities, as MaskablePPO asks."""
        logits, hidden = self.mlp_extractor(obs.float())
        logs = self._masked(logits, action_masks).log_softmax(1)
        actions = logs.argmax(1, keepdim=True) if deterministic else _sample(logs)
        return actions[:, 0], self.value_net(hidden), logs.gather(1, actions)[:, 0]

    def _predict(  # type: ignore[override]
        self, observation: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> Tensor:
        logits = self._masked(self.mlp_extractor.forward_actor(observation.float()), action_masks)
        return logits.argmax(1) if deterministic else _sample(logits.log_softmax(1))[:, 0]

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return values, the actions' log probabilities, and entropies, as MaskablePPO asks."""
        network, obs = self.mlp_extractor, obs.float()
        if self.training and not network.is_measured:
            allowed = self._allowed(obs.new_empty(len(obs), network.latent_dim_pi), action_masks)
            network.measure(obs, allowed, _LEAST_DEVIATION)
        logits, hidden = network(obs)
        logs = self._masked(logits, action_masks).log_softmax(1)
        bounded = logs.clamp(min=-50)
        entropy = -(bounded.exp() * bounded).sum(1)
        return self.value_net(hidden), logs.gather(1, actions[:, None])[:, 0], entropy


def _sample(logs: Tensor) -> Tensor:
    sums = logs.exp().cumsum(1)
    # The draw is above 0 and at most the last sum, so it cannot land on a masked action.
    return torch.searchsorted(sums, (1 - torch.rand_like(sums[:, :1])) * sums[:, -1:])


class CentredRewards(VecEnvWrapper):
    """Gives back, with each reward, what its minutes have cost on average in the episode so far.

    A trainer's ``gamma`` discounts decisions, not time. With rewards that are all costs, an agent
    then gains by any decision that takes no time, such as a needless move, since that makes every
    later cost count less. Centred rewards remove that gain, and leave the best policy for the cost
    per hour as it is. A monitor inside this wrapper still logs the true rewards.

    Parameters
    ----------
    venv
        Copies of an ems-gym environment, as ``make_vec_env`` gives them.
    """

    def __init__(self, venv: VecEnv) -> None:
        super().__init__(venv)
        self._costs, self._minutes = np.zeros(self.num_envs), np.zeros(self.num_envs)

    def reset(self) -> Any:
        """Reset every copy, and forget its mean cost."""
        self._costs[:] = self._minutes[:] = 0
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and centre its reward."""
        observations, rewards, dones, infos = self.venv.step_wait()
        elapsed = np.array([info["elapsed_minutes"] for info in infos])
        self._costs -= rewards
        self._minutes += elapsed
        share = np.divide(elapsed, self._minutes, out=np.zeros(len(elapsed)), where=elapsed > 0)
        centred = (rewards + share * self._costs).astype(rewards.dtype)
        self._costs[dones] = self._minutes[dones] = 0
        return observations, centred, dones, infos
