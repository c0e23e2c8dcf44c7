"""The settings of the three agents."""

from dataclasses import dataclass
from typing import ClassVar

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.objectives import _NAMES as _OBJECTIVES
from ems_gym.policies import decisions_in


@dataclass(frozen=True)
class PlainSettings:
    """Stable-Baselines3's own network and discount, on the flat observation.

    action_set: the decisions that the agent makes.
    objective: lateness, response-time or survival.
    rounds: the steps of the learning curve, over which the learning rate falls to zero.
    round_decisions: the decisions that each round learns from, rounded up to whole rollouts.
    width: the units of each of the two hidden layers.
    learning_rate: Adam's, in the first round.
    gamma: the discount for each decision.
    validation_episodes: the two-week episodes behind each point of the curve.
    """

    action_set: str = "redeploy"
    objective: str = "lateness"
    rounds: int = 10
    round_decisions: int = 262_144
    width: int = 64
    learning_rate: float = 1e-3
    gamma: float = 0.95
    validation_episodes: int = 10

    def __post_init__(self) -> None:
        if not decisions_in(self.action_set):
            raise InputError(f"the action set {self.action_set!r} has no decisions to learn")
        _check_shared(self)
        _checks.number("gamma", self.gamma, high=1)


@dataclass(frozen=True)
class DqnSettings(PlainSettings):
    __doc__ = PlainSettings.__doc__

    round_decisions: int = 196_608


@dataclass(frozen=True)
class PpoSettings:
    """MaskablePPO that scores each base or ambulance with shared weights.

    action_set: redeploy, dispatch, reallocate, relocate or joint.
    objective: lateness, response-time or survival.
    teacher: the policy to imitate in a first round, or "none" to start from scratch.
    rounds: the rounds of PPO after that, over which the learning rate falls to zero.
    round_decisions: the decisions that each round learns from, rounded up to whole rollouts.
    imitation_decisions: the teacher's decisions to imitate.
    entropy: how much PPO explores at first, as the mean entropy of the imitated policy; at most
        half that of a random one.
    width: the hidden units that score an action.
    learning_rate: Adam's, in the first round.
    discount_minutes: a cost this far ahead counts 1/e.
    trace_minutes: an advantage leans on the critic from about this far ahead.
    twins: how many copies meet the same calls, and serve as each other's baseline.
    validation_episodes: the two-week episodes behind each point of the curve.
    """

    _ACTION_SETS: ClassVar = ("redeploy", "dispatch", "reallocate", "relocate", "joint")

    action_set: str = "redeploy"
    objective: str = "lateness"
    teacher: str = "dmexclp-tuned"
    rounds: int = 14
    round_decisions: int = 524_288
    imitation_decisions: int = 65_536
    entropy: float = 1.0
    width: int = 16
    learning_rate: float = 0.01
    discount_minutes: float = 240.0
    trace_minutes: float = 45.0
    twins: int = 16
    validation_episodes: int = 20

    def __post_init__(self) -> None:
        _checks.choice("action set", self.action_set, self._ACTION_SETS)
        _check_shared(self, fewest_rounds=0)
        _checks.text("teacher", self.teacher)
        _checks.integer("imitation_decisions", self.imitation_decisions, 1, 1_000_000)
        _checks.integer("twins", self.twins, 1, 256)
        for name in ("entropy", "discount_minutes", "trace_minutes"):
            _checks.number(name, getattr(self, name), positive=True)


def _check_shared(settings: PlainSettings | PpoSettings, fewest_rounds: int = 1) -> None:
    _checks.choice("objective", settings.objective, _OBJECTIVES)
    _checks.integer("rounds", settings.rounds, fewest_rounds, 100_000)
    _checks.integer("round_decisions", settings.round_decisions, 1, 10**9)
    _checks.integer("width", settings.width, 1, 1024)
    _checks.number("learning_rate", settings.learning_rate, high=1, positive=True)
    _checks.integer("validation_episodes", settings.validation_episodes, 1, 100_000)
