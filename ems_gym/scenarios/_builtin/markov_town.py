"""A town whose optimal policies are known: see ``ems_gym.agents.exact_city``."""

from ems_gym.scenarios._builtin.parts import exponential, grid, hills, numbers
from ems_gym.scenarios._priority import Priority
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._travel import DistanceTravel

# Drives decide who is late, but must add next to nothing to the exponential busy time.
_SPEED_UP = 1e6


def build() -> Scenario:
    """Return five by five cells of 2 km, with a centre and two suburbs."""
    km = 2 * grid(5, 5)
    return Scenario(
        name="markov-town",
        description=(
            "Synthetic: small enough to solve exactly, with exponential service. Drives and the "
            "threshold are a millionth of a real town's."
        ),
        travel=DistanceTravel(km, 30.0 * _SPEED_UP),
        demand=hills(km, (4.6, 5.2, 1.8, 1.0), (8.6, 8.2, 1.4, 0.6), (7.8, 1.4, 1.4, 0.4)) + 0.03,
        bases=numbers("6 8 12 16 18 19"),
        hospitals=numbers(""),
        home_bases=numbers("0 1 3 4"),
        calls_per_hour=2.4,
        priorities=(Priority("all", threshold_minutes=9.0 / _SPEED_UP),),
        scene_minutes=exponential(30.0),
        returning="instant",
        max_hold_minutes=0.0,
    )
