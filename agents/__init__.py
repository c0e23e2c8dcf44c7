"""Agents that learn or plan, and exact solvers."""

import typing as _typing

from ems_gym import _lazy

if _typing.TYPE_CHECKING:
    from ems_gym.agents._adp.basis import register_basis_function
    from ems_gym.agents._adp.snapshot import Snapshot
    from ems_gym.agents._training.loop import train
    from ems_gym.agents._training.saved import load_policy
    from ems_gym.agents._training.trainer import list_agents

_HOMES = {
    "Snapshot": "_adp.snapshot",
    "register_basis_function": "_adp.basis",
    "list_agents": "_training.trainer",
    "load_policy": "_training.saved",
    "train": "_training.loop",
}

__all__ = ["Snapshot", "list_agents", "load_policy", "register_basis_function", "train"]

# Every use of a policy's name imports this package, so it must be quick.
__getattr__ = _lazy.getter(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
