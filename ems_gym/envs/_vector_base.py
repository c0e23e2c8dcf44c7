"""What the native vector environments share: seeding, checks, final infos and rendering."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.envs._copies_base import CopiesBase, check_episode, check_reset_seed
from ems_gym.envs._drawing import METADATA
from ems_gym.envs._guards import Fixed, Guarded, exclusive, fix

MAX_COPIES = 100_000

_Array = NDArray[Any]
_Info = dict[str, Any]


class VectorBase(Guarded, VectorEnv[_Array, _Array, _Array]):
    """A subclass sets its spaces, ``_copies`` and ``_drawing``, and keeps ``_finished`` current."""

    metadata: dict[str, Any] = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    num_envs, autoreset_mode = Fixed(), Fixed()
    _copies: CopiesBase

    def __init__(self, num_envs: int, autoreset_mode: AutoresetMode | str) -> None:
        count = _checks.integer("num_envs", num_envs, 1, MAX_COPIES)
        value = getattr(autoreset_mode, "value", autoreset_mode)
        modes = [mode.value for mode in AutoresetMode]
        chosen = AutoresetMode(_checks.choice("autoreset_mode", value, modes))
        fix(self, num_envs=count, autoreset_mode=chosen)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self._seeded_by: np.random.Generator | None = None
        self._everyone, self._nobody = np.ones(count, bool), np.zeros(count, bool)
        # The copies that must be reset before they take an action; None before the first reset.
        self._finished: NDArray[np.intp] | None = None

    def _set_spaces(self, observation: gymnasium.Space[Any], action: gymnasium.Space[Any]) -> None:
        self.single_observation_space, self.single_action_space = observation, action
        self.observation_space = batch_space(observation, self.num_envs)
        self.action_space = batch_space(action, self.num_envs)

    def _choose_episodes(self, seed: Any, options: dict[str, Any] | None) -> NDArray[np.bool_]:
        """Give each copy to reset its seed and episode; return their mask."""
        options = options or {}
        for name in options:
            _checks.choice("reset option", name, ("episode", "reset_mask"))
        chosen = np.asarray(options.get("reset_mask", self._everyone))
        if chosen.dtype != bool or chosen.shape != (self.num_envs,):
            raise InputError(f"reset_mask must hold {self.num_envs} booleans, one per copy")
        if self._finished is None and not chosen.all():
            raise gymnasium.error.ResetNeeded("the first reset must be of every copy")
        episodes = [check_episode(one) for one in self._each("episode", options.get("episode"))]
        seeds = self._seeds(seed, chosen)
        for copy in np.flatnonzero(chosen).tolist():
            self._copies.choose_episode(copy, seeds[copy], episodes[copy])
        return chosen

    def _each(self, name: str, value: Any) -> list[Any]:
        values = list(value) if _checks.is_listed(value) else [value] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(f"{name} must be one number, or {self.num_envs}: one per copy")
        return values

    def _seeds(self, seed: Any, chosen: _Array) -> list[int | None]:
        seeds = [check_reset_seed(one) for one in self._each("seed", seed)]
        if not _checks.is_listed(seed):
            super().reset(seed=seeds[0])
            seeds = [None if one is None else one + copy for copy, one in enumerate(seeds)]
        if self.np_random is not self._seeded_by and chosen.all():
            seeds = [int(self.np_random.integers(2**63)) if one is None else one for one in seeds]
        self._seeded_by = self.np_random
        return seeds

    def _check_step(self, actions: _Array) -> NDArray[np.intp]:
        """Refuse malformed actions, or a step that needs a reset; return the finished copies."""
        finished = self._finished
        if actions.shape != (self.num_envs,) or actions.dtype.kind not in "iu":
            raise InputError(
                f"actions must be {self.num_envs} whole numbers, one per copy, "
                f"not {actions.dtype} of shape {actions.shape}"
            )
        if finished is None or (len(finished) and self.autoreset_mode is AutoresetMode.DISABLED):
            which = "the copies" if finished is None else f"copies {finished.tolist()}"
            raise gymnasium.error.ResetNeeded(f"{which} have no episode running: call reset()")
        return finished

    def _add_metrics(self, info: _Info, truncations: _Array) -> None:
        """Add the metrics of the episodes that ended in this step."""
        count, nobody = self.num_envs, self._nobody
        for copy in truncations.nonzero()[0].tolist():
            for name, value in self._copies.metrics(copy).items():
                flag = "_" + name
                if name not in info:
                    info[name], info[flag] = np.zeros(count, type(value)), nobody.copy()
                info[name][copy], info[flag][copy] = value, True

    def _final_info(self, observations: _Array, truncations: _Array, info: _Info) -> _Info:
        """Return what a same-step reset reports of the episodes that ended. It takes ``info``."""
        final_observations = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(truncations).tolist():
            final_observations[copy] = observations[copy].copy()
        for values in info.values():
            values[~truncations] = 0
        return {
            "final_obs": final_observations,
            "_final_obs": truncations.copy(),
            "final_info": info,
            "_final_info": truncations.copy(),
        }

    def action_masks(self) -> NDArray[np.bool_]:
        """Return which actions are allowed now, a row per copy."""
        return self._copies.masks.astype(bool)

    def _decision(self, copy: int) -> str | None:
        return self._copies.decision(copy)

    @exclusive
    def render(self) -> tuple[Any, ...] | None:
        """Return a frame for each copy. In ``"human"`` mode, a window shows the first."""
        first = self._drawing.render(0)
        if first is None:
            return None
        return first, *(self._drawing.render(copy) for copy in range(1, self.num_envs))

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        if hasattr(self, "_drawing"):
            self._drawing.close()
