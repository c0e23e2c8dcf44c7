"""Looking ahead from a view, in futures that are drawn given what a dispatcher knows."""

from ems_gym.lookahead._future import Future, imagine
from ems_gym.lookahead._lookahead import Lookahead
from ems_gym.lookahead._outlook import Outlook
from ems_gym.lookahead._tabulate import tabulate

__all__ = ["Future", "Lookahead", "Outlook", "imagine", "tabulate"]
