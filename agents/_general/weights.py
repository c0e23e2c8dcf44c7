"""The weights that are searched. Each is a function of a few figures of the city and the task."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._general.city import City
from ems_gym.scenarios import Scenario

CONTEXT = (
    "one",
    "busy",
    "tempo",
    "fleet",
    "depth",
    "turnout",
    "moves",
    "reallocates",
    "off_road",
    "instant",
)


class _Weight(NamedTuple):
    start: float
    step: float  # of the search, in the weight's logarithm
    slopes: dict[str, float]  # in the figures of the context that it varies with, at the start


_WEIGHTS = {
    # Factors on the cost of a relocation, for a move and for a redeployment.
    "move_price": _Weight(1.0, 1.0, {}),
    "away_price": _Weight(1.0, 1.0, {}),
    # For placing homes. Costs are late calls for each drive that is in time.
    "home_load": _Weight(1.0, 0.5, {"moves": -0.1, "busy": 0}),
    "home_road": _Weight(0.5, 1.5, {"off_road": 0.7}),  # the share of a return that counts as work
    "home_kinship": _Weight(0.15, 3.0, {"fleet": 0}),
    "home_hospitals": _Weight(0.1, 4.0, {}),
    "home_drive": _Weight(0.02, 3.0, {}),
    "home_return": _Weight(0.004, 4.0, {}),
}
_SLOPE_STEP = 0.6
SHAPE = (len(_WEIGHTS), len(CONTEXT))


def context_of(scenario: Scenario, city: City, decisions: frozenset[str]) -> NDArray[np.float64]:
    """Return the figures that :data:`CONTEXT` names, within the range that training has seen."""
    tempo = city.calls_per_minute * city.reach_minutes / city.fleet
    depth = city.fleet * (city.base_covers @ city.shares[0].mean(axis=0)).mean()
    return np.array(
        [
            1,
            np.clip(2 * np.log(city.busy_fraction / 0.38), -2, 1.2),
            np.clip(1.5 * np.log(tempo / 0.06), -2, 2),
            np.clip(np.log(city.fleet / 18), -1.5, 1.5),
            np.clip(2 * np.log(depth / 3.5 + 1e-9), -2, 2),
            min(8 * scenario.turnout_minutes / city.reach_minutes, 2),
            "move" in decisions,
            "reallocate" in decisions,
            scenario.returning == "unavailable",
            scenario.returning == "instant",
        ]
    )


def weights_in(table: NDArray[np.float64], context: NDArray[np.float64]) -> dict[str, float]:
    """Return the weights by name, from a row for each with its logarithm's slopes in context."""
    return dict(zip(_WEIGHTS, np.exp((table @ context).clip(-12, 12)).tolist(), strict=True))


def first_guess() -> NDArray[np.float64]:
    """Return the table from which a search starts if it has no other."""
    rows = ({"one": np.log(each.start)} | each.slopes for each in _WEIGHTS.values())
    return np.array([[row.get(name, 0.0) for name in CONTEXT] for row in rows])


def steps() -> NDArray[np.float64]:
    """Return how far a unit step of the search moves each entry of the table."""
    rows = ({"one": 1.0} | dict.fromkeys(each.slopes, _SLOPE_STEP) for each in _WEIGHTS.values())
    shares = np.array([[row.get(name, 0.0) for name in CONTEXT] for row in rows])
    return shares * [[each.step] for each in _WEIGHTS.values()]
