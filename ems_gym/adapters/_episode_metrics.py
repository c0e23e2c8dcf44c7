"""The metrics of finished episodes, written to TensorBoard."""

import math
import numbers
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import VectorEnv, VectorWrapper

from ems_gym._checks import InputError

# These describe the last step rather than the episode.
_STEP_KEYS = ("elapsed_minutes", "action_masked", "TimeLimit.truncated")

_Info = dict[str, Any]


class LogEpisodeMetrics(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Writes each episode's metrics as ``episode/NAME``, against the steps taken so far.

    A metric that is undefined, such as a mean over no calls, is left out.

    Parameters
    ----------
    env
        An environment. Each needs a writer of its own, since it counts its own steps.
    writer
        A ``torch.utils.tensorboard.SummaryWriter``, or anything else that has
        ``add_scalar(tag, value, step)``. Closing it is left to the caller.
    """

    def __init__(self, env: gymnasium.Env[Any, Any], writer: Any) -> None:
        super().__init__(env)
        self._writer, self._steps = _check_writer(writer), 0

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, _Info]:
        """Carry out an action, and write the metrics if the episode ends."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        self._steps += 1
        if terminated or truncated:
            for tag, value in scalars(info).items():
                self._writer.add_scalar(tag, value, self._steps)
        return observation, reward, terminated, truncated, info


class VectorLogEpisodeMetrics(VectorWrapper):
    """:class:`LogEpisodeMetrics` for a vector environment, in any autoreset mode.

    It counts the steps of all copies, and writes the mean of episodes that end in the same step.

    Parameters
    ----------
    env
        A native or a stock vector environment.
    writer
        Anything that has ``add_scalar(tag, value, step)``.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any], writer: Any) -> None:
        super().__init__(env)
        self._writer, self._steps = _check_writer(writer), 0

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, _Info]:
        """Step the copies, and write the metrics of the episodes that end."""
        observations, rewards, terminations, truncations, info = self.env.step(actions)
        self._steps += self.num_envs
        final, by_tag = info.get("final_info", info), dict[str, list[float]]()
        for copy in np.flatnonzero(terminations | truncations):
            names = [name for name in final if f"_{name}" in final and final[f"_{name}"][copy]]
            row = {name: final[name][copy] for name in names if not isinstance(final[name], dict)}
            for tag, value in scalars(row).items():
                by_tag.setdefault(tag, []).append(value)
        for tag, values in by_tag.items():
            self._writer.add_scalar(tag, sum(values) / len(values), self._steps)
        return observations, rewards, terminations, truncations, info


def scalars(final_info: _Info) -> dict[str, float]:
    """Return an episode's metrics by tag, without undefined ones such as a mean of no calls."""
    return {
        f"episode/{name}": float(value)
        for name, value in final_info.items()
        if name not in _STEP_KEYS and isinstance(value, numbers.Real) and math.isfinite(value)
    }


def _check_writer(writer: Any) -> Any:
    if not callable(getattr(writer, "add_scalar", None)):
        raise InputError(
            "writer must have add_scalar, as torch.utils.tensorboard.SummaryWriter does, "
            f"but is a {type(writer).__name__}"
        )
    return writer
