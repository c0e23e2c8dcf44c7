"""The weights of the model, and the point in the search space that stands for them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.scenarios import Scenario, _coverage

LOOKS = 3

# The first value of each weight. One with three values has one for each look-ahead. All stay
# positive. A decision reads those up to `hold_cost`, in this order; the rest shape the tables.
_STARTS: dict[str, tuple[float, ...]] = {
    "worth_hours": (0.1, 4.0, 5.0),  # turns the rate of calls covered into a count
    "horizon_minutes": (3.0, 7.5, 100.0),
    "busy_odds": (0.15, 0.3, 0.8),  # that an ambulance has been taken by then
    "inflow": (0.05, 0.1, 0.6),  # the cover that busy ambulances give once they are freed
    "saturation_hours": (0.05, 0.5, 0.5),  # one ambulance can serve only so much of its gain
    "loss_hours": (0.1, 0.3, 0.2),  # as worth_hours, for an ambulance that is dispatched
    "return_minutes": (15.0,),  # how soon an ambulance must be freed to count as inflow
    "road_share": (0.6,),  # of the cover from a base on the way, for one that can be reached
    "trip_cost": (0.008,),  # of a minute's drive to a base
    "move_cost": (0.05,),
    "minute_cost": (0.06,),  # of a minute of response
    "late_cost": (1.0,),
    "freed_loss": (0.4,),  # of the worth at its best base, for one that is dispatched as freed
    "term_loss": (0.25,),  # of its base's term, for one that is dispatched
    "hold_cost": (0.02,),
    "spread_minutes": (6.0,),  # how far inflow carries
    "ring_weight": (1.0, 1.0, 1.0),  # a factor for each threshold of coverage
}
_PLACES = dict(zip(_STARTS, np.cumsum([0, *map(len, _STARTS.values())]).tolist(), strict=False))
START = np.concatenate(list(_STARTS.values()))

WORTH, HORIZON, ODDS, INFLOW, SATURATION, LOSS, RETURN, ROAD, TRIP = [*_PLACES.values()][:9]
MOVE_COST, MINUTE_COST, LATE_COST, FREED_LOSS, TERM_LOSS, HOLD_COST = [*_PLACES.values()][9:15]
SPREAD, RINGS = [*_PLACES.values()][15:]

# These also vary with the state: with how free the fleet is, and how high the call rate.
_VARYING = ("worth_hours", "busy_odds", "loss_hours", "trip_cost", "move_cost", "minute_cost")
_UNUSED_WITHOUT = {
    "dispatch": ("loss_hours", "minute_cost", "freed_loss", "term_loss", "hold_cost"),
    "moves": ("move_cost",),
}

# How far a unit step of the search moves each kind of number.
_LOG_STEP, _SLOPE_STEP, _TERM_STEP, _BASE_ODDS_STEP = 1.0, 0.6, 0.06, 0.6


def shapes(scenario: Scenario) -> dict[str, tuple[int, ...]]:
    """Return the shape of each array of weights.

    ``logs`` has, for each weight, its logarithm and that one's slopes in the two measures of the
    state. ``bases`` has each base's own term, and the logarithm of a factor on its busy odds.
    """
    return {"logs": (len(START), 3), "bases": (len(scenario.bases), 2)}


class Space:
    """Maps points to weights, leaving out those that make no difference. The origin is a guess."""

    def __init__(self, scenario: Scenario, dispatches: bool, moves: bool, rings: int) -> None:
        steps = {name: np.zeros(shape) for name, shape in shapes(scenario).items()}
        unused = {"late_cost"}  # it sets the scale
        unused.update(() if dispatches else _UNUSED_WITHOUT["dispatch"])
        unused.update(() if moves else _UNUSED_WITHOUT["moves"])
        unused.update(() if scenario.returning == "en-route" else ["road_share"])
        unused.update(() if scenario.returning == "unavailable" else ["hold_cost"])
        unused.update(["trip_cost"] if scenario.returning == "instant" else ())
        steady = np.ptp(scenario.rates_per_hour.sum(axis=1)) == 0
        for name, place in _PLACES.items():
            if name not in unused:
                slopes = _SLOPE_STEP * (name in _VARYING)
                rows = slice(place, place + len(_STARTS[name]))
                steps["logs"][rows] = _LOG_STEP, slopes, 0 if steady else slopes
        steps["logs"][RINGS] = steps["logs"][RINGS + rings :] = 0
        steps["bases"][:] = _TERM_STEP, _BASE_ODDS_STEP
        self._steps = steps
        self._origin = {name: np.zeros(step.shape) for name, step in steps.items()}
        logs = self._origin["logs"][:, 0]
        logs[:] = np.log(START)
        busy = _coverage.busy_fraction(scenario)
        logs[ODDS : ODDS + LOOKS] += np.log(busy / (1 - busy))
        if moves and scenario.returning == "instant":  # then only the present counts
            logs[ODDS : ODDS + LOOKS] -= 2
            logs[INFLOW : INFLOW + LOOKS] -= 2
            logs[SATURATION : SATURATION + LOOKS] -= 2
            logs[MOVE_COST] -= 3
            steps["bases"] /= 10
        self.size = sum(int(np.count_nonzero(step)) for step in steps.values())

    def weights(self, point: NDArray[Any]) -> dict[str, NDArray[np.float64]]:
        """Return the weights at a point."""
        weights, start = {}, 0
        for name, step in self._steps.items():
            free = step > 0
            weights[name] = self._origin[name].copy()
            weights[name][free] += step[free] * point[start : start + free.sum()]
            start += free.sum()
        return weights
