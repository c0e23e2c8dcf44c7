"""The class of all reward terms."""

from ems_gym._extensions import Extension
from ems_gym._kernel.terms import CallOutcome, Move


class RewardTerm(Extension):
    """An addition to the reward. To write your own, override one or both of its reward methods.

    Decorate an override with :func:`~ems_gym.compiled` to run it without Python. Keep what you
    count in :func:`~ems_gym.scratch` arrays, so that each copy and each episode has its own.

    Parameters
    ----------
    scenario
        The scenario that it is for.

    Attributes
    ----------
    name
        By default its class's name. An episode's last info has its total as ``NAME_reward``.

    Examples
    --------
    >>> class Mileage(RewardTerm):
    ...     def move_reward(self, move):
    ...         return -0.01 * move.drive_minutes
    >>> import gymnasium
    >>> env = gymnasium.make("ems_gym/Redeploy-v0", scenario="tiny", reward_terms=[Mileage])
    """

    _methods = ("call_reward", "move_reward")

    def call_reward(self, call: CallOutcome) -> float:
        """Return what a call adds to the reward. A cost is negative.

        Parameters
        ----------
        call
            A call that has been served or lost. Each is shown exactly once.
        """
        return 0.0

    def move_reward(self, move: Move) -> float:
        """Return what a trip to a base adds to the reward. A cost is negative.

        Parameters
        ----------
        move
            The trip, whether the agent or the default policy chose it.
        """
        return 0.0

    def metrics(self) -> dict[str, float]:
        """Return numbers by name for an episode's last info. This always runs in Python."""
        return {}
