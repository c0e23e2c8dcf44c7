"""What an ambulance at each base would save in late calls, at three look-aheads.

At each look-ahead, an ambulance is *present* at its base with a chance that falls with the trip
still ahead of it, and with the odds that a call has taken it by then. Until it arrives, it counts
at a base on its way. A group of demand is *exposed* with the chance that none that reaches it is
present. A base's *value* is the exposed demand that it reaches, less an allowance for busy
ambulances that will soon be freed nearby. Where relocations cost something, a busy ambulance also
has a *claim* on its home, to which it can return for nothing.

This is the forecast of ``search``, with no weight that belongs to one city, and cut down for speed.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._general.city import City
from ems_gym.agents._general.weights import LOOKS
from ems_gym.agents._search.forecast import decay
from ems_gym.policies import scratch
from ems_gym.view import View

ZERO, ONE = np.float32(0), np.float32(1)
Looks = tuple[Any, Any, Any]
"""A number for each look-ahead."""


def single(values: Any) -> NDArray[np.float32]:
    """Return an array in the form that compiled code reads."""
    return np.ascontiguousarray(values, np.float32)


class Forecast:
    """A city with weights for it. Tables by base or group have a column for each look-ahead."""

    def __init__(
        self, city: City, ambulances: int, on_road: bool, price: float, weights: dict[str, Any]
    ) -> None:
        geography, minutes = city.geography, city.reach_minutes
        (bases, groups), busy = city.covers.shape, min(city.busy_fraction, 0.8)
        self.outlook, self.zones, self.midways = (
            geography.outlook,
            geography.zones,
            geography.midways,
        )
        self.road_share = min(weights["road_share"], 1.0) * on_road
        self.per_minute = single(1 / (minutes * weights["horizon"]))
        self._return_per_minute = 1 / (minutes * weights["return_time"])
        self._claim_per_minute = 1 / (minutes * weights["claim_time"])
        self._claim_share = weights["claim_share"] * min(price / 0.02, 2)
        self._saturation, self._inflow_weights = weights["saturation"], single(weights["inflow"])
        self._nearness = single(
            np.exp(-np.minimum(city.between_minutes / minutes / weights["spread"], 20))
        )

        odds = np.outer(np.exp(city.traits @ weights["odds_by_trait"]), weights["busy_odds"])
        staying = 1 / (1.002 + odds * busy / (1 - busy))  # under 1, so that it can be divided out
        worth = staying * weights["worth"] * minutes
        worth[:, -1] *= np.exp(city.traits @ weights["worth_by_trait"])
        self._staying, self._worth = single(staying), single(worth)
        rings = 1, weights["near_share"], weights["outer_share"]
        self._shares = single(np.tensordot(rings, city.shares, 1))
        rates = geography.calls_per_hour * geography.mean_weights / geography.mean_weight / 60
        ahead = np.rint(minutes * weights["horizon"] / geography.period_minutes).astype(np.int64)
        self._rates = single(rates[(np.arange(len(rates))[:, None] + ahead) % len(rates)])
        self._covers = single(city.covers)
        self._starts = np.append(0, city.covers.sum(axis=1).cumsum()).astype(np.uint32)
        self._groups = city.covers.nonzero()[1].astype(np.uint32)

        self._exposed = scratch((groups, LOOKS), np.float32)
        self._demand = scratch((bases, LOOKS), np.float32)  # exposed, and in each base's reach
        self._units = scratch((bases, LOOKS), np.float32)  # the value of a unit of that demand
        self.values = scratch((bases, LOOKS), np.float32)
        self.inflow, self.claims = scratch(bases, np.float32), scratch(bases, np.float32)
        # By ambulance: its base (-1 if it has none), the base on its way, and the nearest base.
        self.places = scratch((ambulances, 3), np.int32)
        self.trip_minutes = scratch(ambulances, np.float32)

    @unchecked
    def update(self, view: View) -> int:
        """Forecast from a view, without any freed ambulance. Return how many have no call."""
        exposed, inflow, places, period = self._exposed, self.inflow, self.places, view.period
        shares, free = self._shares[period if len(self._shares) > 1 else 0], 0
        for group in range(len(exposed)):
            exposed[group, 0] = exposed[group, 1] = exposed[group, 2] = shares[group]
        for other in range(len(inflow)):
            inflow[other] = self.claims[other] = 0
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            stage, base = ambulance.stage, np.uint32(ambulance.base)
            places[index, 0] = -1
            if stage == "idle" or stage == "moving":
                via, zone, minutes = base, base, ZERO
                if stage == "moving":
                    zone = np.uint32(self.zones[np.uint32(ambulance.location)])
                    via = np.uint32(self.midways[zone, base])
                    minutes = np.float32(ambulance.arrival_minute - view.minute)
                places[index, 0], places[index, 1], places[index, 2] = base, via, zone
                self.trip_minutes[index] = minutes
                there, on_way = self.presence(minutes)
                self._expose(base, there)
                if on_way[0] > 0:
                    self._expose(via, on_way)
            elif stage != "freed":
                wait_minutes, place = self.outlook.expected_freeing(ambulance)
                soon = decay(np.float32(wait_minutes * self._return_per_minute))
                nearness = self._nearness[np.uint32(self.zones[np.uint32(place)])]
                for other in range(len(inflow)):
                    inflow[other] += soon * nearness[other]
                claim = decay(np.float32(wait_minutes * self._claim_per_minute))
                self.claims[np.uint32(ambulance.home)] += claim
                continue
            free += 1
        self._value_bases(self._rates[period])
        return free

    @inlined
    def exposed_share(self) -> float:
        """Return the share of demand that is exposed at the middle look-ahead."""
        total = 0.0
        for group in range(len(self._exposed)):
            total += self._exposed[group, 1]
        return total

    @inlined
    def presence(self, minutes: Any) -> tuple[Looks, Looks]:
        """Return the shares of an ambulance on a trip that are at its base, and on the way."""
        rates, share = self.per_minute, np.float32(self.road_share)
        a, b, c = decay(minutes * rates[0]), decay(minutes * rates[1]), decay(minutes * rates[2])
        return (a, b, c), (share * (ONE - a), share * (ONE - b), share * (ONE - c))

    @inlined
    def absence(self, base: Any, shares: Looks) -> Looks:
        """Return the chances that an ambulance with these shares at a base is not present there."""
        staying = self._staying[base]
        return (
            ONE - shares[0] * staying[0],
            ONE - shares[1] * staying[1],
            ONE - shares[2] * staying[2],
        )

    @inlined
    def _expose(self, base: Any, shares: Looks) -> None:
        exposed, groups, (a, b, c) = self._exposed, self._groups, self.absence(base, shares)
        for group in groups[self._starts[base] : self._starts[base + 1]]:
            exposed[group, 0] *= a
            exposed[group, 1] *= b
            exposed[group, 2] *= c

    @inlined
    def _value_bases(self, rates: NDArray[np.float32]) -> None:
        exposed, groups, starts, demand = self._exposed, self._groups, self._starts, self._demand
        for base in range(len(demand)):
            a = b = c = ZERO
            for group in groups[starts[base] : starts[base + 1]]:
                a, b, c = a + exposed[group, 0], b + exposed[group, 1], c + exposed[group, 2]
            demand[base, 0], demand[base, 1], demand[base, 2] = a, b, c
            inflow = self.inflow[base] + np.float32(self._claim_share) * self.claims[base]
            for look in range(LOOKS):
                relief = ONE + self._inflow_weights[look] * inflow
                unit = self._units[base, look] = rates[look] * self._worth[base, look] / relief
                self.values[base, look] = self._served(unit * demand[base, look])

    @inlined
    def _served(self, value: Any) -> Any:
        return value / (ONE + np.float32(self._saturation) * value)

    @inlined
    def value(self, base: Any) -> Looks:
        """Return a base's values."""
        return self.values[base, 0], self.values[base, 1], self.values[base, 2]

    @unchecked
    def value_without(self, base: Any, index: int) -> Looks:
        """Return a base's values if an ambulance that has a base were not there, or on its way."""
        own, via = np.uint32(self.places[index, 0]), np.uint32(self.places[index, 1])
        base, (there, on_way) = np.uint32(base), self.presence(self.trip_minutes[index])
        a, b, c = self._rise(base, own, there)
        if on_way[0] > 0:  # to first order, where both bases reach a group
            d, e, f = self._rise(base, via, on_way)
            a, b, c = a + d, b + e, c + f
        demand, units = self._demand[base], self._units[base]
        a, b, c = units[0] * (demand[0] + a), units[1] * (demand[1] + b), units[2] * (demand[2] + c)
        return self._served(a), self._served(b), self._served(c)

    @inlined
    def _rise(self, base: Any, left: Any, shares: Looks) -> Looks:
        """Return the demand in one base's reach that is exposed if an ambulance leaves another."""
        exposed, covers, staying = self._exposed, self._covers[left], self._staying[left]
        a, b, c = self._demand[base, 0], self._demand[base, 1], self._demand[base, 2]
        if base != left:
            a = b = c = ZERO
            for group in self._groups[self._starts[base] : self._starts[base + 1]]:
                a += covers[group] * exposed[group, 0]
                b += covers[group] * exposed[group, 1]
                c += covers[group] * exposed[group, 2]
        p, q, r = shares[0] * staying[0], shares[1] * staying[1], shares[2] * staying[2]
        return a * p / (ONE - p), b * q / (ONE - q), c * r / (ONE - r)

    @inlined
    def worth(self, minutes: Any, at_base: Looks, on_way: Looks) -> Looks:
        """Return what an ambulance is worth on a trip, given the values of its two bases."""
        there, road = self.presence(minutes)
        return (
            there[0] * at_base[0] + road[0] * on_way[0],
            there[1] * at_base[1] + road[1] * on_way[1],
            there[2] * at_base[2] + road[2] * on_way[2],
        )

    @inlined
    def present_worth(self, index: int) -> tuple[Looks, Looks]:
        """Return what an ambulance that has a base is worth, and that base's values without it."""
        own = self.value_without(self.places[index, 0], index)
        if self.trip_minutes[index] == 0:
            return own, own
        on_way = self.value_without(self.places[index, 1], index)
        return self.worth(self.trip_minutes[index], own, on_way), own
