"""Expected coverage at three look-aheads, and what an ambulance at each base would add to it.

At each look-ahead, an ambulance is *present* at its base with a chance that falls with the trip
still ahead of it, and with the odds that a call has taken it by then. A group of demand is
*exposed* with the chance that none that reaches it is present, less an allowance for busy
ambulances that will soon be freed nearby. A base's *gain* is the exposed demand that it reaches.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._search.geography import Geography
from ems_gym.agents._search.weights import (
    HORIZON,
    INFLOW,
    LOOKS,
    ODDS,
    RETURN,
    RINGS,
    ROAD,
    SATURATION,
    SPREAD,
    TRIP,
    WORTH,
)
from ems_gym.policies import scratch
from ems_gym.view import View

# Beyond this, a logarithm would overflow single precision.
MAX_LOG = 12.0

_ONE, _HALF = np.float32(1), np.float32(0.5)
_LEAST_ODDS = np.float32(0.002)  # so that an ambulance can be divided out again


@inlined
def decay(x: Any) -> Any:
    """Return about exp(-x), quickly."""
    return _ONE / (_ONE + x * (_ONE + _HALF * x))


class Forecast:
    """A geography with weights for it. Arrays by look-ahead have one after the other."""

    def __init__(
        self,
        geography: Geography,
        ambulances: int,
        ring_costs: NDArray[np.float64],
        weights: dict[str, NDArray[Any]],
    ) -> None:
        logs, bases = (np.clip(weights[name], -MAX_LOG, MAX_LOG) for name in ("logs", "bases"))
        values, groups = np.exp(logs[:, 0]), len(geography.rings)
        costs = ring_costs * values[RINGS : RINGS + len(ring_costs)]
        nearness = np.exp(-np.minimum(geography.gap_minutes / values[SPREAD], 20))
        self.geography, self._logs = geography, logs[:SPREAD]
        self.base_terms = bases[:, 0].astype(np.float32)
        self._base_odds = np.exp(bases[:, 1]).astype(np.float32)
        self._group_costs = costs[geography.rings].astype(np.float32)
        self._nearness = nearness.astype(np.float32)  # by base and group

        # The weights as they are in this state, with each horizon inverted.
        self.weights = scratch(SPREAD, np.float32)
        self._exposed = scratch(LOOKS * groups, np.float32)
        self._inflow = scratch(groups, np.float32)
        # By look-ahead and base: the chance of not having been taken, the gain, and the gain if
        # one ambulance were not there.
        self._staying = scratch(LOOKS * len(bases), np.float32)
        self.gains = scratch(LOOKS * len(bases), np.float32)
        self.gains_without = scratch(LOOKS * len(bases), np.float32)
        # The ambulances that are at or heading to a base, in order, and from the end the busy ones.
        self._sorted = scratch(ambulances, np.int64)

    @inlined
    def presence(self, look: int, base: int, via: int, minutes: float) -> tuple[Any, Any]:
        """Return the chances that an ambulance with a trip ahead is at its base, and on the way."""
        first, staying = look * len(self.base_terms), self._staying
        arrived = decay(np.float32(minutes) * self.weights[HORIZON + look])
        on_way = (_ONE - arrived) * self.weights[ROAD] * staying[np.uint32(first + via)]
        return arrived * staying[np.uint32(first + base)], on_way

    @inlined
    def trip(self, view: View, index: int) -> tuple[int, int, float]:
        """Return an ambulance's base, the base that stands for its way, and the minutes left."""
        ambulance = view.ambulance(index)
        base = ambulance.base
        if ambulance.stage != "moving":
            return base, base, 0.0
        via = self.geography.midways[self.geography.zones[ambulance.location], base]
        return base, via, ambulance.arrival_minute - view.minute

    @inlined
    def served(self, look: int, gain: Any) -> Any:
        """Return how much of a rate of calls one ambulance can be expected to take."""
        return gain / (_ONE + self.weights[SATURATION + look] * gain)

    @inlined
    def worth(self, gains: NDArray[Any], base: int, via: int, minutes: float) -> float:
        """Return the late calls that an ambulance should save by going to a base."""
        total = self.base_terms[base] - self.weights[TRIP] * np.float32(minutes)
        for look in range(LOOKS):
            there, on_way = self.presence(look, base, via, minutes)
            first = look * len(self.base_terms)
            gain = there * gains[np.uint32(first + base)] + on_way * gains[np.uint32(first + via)]
            total += self.weights[WORTH + look] * self.served(look, gain)
        return total

    @unchecked
    def update(self, view: View) -> None:
        """Forecast from a view. An ambulance that has just been freed is left out."""
        geography, weights, exposed = self.geography, self.weights, self._exposed
        groups, bases, placed, busy = len(self._inflow), len(self.base_terms), 0, 0
        for index in range(view.num_ambulances):
            stage = view.ambulance(index).stage
            if stage in ("idle", "moving"):
                self._sorted[placed] = index
                placed += 1
            elif stage != "freed":
                busy += 1
                self._sorted[-busy] = index
        self._set_weights(view, view.num_ambulances - busy)
        self._sum_inflow(view, busy)
        for look in range(LOOKS):
            minute = view.minute + 1 / weights[HORIZON + look]
            period = int(minute / geography.period_minutes) % len(geography.calls_per_hour)
            shares = geography.shares[period if len(geography.shares) > 1 else 0]
            rate = geography.calls_per_hour[period] * geography.mean_weights[period]
            scale, inflow = np.float32(rate / geography.mean_weight), weights[INFLOW + look]
            own = exposed[look * groups :]
            for group in range(groups):
                demand = scale * shares[group] * self._group_costs[group]
                own[group] = demand / (_ONE + inflow * self._inflow[group])
            staying, odds = self._staying[look * bases :], weights[ODDS + look]
            for base in range(bases):
                staying[base] = _ONE / (_ONE + _LEAST_ODDS + odds * self._base_odds[base])
        for position in range(placed):
            base, via, minutes = self.trip(view, self._sorted[position])
            there, on_way = self._absences(base, via, minutes)
            self._scale(base, there)
            if on_way[0] < 1:
                self._scale(via, on_way)
        for base in range(bases):
            near = middle = far = np.float32(0)
            for at in range(geography.group_starts[base], geography.group_starts[base + 1]):
                group = geography.groups[np.uint32(at)]
                near += exposed[np.uint32(group)]
                middle += exposed[np.uint32(groups + group)]
                far += exposed[np.uint32(2 * groups + group)]
            self.gains[base], self.gains[bases + base] = near, middle
            self.gains[2 * bases + base] = far

    @inlined
    def _set_weights(self, view: View, free: int) -> None:
        geography, weights, logs = self.geography, self.weights, self._logs
        freedom = (free - geography.usual_free) / geography.free_spread
        level = geography.rate_levels[view.period]
        for place in range(SPREAD):
            log = logs[place, 0] + logs[place, 1] * freedom + logs[place, 2] * level
            weights[place] = math.exp(np.float32(min(max(log, -15.0), 15.0)))
        for look in range(LOOKS):
            weights[HORIZON + look] = _ONE / weights[HORIZON + look]
        weights[ROAD] = min(weights[ROAD], _ONE) * (view.returning == "en-route")

    @inlined
    def _sum_inflow(self, view: View, busy: int) -> None:
        inflow, geography = self._inflow, self.geography
        for group in range(len(inflow)):
            inflow[group] = 0
        for position in range(busy):
            ambulance = view.ambulance(self._sorted[-1 - position])
            minutes, place = geography.outlook.expected_freeing(ambulance)
            soon = decay(np.float32(minutes) / self.weights[RETURN])
            nearness = self._nearness[geography.zones[place]]
            for group in range(len(inflow)):
                inflow[group] += soon * nearness[group]

    @inlined
    def _absences(self, base: int, via: int, minutes: float) -> tuple[Any, Any]:
        near = self.presence(0, base, via, minutes)
        middle = self.presence(1, base, via, minutes)
        far = self.presence(2, base, via, minutes)
        there = _ONE - near[0], _ONE - middle[0], _ONE - far[0]
        return there, (_ONE - near[1], _ONE - middle[1], _ONE - far[1])

    @inlined
    def _scale(self, base: int, factors: tuple[Any, ...]) -> None:
        geography, exposed, groups = self.geography, self._exposed, len(self._inflow)
        for at in range(geography.group_starts[base], geography.group_starts[base + 1]):
            group = geography.groups[np.uint32(at)]
            exposed[np.uint32(group)] *= factors[0]
            exposed[np.uint32(groups + group)] *= factors[1]
            exposed[np.uint32(2 * groups + group)] *= factors[2]

    @unchecked
    def leave_out(self, view: View, index: int) -> None:
        """Set ``gains_without`` for an ambulance that is at or heading to a base."""
        for place in range(len(self.gains)):
            self.gains_without[place] = self.gains[place]
        base, via, minutes = self.trip(view, index)
        there, on_way = self._absences(base, via, minutes)
        self._restore(base, there)
        if on_way[0] < 1:  # to first order, where both bases reach a group
            self._restore(via, on_way)

    @inlined
    def _restore(self, base: int, factors: tuple[Any, ...]) -> None:
        geography, exposed, gains = self.geography, self._exposed, self.gains_without
        groups, bases = len(self._inflow), len(self.base_terms)
        rises = _ONE / factors[0] - _ONE, _ONE / factors[1] - _ONE, _ONE / factors[2] - _ONE
        for at in range(geography.group_starts[base], geography.group_starts[base + 1]):
            group = np.uint32(geography.groups[np.uint32(at)])
            near, middle = rises[0] * exposed[group], rises[1] * exposed[np.uint32(groups + group)]
            far = rises[2] * exposed[np.uint32(2 * groups + group)]
            for link in range(geography.base_starts[group], geography.base_starts[group + 1]):
                other = geography.bases[np.uint32(link)]
                gains[np.uint32(other)] += near
                gains[np.uint32(bases + other)] += middle
                gains[np.uint32(2 * bases + other)] += far
