"""Sixteen forecasts of the demand that no ambulance will reach.

Each forecast is a lane. There are four kinds, each at four horizons. Every ambulance has a *plan*:
the post from which it sets out, the one in the middle of its trip, and its base. A busy ambulance
is taken to drive home once it is freed. In each lane, an ambulance is *present* at those posts with
chances that follow from its times, and from the odds that a call has taken it. A group of demand is
*exposed* with the chance that none that reaches it is present. What a plan is *worth* is the demand
that it reaches, and that would be exposed without that ambulance.
"""

from typing import Any

import numpy as np

from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._general.city import City
from ems_gym.agents._general.lanes import (
    WIDTH,
    Lanes,
    in_rows,
    load,
    load_lined,
    lowest_bit,
    padded,
    spread,
    spread_entry,
    store,
    store_lined,
    total,
)
from ems_gym.policies import scratch
from ems_gym.view import View

HORIZONS = 0.5, 1.3, 3.5, 10.0  # in drives that are in time
# fmt: off
# A row for each kind, and a column for each horizon. The first kind leaves busy ambulances out and
# allows for those that are freed nearby, the second counts them, the third rewards depth of cover,
# and the last looks at the other rings.
_RINGS = np.array([
    [[1, 1, 1, 1], [1, 1, 1, 1], [1, 1, 1, 1], [0, 0, 0, 0]],
    [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0], [1, 0, 1, 0]],
    [[0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0], [0, 2, 0, 2]],
]).reshape(3, WIDTH)
_ODDS = np.ravel([[1, 1, 1, 1], [1, 1, 1, 1], [5, 5, 4, 4], [4, 2, 3, 2]])
_BUSY_SHARES = np.ravel([[0, 0, 0, 0], [1, 1, 1, 1], [1, 0.5, 1, 0.5], [1, 0.5, 0.5, 0.5]])
_RELIEFS = np.ravel([[0, 0.2, 0.7, 2], [0, 0, 0, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
USUAL_WEIGHTS = np.ravel([
    [0.05, 0.2, 0.2, 0.35], [0, 0.05, 0.1, 0.1], [0, 0.05, 0.05, 0.05], [0, 0.04, 0.03, 0.04]
])
"""About what each lane's worth counts for, in late calls."""
# fmt: on
_LANE_REACHES = 4  # a lane counts the calls of so many drives that are in time
_RETURN_REACHES, _CLAIM_REACHES = 1.6, 2.2  # how soon an ambulance must be freed to count
_SPREAD_REACHES = 2.5  # how far it counts as inflow
_ODDS_BY_TRAIT = 0.6, -0.3, -0.1
_LEAST_SCALE = 0.004
_BITS = 63

Plan = tuple[int, int, int, Lanes, Lanes, Lanes]
"""Three posts, and the chances of being present at each."""


@inlined
def decay(x: Any, one: Any, half: Any) -> Any:
    """Return about exp(-x), for a number or for lanes."""
    return one / (one + x * (one + half * x))


class Forecast:
    """The forecasts for one view, and the tables that they need."""

    def __init__(self, city: City, ambulances: int, returning: str) -> None:
        geography, minutes = city.geography, city.reach_minutes
        (posts, groups), bases = city.covers.shape, len(city.traits)
        self.outlook, self.posts, self._midways = geography.outlook, city.posts, city.midways
        self.on_road, self._group_count = returning == "en-route", groups
        self.trip_table = city.trip_minutes * (returning != "instant")
        self._covers, self._per_reach = city.covers, 1 / minutes
        marks = np.zeros((posts, -(-groups // _BITS) * _BITS), np.int64)
        marks[:, :groups] = city.covers > 0
        self._marks = marks.reshape(posts, -1, _BITS) @ (1 << np.arange(_BITS))
        self._starts = np.append(0, marks[:bases].sum(axis=1).cumsum()).astype(np.uint32)
        self._groups = marks[:bases].nonzero()[1].astype(np.uint32)
        self._nearness = in_rows(
            np.exp(-np.minimum(city.trip_minutes / minutes / _SPREAD_REACHES, 20))
        )

        horizons, busy = np.tile(HORIZONS, 4) * minutes, min(city.busy_fraction, 0.8)
        self._per_minute = in_rows(1 / horizons)
        # The odds of having been taken grow with time, until they near those of being busy.
        taken = horizons * city.calls_per_minute / (city.fleet * (1 - busy))
        odds = _ODDS / (1 / taken + (1 - busy) / (0.6 * busy))
        self._odds = in_rows(np.outer(np.exp(city.traits @ _ODDS_BY_TRAIT), odds))
        rates = geography.calls_per_hour
        self._period_odds = (rates / rates.mean()).clip(0.2, 3) ** 0.7
        self._free_odds = np.sqrt((geography.usual_free + 1) / (np.arange(ambulances + 1) + 1))
        self._shares = in_rows(np.tensordot(city.shares, _RINGS, (0, 0)))
        rates = rates * geography.mean_weights / geography.mean_weight / 60
        ahead = np.rint(horizons / geography.period_minutes / 2).astype(np.int64)
        rates = rates[(np.arange(len(rates))[:, None] + ahead) % len(rates)]
        self._calls = in_rows(_LANE_REACHES * minutes * rates)
        self._constants = in_rows([_BUSY_SHARES, _RELIEFS, USUAL_WEIGHTS / bases])

        self._exposed = scratch((groups + 1, WIDTH), np.float32)
        self._staying = scratch((bases, WIDTH), np.float32)  # the chance that no call takes one
        self._units = scratch((bases, WIDTH), np.float32)  # the worth of a unit of exposed demand
        self._presence = scratch((ambulances, 3, WIDTH), np.float32)
        self.values = scratch((bases, WIDTH), np.float32)  # the worth of one more, idle there
        # By base: ambulances that will soon be freed nearby, those of them that live there, and
        # all that live there.
        self.inflow = scratch(padded(bases), np.float32)
        self.claims = scratch(padded(bases), np.float32)
        self.residents = scratch(padded(bases), np.float32)
        # By ambulance: its posts and its home, and the minutes before it sets out and on its trip.
        self.places = scratch((ambulances, 4), np.int64)
        self.minutes = scratch((ambulances, 2))
        self.free = scratch(ambulances, np.int64)  # those that have a base come first

    @unchecked
    def update(self, view: View) -> tuple[int, float]:
        """Forecast without any freed ambulance.

        Return how many ambulances have a base, and the *scale*: about what one more is worth.
        """
        count, exposed, period, one = self._read(view), self._exposed, view.period, spread(1.0)
        pressure = spread(self._period_odds[period] * self._free_odds[count])
        for base in range(len(self.values)):
            # It stays under 1, so that an ambulance can be divided out again.
            store(self._staying, base, one / (spread(1.002) + load(self._odds, base) * pressure))
        first = period * self._group_count if len(self._shares) > 1 else 0
        for group in range(self._group_count):
            store_lined(exposed, group, load(self._shares, first + group))
        for index in range(view.num_ambulances):
            start, base = self.places[index, 0], self.places[index, 2]
            wait, trip = self.minutes[index, 0], self.minutes[index, 1]
            if start == base:
                self._expose_base(base, load(self._staying, base))
            elif start >= 0:
                self._expose(index, self.plan(start, base, wait, trip))
        return count, self._value_bases(load(self._calls, period))

    @inlined
    def _read(self, view: View) -> int:
        """Note each ambulance's places and times. It starts at its base if idle, and -1 is none."""
        places, minutes, inflow, count = self.places, self.minutes, self.inflow, 0
        blocks, claims = len(inflow) // WIDTH, self.claims
        for block in range(blocks):
            store(inflow, block, spread(0.0))
            store(claims, block, spread(0.0))
            store(self.residents, block, spread(0.0))
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            stage, base, home = ambulance.stage, ambulance.base, ambulance.home
            start, wait, trip = base, 0.0, 0.0
            self.residents[np.uint32(home)] += np.float32(1)
            if stage == "idle" or stage == "moving":
                self.free[count] = index
                count += 1
                if stage == "moving":
                    start = self.posts[np.uint32(ambulance.location)]
                    trip = ambulance.arrival_minute - view.minute
            elif stage == "freed":
                start, base = -1, home
            else:
                wait, place = self.outlook.expected_freeing(ambulance)
                start, base, wait = self.posts[np.uint32(place)], home, min(wait, 1e4) + 1e-3
                trip, reaches = self.trip_table[start, home], wait * self._per_reach
                soon = spread(decay(reaches / _RETURN_REACHES, 1.0, 0.5))
                for block in range(blocks):
                    near = load(self._nearness, start * blocks + block)
                    store(inflow, block, load(inflow, block) + soon * near)
                claims[np.uint32(home)] += np.float32(decay(reaches / _CLAIM_REACHES, 1.0, 0.5))
            places[index, 0], places[index, 1], places[index, 2] = start, start, base
            places[index, 3], minutes[index, 0], minutes[index, 1] = home, wait, trip
        return count

    @inlined
    def plan(self, start: int, base: int, wait_minutes: float, trip_minutes: float) -> Plan:
        """Return the plan of a trip from a post to a base, which begins after a wait."""
        share, rates = load(self._staying, base), load(self._per_minute, 0)
        zero, one, half = spread(0.0), spread(1.0), spread(0.5)
        if wait_minutes > 0:
            share = share * load(self._constants, 0)
        if not self.on_road or trip_minutes == 0:
            there = decay(spread(wait_minutes + trip_minutes) * rates, one, half)
            return base, base, base, zero, zero, share * there
        early = decay(spread(wait_minutes) * rates, one, half)
        middle = decay(spread(wait_minutes + 0.25 * trip_minutes) * rates, one, half)
        late = decay(spread(wait_minutes + 0.78 * trip_minutes) * rates, one, half)
        via = self._midways[np.uint32(start), np.uint32(base)]
        return start, via, base, share * (early - middle), share * (middle - late), share * late

    @inlined
    def present_plan(self, index: int) -> Plan:
        """Return the plan that an ambulance with a base was counted with."""
        start, via, base = self.places[index, 0], self.places[index, 1], self.places[index, 2]
        if start == base:
            return base, base, base, spread(0.0), spread(0.0), load(self._staying, base)
        rows, at = self._presence, 3 * index
        start = base if via == base else start
        return start, via, base, load(rows, at), load(rows, at + 1), load(rows, at + 2)

    @inlined
    def _cover(self, plan: Plan, group: int) -> Lanes:
        covers, width = self._covers, self._group_count
        cover = plan[3] * spread_entry(covers, plan[0] * width + group)
        cover = cover + plan[4] * spread_entry(covers, plan[1] * width + group)
        return cover + plan[5] * spread_entry(covers, plan[2] * width + group)

    @inlined
    def _reached(self, plan: Plan, word: int) -> int:
        """Return a bit for each of the groups of a word that a plan reaches."""
        marks, at = self._marks, np.uint32(word)
        start, via, base = np.uint32(plan[0]), np.uint32(plan[1]), np.uint32(plan[2])
        return marks[start, at] | marks[via, at] | marks[base, at]

    @inlined
    def _expose_base(self, base: int, presence: Lanes) -> None:
        exposed, absence = self._exposed, spread(1.0) - presence
        for at in range(self._starts[base], self._starts[base + 1]):
            group = self._groups[np.uint32(at)]
            store_lined(exposed, group, load_lined(exposed, group) * absence)

    @inlined
    def _expose(self, index: int, plan: Plan) -> None:
        exposed, self.places[index, 1] = self._exposed, plan[1]
        store(self._presence, 3 * index, plan[3])
        store(self._presence, 3 * index + 1, plan[4])
        store(self._presence, 3 * index + 2, plan[5])
        if plan[1] == plan[2]:
            self._expose_base(plan[2], plan[5])
            return
        for word in range(self._marks.shape[1]):
            bits = self._reached(plan, word)
            while bits:
                group, bits = word * _BITS + lowest_bit(bits), bits & (bits - 1)
                absence = spread(1.0) - self._cover(plan, group)
                store_lined(exposed, group, load_lined(exposed, group) * absence)

    @inlined
    def _value_bases(self, calls: Lanes) -> float:
        exposed, groups, reliefs = self._exposed, self._groups, load(self._constants, 1)
        summed = spread(0.0)
        for base in range(len(self.values)):
            demand = spread(0.0)
            for at in range(self._starts[base], self._starts[base + 1]):
                demand = demand + load_lined(exposed, groups[np.uint32(at)])
            unit = calls / (spread(1.0) + reliefs * spread_entry(self.inflow, base))
            value = unit * demand * load(self._staying, base)
            store(self._units, base, unit)
            store(self.values, base, value)
            summed = summed + value
        return _LEAST_SCALE + total(summed * load(self._constants, 2))

    @inlined
    def rise(self, index: int) -> Lanes:
        """Return about how much the value of an ambulance's base would rise without it."""
        plan = self.present_plan(index)
        held = plan[5] + spread(0.5) * plan[4]
        return load(self.values, plan[2]) * held / (spread(1.0) - held)

    @unchecked
    def worth(self, plan: Plan, index: int) -> Lanes:
        """Return what a plan is worth, in place of an ambulance's present one."""
        exposed, demand, one = self._exposed, spread(0.0), spread(1.0)
        is_counted = self.places[index, 0] >= 0
        former = self.present_plan(index) if is_counted else plan
        for word in range(self._marks.shape[1]):
            bits = self._reached(plan, word)
            while bits:
                group, bits = word * _BITS + lowest_bit(bits), bits & (bits - 1)
                without = load_lined(exposed, group)
                if is_counted:
                    without = without / (one - self._cover(former, group))
                demand = demand + without * self._cover(plan, group)
        return demand * load(self._units, plan[2])

    @inlined
    def present_worth(self, index: int) -> Lanes:
        """Return what the plan of an ambulance with a base is worth."""
        plan = self.present_plan(index)
        if plan[1] == plan[2]:
            share = plan[5] / (load(self._staying, plan[2]) * (spread(1.0) - plan[5]))
            return load(self.values, plan[2]) * share
        return self.worth(plan, index)
