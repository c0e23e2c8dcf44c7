"""Policies, and the registry that finds them by name."""

from ems_gym._compiled.methods import compiled, scratch
from ems_gym.policies._action_sets import decisions_in
from ems_gym.policies._policy import Policy
from ems_gym.policies._registry import list_policies, make_policy, register_policy

__all__ = [
    "Policy",
    "compiled",
    "decisions_in",
    "list_policies",
    "make_policy",
    "register_policy",
    "scratch",
]
