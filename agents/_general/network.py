"""The networks that score actions: one for the plan of a trip to a base, and one for a dispatch.

Each reads 32 inputs about the action and 16 about the situation. Its output is a weighted sum of
the inputs, with weights that follow the situation, plus a hidden layer of absolute values. Times
the forecast's scale, that is the late calls that the action saves. A network is a matrix of 32
columns, with the rows that the slices below name.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._general.forecast import USUAL_WEIGHTS
from ems_gym.agents._general.lanes import (
    WIDTH,
    in_rows,
    larger,
    load,
    spread,
    spread_entry,
    store,
    total,
)
from ems_gym.policies import scratch

INPUTS = UNITS = 2 * WIDTH
CHANGING = 6  # figures of the situation; the rest are the context, whose first is 1
HIDDEN, BIASES = slice(INPUTS), slice(INPUTS, INPUTS + WIDTH)
LINEAR, OUTPUT = slice(BIASES.stop, BIASES.stop + WIDTH), -1
SHAPE = (2, LINEAR.stop + 1, UNITS)

# The first inputs are the lanes of a plan's worth, in scales. The others follow.
(
    TRIP,  # its length
    CHANGE,  # whether it is a move, rather than the present plan or a redeployment
    CHANGE_PRICE,  # that, times the cost of a relocation
    HOME_PRICE,  # the same for the next
    HOME,  # whether the base is the ambulance's home
    FROM_HOME,  # how far it is from there
    IDLE,  # whether the ambulance is there already
    FOLLOW_UP,  # what another ambulance could then gain by a move
    OTHERS,  # how many others have that base
    INFLOW,  # these three are as in the forecast
    CLAIMS,
    RESIDENTS,
    RIVAL,  # what a move to that base would gain instead
    TRAITS,  # the first of the base's three
) = range(WIDTH, WIDTH + 14)
# A dispatch has the inputs of the plan that it ends, but for these.
RESPONSE, LATE, SLACK = CHANGE, CHANGE_PRICE, HOME_PRICE  # its time, and two measures of lateness
CLOSEST, WAITS, FREED = FROM_HOME, IDLE, RIVAL  # WAITS: the call is held for this ambulance


def first_network(seed: int) -> NDArray[np.float64]:
    """Return a guess that weighs the lanes, and has no use yet for its hidden units."""
    network = np.random.default_rng(seed).normal(0, 0.15, SHAPE)
    network[:, LINEAR.start :] = 0
    plans, dispatches = network[:, LINEAR.start + CHANGING]
    plans[:WIDTH], dispatches[:WIDTH] = USUAL_WEIGHTS, -USUAL_WEIGHTS
    plans[[TRIP, CHANGE, CHANGE_PRICE, HOME_PRICE, FOLLOW_UP]] = -0.1, -0.2, -0.3, 0.2, 0.4
    dispatches[[RESPONSE, WAITS, FREED]] = -1, -0.2, -0.5
    return network


class Network:
    """One of the networks, in a given context."""

    def __init__(self, matrix: NDArray[np.float64], context: NDArray[np.float64]) -> None:
        self._hidden, self._outputs = in_rows(matrix[HIDDEN]), in_rows(matrix[OUTPUT])
        both = np.hstack([matrix[LINEAR], matrix[BIASES]])
        self._fixed, self._changing = in_rows(context @ both[CHANGING:]), in_rows(both[:CHANGING])
        self.weights = scratch(INPUTS + UNITS, np.float32)  # of the inputs, and then the biases

    @inlined
    def prepare(self, situation: NDArray[np.float32]) -> None:
        """Take in the figures of the situation."""
        for part in range(4):
            summed = load(self._fixed, part)
            for at in range(CHANGING):
                summed = summed + spread_entry(situation, at) * load(self._changing, 4 * at + part)
            store(self.weights, part, summed)

    @unchecked
    def output(self, inputs: Any, row: int) -> float:
        """Return the output for a row of inputs."""
        hidden, weights, zero = self._hidden, self.weights, spread(0.0)
        a, b, c, d = load(weights, 2), load(weights, 3), zero, zero
        for at in range(WIDTH):  # two halves need not wait for each other
            first = spread_entry(inputs, row * INPUTS + at)
            second = spread_entry(inputs, row * INPUTS + WIDTH + at)
            a, b = a + first * load(hidden, 2 * at), b + first * load(hidden, 2 * at + 1)
            c = c + second * load(hidden, INPUTS + 2 * at)
            d = d + second * load(hidden, INPUTS + 2 * at + 1)
        a, b = a + c, b + d
        a, b = larger(a, zero - a), larger(b, zero - b)
        summed = a * load(self._outputs, 0) + b * load(self._outputs, 1)
        summed = summed + load(inputs, 2 * row) * load(weights, 0)
        return total(summed + load(inputs, 2 * row + 1) * load(weights, 1))
