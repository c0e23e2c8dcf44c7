"""What a dispatcher knows at one moment. Policies are written against it."""

from ems_gym.view._ambulance import STAGES, Ambulance
from ems_gym.view._call import Call
from ems_gym.view._coverage import Coverage
from ems_gym.view._view import DECISIONS, View

NOBODY = -1
"""Stands for no ambulance, base, hospital, location or priority."""

__all__ = ["DECISIONS", "NOBODY", "STAGES", "Ambulance", "Call", "Coverage", "View"]
