"""An agent's wrappers around one episode, whose score they cannot change."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.envs import AmbulanceEnv

_Info = dict[str, Any]
_Step = tuple[Any, Any, bool, bool, _Info]


def cut_short() -> InputError:
    """Return the error for a wrapper that would spare an agent some of its calls."""
    return InputError(
        "a wrapper ended or reset the episode before its last call, so its score would not "
        "compare with others; leave out wrappers such as TimeLimit, and set days instead"
    )


class Scorekeeper(gymnasium.Wrapper[Any, Any, Any, Any]):
    """The innermost wrapper. Whatever a reset asks for, it plays the episode that it was given.

    Attributes
    ----------
    metrics
        The last info, once the episode is over.
    masked
        How many of the actions that reached it were masked.
    """

    def __init__(self, env: AmbulanceEnv, seed: int, options: _Info) -> None:
        super().__init__(env)
        self._seed, self._options, self._has_stepped = seed, options, False
        self.metrics: _Info | None = None
        self.masked = 0

    def reset(self, *, seed: int | None = None, options: _Info | None = None) -> tuple[Any, _Info]:
        """Start the episode or, for a wrapper that resets at its end, repeat how it began."""
        if not self._has_stepped:
            self._start = self.env.reset(seed=self._seed, options=self._options)
        elif self.metrics is None:
            raise cut_short()
        return self._start

    def step(self, action: Any) -> _Step:
        """Step, and keep the score."""
        step, self._has_stepped = self.env.step(action), True
        self.masked += step[4]["action_masked"]
        if step[3]:
            self.metrics = dict(step[4])
        return step


def wrap(env: Scorekeeper, wrappers: Sequence[Callable[[Any], Any]]) -> gymnasium.Env[Any, Any]:
    """Apply wrappers, innermost first. From some point on, they may be Stable-Baselines3's."""
    outer: Any = env
    for wrapper in wrappers:
        outer = wrapper(outer)
        if not isinstance(outer, gymnasium.Env) and not hasattr(outer, "step_wait"):
            raise InputError(
                f"the wrapper {wrapper!r} must return a Gymnasium environment or a "
                f"Stable-Baselines3 VecEnv, not {outer!r}"
            )
    return outer if isinstance(outer, gymnasium.Env) else _OnlyCopy(outer)


class _OnlyCopy(gymnasium.Env[Any, Any]):
    """A ``VecEnv`` of one copy as a single environment. A ``VecNormalize`` in it stops learning."""

    def __init__(self, venv: Any) -> None:
        if venv.num_envs != 1:
            raise InputError("a wrapper's VecEnv must have one copy: DummyVecEnv([lambda: env])")
        self._venv = layer = venv
        self.observation_space, self.action_space = venv.observation_space, venv.action_space
        while "venv" in vars(layer):
            if "training" in vars(layer):
                layer.training = False
            layer = layer.venv

    def reset(self, *, seed: int | None = None, options: _Info | None = None) -> tuple[Any, _Info]:
        return _first(self._venv.reset()), {}

    def step(self, action: Any) -> _Step:
        observations, rewards, dones, infos = self._venv.step(np.array([action]))
        return _first(observations), rewards[0], False, dones[0], infos[0]

    def action_masks(self) -> NDArray[np.bool_]:
        return self._venv.env_method("action_masks")[0]

    def close(self) -> None:
        self._venv.close()


def _first(batch: Any) -> Any:
    return {key: rows[0] for key, rows in batch.items()} if isinstance(batch, dict) else batch[0]
