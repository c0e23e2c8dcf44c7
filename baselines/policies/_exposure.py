"""Expected coverage for the combined rules: by rings of response time, and with partial cover.

Demand is *exposed* with the chance that no ambulance in reach of it is free, as in Daskin (1983).
A base's *gain* is the exposed demand that it reaches, in late calls over one service time.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym.baselines.policies._call_costs import CallCosts
from ems_gym.policies import compiled, scratch
from ems_gym.scenarios import Scenario, _coverage, _reach
from ems_gym.view import View

# Beyond so many pairs of a group and a base, the lightest groups are merged into the most similar
# of the others, up to this share of all.
_EXACT_PAIRS, _MERGED_SHARE = 1_000, 0.05
# For that, under lateness, a ring other than the threshold's own counts only so much.
_SIDE_RING_WEIGHT = 0.15
# So that an ambulance's cover can be divided out again.
_LEAST_BUSY = 0.001


class Rings(NamedTuple):
    """Demand merged by the bases that reach it within each of several response times."""

    covers: NDArray[np.bool_]
    """Shape (bases, groups)."""
    late_calls: NDArray[np.float64]
    """What it costs to miss a group for one service time, shape (3, periods, groups).

    The first axis has the rings inside the threshold, at it and beyond it.
    """
    from_hospitals: NDArray[np.float32]
    """The share of each group that a hospital reaches, shape (hospitals, groups)."""

    def weights(self, near_weight: float, far_weight: float) -> NDArray[np.float64]:
        """Return the weight of each group, shape (periods, groups)."""
        return np.tensordot([near_weight, 1.0, far_weight], self.late_calls, 1)


@functools.lru_cache(maxsize=4)
def rings_of(scenario: Scenario, costs: CallCosts) -> Rings:
    """Return a scenario's groups of demand."""
    drives, start = _reach.drive_minutes(scenario), _reach.start_minutes(scenario)
    rates, maps, everywhere = scenario.rates_per_hour, scenario.demand_maps, range(drives.shape[2])
    hours = _coverage.offered_load(scenario) / scenario.calls_per_hour
    parts = []
    for number, priority in enumerate(scenario.priorities):
        used = np.flatnonzero(scenario.demand_shares[number])
        trips = scenario.travel.table(scenario.hospitals, everywhere, siren=priority.siren)[:, used]
        for side, minutes, cost in costs.rings(number):
            reached = np.packbits(minutes - start >= drives[number][:, used].T, axis=1)
            parts.append((number, used, side, cost * hours, reached, trips <= minutes - start))
    packed, labels = np.unique(np.vstack([part[4] for part in parts]), axis=0, return_inverse=True)
    covers = np.unpackbits(packed, axis=1, count=len(scenario.bases)).astype(bool)
    late_calls = np.zeros((3, len(rates), len(covers)))
    totals, near_hospitals = np.zeros(len(covers)), np.zeros((len(scenario.hospitals), len(covers)))
    ends = np.cumsum([len(part[1]) for part in parts])[:-1]
    for part, groups in zip(parts, np.split(labels.ravel(), ends), strict=True):
        number, used, side, cost, _, from_hospital = part
        own = maps[:, number % maps.shape[1]]
        by_map = np.array([np.bincount(groups, one[used], len(covers)) for one in own])
        late_calls[side] += cost * rates[:, [number]] * by_map[np.arange(len(rates)) % len(maps)]
        shares = cost * scenario.demand_shares[number, used]
        shares *= _SIDE_RING_WEIGHT if costs.is_lateness and side != 1 else 1
        totals += np.bincount(groups, shares, len(covers))
        for row, within in zip(near_hospitals, from_hospital, strict=True):
            row += np.bincount(groups, shares * within, len(covers))

    sizes = totals * covers.any(axis=1)
    order = np.argsort(sizes, kind="stable")
    light = np.cumsum(sizes[order]) <= _MERGED_SHARE * sizes.sum()
    pairs = np.cumsum(covers.sum(axis=1)[order[::-1]])[::-1]
    light = (light & (pairs > _EXACT_PAIRS)) | (sizes[order] == 0)
    kept, merged = np.sort(order[~light]), order[light & (sizes[order] > 0)]
    signs = np.where(covers, np.float32(1), np.float32(-1))
    others = np.ascontiguousarray(signs[kept].T)
    for group in merged:
        late_calls[..., kept[(signs[group] @ others).argmax()]] += late_calls[..., group]
    reach = near_hospitals[:, kept] / totals[kept]
    return Rings(covers[kept].T, late_calls[..., kept], np.ascontiguousarray(reach, np.float32))


def busy_by_base(scenario: Scenario, rings: Rings, odds: float, locality: float) -> Any:
    """Return each base's busy fraction, shape (periods, bases).

    Its odds are ``odds`` times those of the offered load per ambulance. They follow the call rate
    and, to the power ``locality``, the demand within the base's reach.
    """
    busy, rates = min(_coverage.busy_fraction(scenario), 0.8), scenario.rates_per_hour.sum(axis=1)
    reach = rings.covers @ rings.late_calls[1].mean(axis=0)
    local = np.maximum(reach / (reach.mean() or 1.0), 0.05) ** locality
    by_base = odds * busy / (1 - busy) * np.outer(rates / rates.mean(), local)
    return np.clip(by_base / (1 + by_base), _LEAST_BUSY, 0.95)


class Exposure:
    """The gains of all bases in a view.

    An ambulance that is ``t`` minutes from its base counts there ``1 / (1 + inbound_discount * t)``
    times. One that is handing over counts at its hospital with the odds ``hospital_odds``.
    """

    def __init__(
        self,
        scenario: Scenario,
        rings: Rings,
        weights: NDArray[np.float64],
        busy: NDArray[np.float64],
        inbound_discount: float,
        hospital_odds: float,
    ) -> None:
        covers, bases = rings.covers, len(scenario.bases)
        self._weights, self.busy = np.ascontiguousarray(weights, np.float32), busy
        self._inbound_discount = inbound_discount
        self._past_hospitals = 1 - np.float32(1 - 1 / (1 + hospital_odds)) * rings.from_hospitals
        self._group_starts = np.append(0, covers.sum(axis=1).cumsum()).astype(np.uint32)
        self._groups = covers.nonzero()[1].astype(np.uint32)
        self._base_starts = np.append(0, covers.sum(axis=0).cumsum()).astype(np.uint32)
        self._bases = covers.T.nonzero()[1].astype(np.uint32)
        self._exposed = scratch(covers.shape[1], np.float32)
        self.gains, self.shared = scratch(bases, np.float32), scratch(bases, np.float32)
        # By ambulance: the minutes to its base, and the factor by which gains in its reach would
        # rise without it.
        self.trips, self.rises = scratch(scenario.num_ambulances), scratch(scenario.num_ambulances)

    @compiled(checked=False)
    def update(self, view: View) -> None:
        """Set ``gains``, and the ``trips`` and ``rises`` of the ambulances that have a base."""
        exposed, starts, groups = self._exposed, self._group_starts, self._groups
        weights, busy = self._weights[view.period], self.busy[view.period]
        for group in range(len(exposed)):
            exposed[group] = weights[group]
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            stage, base = ambulance.stage, ambulance.base
            if stage in ("idle", "moving"):
                trip = ambulance.arrival_minute - view.minute if stage == "moving" else 0.0
                absent = np.float32(1 - (1 - busy[base]) / (1 + self._inbound_discount * trip))
                self.trips[index], self.rises[index] = trip, 1 / float(absent)
                for at in range(starts[base], starts[base + 1]):
                    exposed[groups[at]] *= absent
            elif stage == "handing over" and ambulance.is_on_shift:
                past = self._past_hospitals[ambulance.hospital]
                for group in range(len(exposed)):
                    exposed[group] *= past[group]
        for base in range(len(self.gains)):
            # Two sums need not wait for each other.
            first, last, odd = starts[base], starts[base + 1], np.float32(0)
            even = exposed[groups[last - 1]] if (last - first) % 2 else np.float32(0)
            for at in range(first + 1, last, 2):
                even += exposed[groups[np.uint32(at - 1)]]
                odd += exposed[groups[np.uint32(at)]]
            self.gains[base] = even + odd

    @compiled(checked=False, inline=True)
    def loss(self, view: View, index: int) -> float:
        """Return the gain that an ambulance's base would have without it."""
        return float(self.gains[view.ambulance(index).base]) * self.rises[index]

    @compiled(checked=False)
    def share(self, base: int) -> None:
        """Set ``shared`` to the part of the gain of ``base`` that each base reaches too."""
        shared, starts = self.shared, self._base_starts
        for other in range(len(shared)):
            shared[other] = 0
        for at in range(self._group_starts[base], self._group_starts[base + 1]):
            group = self._groups[at]
            exposed = self._exposed[group]
            for link in range(starts[group], starts[group + 1]):
                shared[self._bases[link]] += exposed
