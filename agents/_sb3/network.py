"""The network that scores each base or ambulance with shared weights."""

from typing import Any

import torch
from numpy.typing import NDArray
from sb3_contrib.common.maskable.policies import MaskableActorCriticPolicy
from torch import Tensor, nn

from ems_gym.features import ActionRows

ROW = len(ActionRows.columns["redeploy"])
MASKED = -1e8  # the logit of an action that is not allowed
_CRITIC_WIDTH = 32


class _Standardised(nn.Linear):
    """A linear layer on inputs that it shifts and scales, by changing its weights instead."""

    mean: Tensor
    deviation: Tensor

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__(inputs, outputs)
        self.register_buffer("mean", torch.zeros(inputs))
        self.register_buffer("deviation", torch.ones(inputs))

    def measure(self, inputs: Tensor) -> None:
        if len(inputs) > 1:
            self.mean, self.deviation = inputs.mean(0), inputs.std(0).clamp(min=0.05)

    def folded(self) -> tuple[Tensor, Tensor]:
        weight = self.weight / self.deviation
        return weight, self.bias - weight @ self.mean

    def forward(self, inputs: Tensor) -> Tensor:
        return nn.functional.linear(inputs, *self.folded())


class _Scorer(nn.Module):
    """Scores the actions of one decision, each from its own row and the situation."""

    def __init__(self, situation: int, width: int) -> None:
        super().__init__()
        self.situation, self.row = _Standardised(situation, width), _Standardised(ROW, width)
        self.output = nn.Parameter(0.01 * torch.randn(width))
        with torch.no_grad():
            self.situation.weight *= 0.1

    def forward(self, situation: Tensor, rows: Tensor) -> Tensor:
        weight, bias = self.row.folded()
        hidden = (rows.reshape(-1, ROW) @ weight.T).view(*rows.shape[:2], -1)
        hidden += (self.situation(situation) + bias)[:, None]
        return hidden.relu_() @ self.output


class SharedScores(nn.Module):
    """Gives each action's logit, and the critic's last hidden layer, from a ``FeatureEnv``.

    Parameters
    ----------
    situation, summary, size
        Where the rows start in an observation, where the summary starts, and where that ends.
    action_counts
        Of each decision.
    """

    sharpness: Tensor

    def __init__(
        self, situation: int, summary: int, size: int, action_counts: list[int], width: int
    ) -> None:
        super().__init__()
        self._situation, self._summary, self._counts = situation, summary, action_counts
        self.latent_dim_pi, self.latent_dim_vf = sum(action_counts), _CRITIC_WIDTH
        self.scorers: Any = nn.ModuleList(_Scorer(situation, width) for _ in action_counts)
        self.action_bias = nn.Parameter(torch.zeros(self.latent_dim_pi))
        self.register_buffer("sharpness", torch.ones(()))
        self.critic: Any = nn.Sequential(
            _Standardised(situation + size - summary, _CRITIC_WIDTH),
            nn.ReLU(),
            nn.Linear(_CRITIC_WIDTH, _CRITIC_WIDTH),
            nn.ReLU(),
        )

    def _rows(self, features: Tensor) -> tuple[Tensor, ...]:
        rows = features[:, self._situation : self._summary].unflatten(1, (-1, ROW))
        return rows.split(self._counts, dim=1)

    def _for_critic(self, features: Tensor) -> Tensor:
        return torch.cat([features[:, : self._situation], features[:, self._summary :]], dim=1)

    def measure(self, features: Tensor, masks: Tensor) -> None:
        """Standardise the inputs by a sample of them."""
        parts = zip(self.scorers, self._rows(features), masks.split(self._counts, 1), strict=True)
        for scorer, rows, allowed in parts:
            scorer.row.measure(rows[allowed])
            scorer.situation.measure(features[allowed.any(dim=1), : self._situation])
        self.critic[0].measure(self._for_critic(features))

    def forward_actor(self, features: Tensor) -> Tensor:
        situation = features[:, : self._situation]
        parts = zip(self.scorers, self._rows(features), strict=True)
        scores = torch.cat([scorer(situation, rows) for scorer, rows in parts], dim=1)
        return self.sharpness * (scores + self.action_bias)

    def forward_critic(self, features: Tensor) -> Tensor:
        return self.critic(self._for_critic(features))

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    @torch.no_grad()
    def export(self) -> dict[str, NDArray[Any]]:
        """Return the actor's weights as ``SharedScoresNetwork`` takes them."""
        situations = [scorer.situation.folded() for scorer in self.scorers]
        rows = [scorer.row.folded() for scorer in self.scorers]
        weights = {
            "situation": [weight.T for weight, _ in situations],
            "row": [weight.T for weight, _ in rows],
            "bias": [one[1] + other[1] for one, other in zip(situations, rows, strict=True)],
            "output": [scorer.output for scorer in self.scorers],
            "action_bias": list(self.action_bias),
        }
        return {name: torch.stack(parts).numpy() for name, parts in weights.items()}


class SharedScoresPolicy(MaskableActorCriticPolicy):
    """MaskablePPO's policy around :class:`SharedScores`, which takes the arguments ``network``."""

    mlp_extractor: Any

    def __init__(self, *args: Any, network: dict[str, Any], **options: Any) -> None:
        self._network = network
        super().__init__(*args, **options)

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = SharedScores(**self._network)
        self.action_net, self.value_net = nn.Identity(), nn.Linear(_CRITIC_WIDTH, 1)
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), eps=1e-5, fused=True)

    # The general distribution class gives the same, at more cost than the network's own.

    def _log_probabilities(self, features: Tensor, masks: Any) -> Tensor:
        allowed = torch.as_tensor(masks, dtype=torch.bool)
        return self.mlp_extractor.forward_actor(features).where(allowed, MASKED).log_softmax(1)

    def forward(
        self, obs: Tensor, deterministic: bool = False, action_masks: Any = None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return actions, values and the actions' log probabilities."""
        if deterministic or action_masks is None:
            return super().forward(obs, deterministic, action_masks)
        logs = self._log_probabilities(obs, action_masks)
        sums = logs.exp().cumsum(1)
        # The draw is above 0 and at most the last sum, so it cannot land on a masked action.
        actions = torch.searchsorted(sums, (1 - torch.rand(len(obs), 1)) * sums[:, -1:])
        return actions[:, 0], self.predict_values(obs), logs.gather(1, actions)[:, 0]

    def evaluate_actions(
        self, obs: Tensor, actions: Tensor, action_masks: Any = True
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return values, the actions' log probabilities, and entropies without a gradient."""
        logs = self._log_probabilities(obs, action_masks)
        bounded = logs.detach().clamp(min=-50)
        entropy = -(bounded.exp() * bounded).sum(1)
        return self.predict_values(obs), logs.gather(1, actions[:, None])[:, 0], entropy
