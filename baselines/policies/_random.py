"""The random policy."""

from ems_gym.policies import Policy, compiled
from ems_gym.view import View


class Random(Policy):
    """Picks among the allowed actions, with draws that follow from the episode's seed."""

    action_set = "redeploy"
    answers_every_decision = True

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Return an allowed action."""
        allowed = 0
        for action in range(view.num_actions):
            allowed += view.is_allowed(action)
        left = int(allowed * view.random())
        for action in range(view.num_actions):
            left -= view.is_allowed(action)
            if left < 0:
                break
        return action
