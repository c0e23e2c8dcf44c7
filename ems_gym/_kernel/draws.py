"""Random numbers that are a pure function of the episode, a counter and a purpose.

No draw depends on the draws made before it, so every policy meets the same calls. The generator
is SplitMix64 (Steele, Lea and Flood, 2014), read at any position.
"""

import numpy as np

from ems_gym._compiled.jit import inline
from ems_gym._kernel.quantiles import GUIDE_STEPS, Quantiles

GAP, PRIORITY, PLACE, DELAY, TRANSPORT, SCENE, HOSPITAL, HANDOVER, POLICY = range(9)
DRIVE, CARRY, SURGE, SURGE_PLACE, NEED, DAY = range(9, 15)
_PURPOSES = 32
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def _scramble(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inline
def episode_key(seed: int, episode: int) -> np.int64:
    """Return the key of all of an episode's draws."""
    start = _scramble(np.uint64(seed) + _GOLDEN)
    return np.int64(_scramble(start + np.uint64(episode) * _GOLDEN))


@inline
def tag(key: int, counter: int) -> np.int64:
    """Return the one number on which a counter's draws depend."""
    return np.int64(np.uint64(key) + np.uint64(counter * _PURPOSES) * _GOLDEN)


@inline
def uniform(key: int, counter: int, purpose: int) -> float:
    """Return a draw from [0, 1)."""
    bits = _scramble(np.uint64(tag(key, counter)) + np.uint64(purpose) * _GOLDEN)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inline
def draw_minutes(duration: Quantiles, key: int, counter: int, purpose: int) -> float:
    """Return a draw of a duration."""
    knots = duration.knots
    if duration.constant:
        return knots[0].minutes
    draw = uniform(key, counter, purpose)
    step = int(draw * GUIDE_STEPS)
    low, high = duration.guide[step], duration.guide[step + 1] + 1
    while high - low > 2:
        middle = (low + high) >> 1
        if knots[middle].probability <= draw:
            low = middle
        else:
            high = middle
    knot = knots[low + (knots[high - 1].probability <= draw) * (high - 1 - low)]
    return knot.minutes + (draw - knot.probability) * knot.slope
