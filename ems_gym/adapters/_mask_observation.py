"""The action mask as a part of the observation."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError

_Dict = dict[str, Any]


class MaskObservation(gymnasium.Wrapper[Any, Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """Makes each observation a dictionary of the environment's own and its action mask.

    The mask is that of ``info["action_mask"]``: an ``int8`` for each action, 1 if it is allowed.

    Parameters
    ----------
    env
        An environment with any observation space, with or without other wrappers.
    observation_key, mask_key
        The dictionary's keys. Tianshou looks for ``"obs"`` and ``"mask"``.
    """

    def __init__(
        self,
        env: gymnasium.Env[Any, Any],
        observation_key: str = "observation",
        mask_key: str = "action_mask",
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(
            self, observation_key=observation_key, mask_key=mask_key
        )
        gymnasium.Wrapper.__init__(self, env)
        self._keys = observation_key, mask_key
        self.observation_space = _space(self._keys, env.observation_space, env.action_space)

    def reset(self, *, seed: int | None = None, options: _Dict | None = None) -> tuple[Any, _Dict]:
        """Start an episode."""
        observation, info = self.env.reset(seed=seed, options=options)
        return _joined(self._keys, observation, _mask(info)), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, _Dict]:
        """Carry out an action."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        return _joined(self._keys, observation, _mask(info)), reward, terminated, truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions are allowed now."""
        return self.env.get_wrapper_attr("action_masks")()


class VectorMaskObservation(VectorWrapper):
    """:class:`MaskObservation` for a native or a stock vector environment, in any autoreset mode.

    Parameters
    ----------
    env
        A vector environment with any observation space.
    observation_key, mask_key
        The dictionary's keys.
    """

    def __init__(
        self,
        env: VectorEnv[Any, Any, Any],
        observation_key: str = "observation",
        mask_key: str = "action_mask",
    ) -> None:
        super().__init__(env)
        self._keys = observation_key, mask_key
        space = _space(self._keys, env.single_observation_space, env.single_action_space)
        self.single_observation_space = space
        self.observation_space = batch_space(space, env.num_envs)
        self._masks = np.ones((env.num_envs, *(space[mask_key].shape or ())), np.int8)

    def reset(self, *, seed: Any = None, options: _Dict | None = None) -> tuple[Any, _Dict]:
        """Reset the copies."""
        observations, info = self.env.reset(seed=seed, options=options)
        return self._observed(observations, info), info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, _Dict]:
        """Step the copies. Final observations get their masks too."""
        observations, rewards, terminations, truncations, info = self.env.step(actions)
        if "final_obs" in info:
            finals, masks = info["final_obs"], _mask(info["final_info"])
            for copy in np.flatnonzero(info["_final_obs"]):
                finals[copy] = _joined(self._keys, finals[copy], masks[copy])
        return self._observed(observations, info), rewards, terminations, truncations, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions are allowed now, a row per copy."""
        return self._masks.astype(bool)

    def _observed(self, observations: Any, info: _Dict) -> _Dict:
        # After a partial reset, a stock vectoriser's info leaves out the copies that go on.
        np.copyto(self._masks, _mask(info), where=info["_action_mask"][:, None])
        return _joined(self._keys, observations, self._masks)


def _space(keys: tuple[str, str], observations: Any, actions: Any) -> spaces.Dict:
    if _checks.text("observation_key", keys[0]) == _checks.text("mask_key", keys[1]):
        raise InputError(f"observation_key and mask_key must differ, but both are {keys[0]!r}")
    if not isinstance(actions, spaces.Discrete):
        raise InputError(f"a mask needs a Discrete action space, not {actions}")
    return spaces.Dict([(keys[0], observations), (keys[1], spaces.MultiBinary(int(actions.n)))])


def _mask(info: _Dict) -> NDArray[Any]:
    if "action_mask" not in info:
        raise InputError("the environment gives no info['action_mask'] to put in its observation")
    return info["action_mask"]


def _joined(keys: tuple[str, str], observation: Any, mask: NDArray[Any]) -> _Dict:
    return {keys[0]: observation, keys[1]: np.array(mask, np.int8)}
