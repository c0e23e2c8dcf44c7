"""A city small enough to follow by hand."""

import numpy as np

from ems_gym.scenarios._builtin.parts import numbers
from ems_gym.scenarios._durations import Duration
from ems_gym.scenarios._priority import Priority
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._travel import DistanceTravel


def build() -> Scenario:
    """Return five places on a line, four minutes apart, with a hospital in the middle."""
    return Scenario(
        name="tiny",
        description="Synthetic: five places on a line, small enough to follow by hand.",
        travel=DistanceTravel(np.array([[4.0 * place, 0.0] for place in range(5)]), 60.0),
        demand=numbers("3 2 2 1 2"),
        bases=numbers("0 2 4"),
        hospitals=numbers("2"),
        home_bases=numbers("0 2"),
        calls_per_hour=1.0,
        priorities=(Priority("all", threshold_minutes=6.0),),
        turnout_minutes=1.0,
        scene_minutes=Duration.constant(15.0),
        transport_probability=0.5,
        handover_minutes=Duration.constant(10.0),
    )
