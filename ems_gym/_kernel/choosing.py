"""Finding the first of the least among many numbers, a value of lanes at a time."""

import numpy as np

from ems_gym._compiled.jit import inline
from ems_gym._compiled.lanes import LANES, Lanes, bits_of, choose, least, lowest_bit, positions

_NOWHERE = np.iinfo(np.int32).max


@inline
def lower(lowest: Lanes, places: Lanes, values: Lanes, start: int) -> tuple[Lanes, Lanes]:
    """Keep each lane's least number and its place, given the values from the place ``start``."""
    is_lower = values < lowest
    return choose(is_lower, values, lowest), choose(is_lower, positions(start), places)


@inline
def first_least(lowest: Lanes, places: Lanes, count: int) -> tuple[int, float]:
    """Return the first place of the least of ``count`` numbers, and that number."""
    number = least(lowest)
    if count <= LANES:
        return lowest_bit(bits_of(lowest == number)), number
    return least(choose(lowest == number, places, _NOWHERE)), number
