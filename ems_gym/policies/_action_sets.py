"""The decisions that make up each action set."""

from ems_gym import _checks
from ems_gym._kernel.state import BACKUP, DISPATCH, MOVE, REALLOCATE, REDEPLOY

ACTION_SETS = {
    "static": 0,
    "dispatch": DISPATCH,
    "redeploy": REDEPLOY,
    "reallocate": REALLOCATE,
    "relocate": REDEPLOY | REALLOCATE,
    "joint": DISPATCH | REDEPLOY | REALLOCATE,
    "move-up": REDEPLOY | MOVE,
    "tiered-dispatch": DISPATCH | BACKUP,
}


def decisions_of(action_set: str) -> int:
    """Return an action set's decisions, as the kernel's bits."""
    return ACTION_SETS[_checks.choice("action set", action_set, ACTION_SETS)]
