"""Terms that are added to an environment's reward. Its ``reward_terms`` argument chooses."""

from ems_gym._kernel.terms import CallOutcome, Move
from ems_gym.rewards._equity import DistrictEquity
from ems_gym.rewards._term import RewardTerm
from ems_gym.rewards._workload import CrewWorkload

__all__ = ["CallOutcome", "CrewWorkload", "DistrictEquity", "Move", "RewardTerm"]
