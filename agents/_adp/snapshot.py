"""What basis functions see of a state."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

NOW, NEXT, ARRIVED = range(3)
VIEWS = ("now", "next", "arrived")


class Snapshot(NamedTuple):
    """What a dispatcher knows or expects at one time. A basis function must not change it.

    Attributes
    ----------
    minute
        Since the start of the episode.
    calls_per_hour
        The rate in each region at that time. A region is a location or, in a city of more than
        256, a set of those that the same bases reach.
    travel_minutes
        Driving times to a call of the first priority, shape (regions, regions).
    reach_minutes
        The longest such drive that is on time, after the mean dispatch delay and turnout.
    late_waiting
        How many calls without an ambulance have passed their threshold.
    available
        By ambulance, as are the rest: 1 if it can be dispatched, else 0.
    regions
        Where it is, if available.
    destinations, minutes_left
        Where and how soon it is expected to end its call, or its trip to a base. With neither, the
        minutes are infinite.
    overdue_minutes
        If it is on its way to a call that will be late, by how much; else 0.
    """

    minute: float
    calls_per_hour: NDArray[np.float32]
    travel_minutes: NDArray[np.float32]
    reach_minutes: float
    late_waiting: int
    available: NDArray[np.int32]
    regions: NDArray[np.int32]
    destinations: NDArray[np.int32]
    minutes_left: NDArray[np.float32]
    overdue_minutes: NDArray[np.float32]
