"""A rough score for every trip of an ambulance to a base, sixteen bases at a time.

It uses the linear part of the network for plans. It takes the first half of a trip to be worth as
much as the nearest base, and corrects for the ambulance's own cover by how much two bases overlap.
"""

import numpy as np

from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._general import network as net
from ems_gym.agents._general.city import City
from ems_gym.agents._general.forecast import HORIZONS, Forecast, decay
from ems_gym.agents._general.lanes import (
    WIDTH,
    Lanes,
    entry,
    greatest,
    in_rows,
    lane,
    larger,
    load,
    padded,
    quarter_sums,
    smaller,
    spread,
    spread_entry,
    store,
)
from ems_gym.policies import scratch
from ems_gym.view import View

LONGEST_TRIP = 4.0  # as an input, in drives that are in time
BARRED = -1e6
_LOOKS = len(HORIZONS)


class Screen:
    """Scores are late calls saved, net of the cost of a relocation."""

    def __init__(
        self,
        city: City,
        forecast: Forecast,
        network: net.Network,
        costs: tuple[float, float, float],
    ) -> None:
        bases, ambulances = len(city.traits), len(forecast.places)
        self.forecast, self.network, self.blocks = forecast, network, padded(bases) // WIDTH
        self.price, self.move_cost, self.away_cost = costs
        trips = forecast.trip_table / city.reach_minutes
        there = decay(trips[:, None] / np.array(HORIZONS)[:, None], 1.0, 0.5)
        there += forecast.on_road * (1 - there) / 2
        # By post: for each horizon the share of a trip that counts at each base, then its length.
        self._trips = in_rows(np.hstack([there, trips.clip(max=LONGEST_TRIP)[:, None]]))
        self.distances = in_rows((city.trip_minutes[:bases] / city.reach_minutes).clip(max=3))
        self._nearest, self._marks = city.trip_minutes.argmin(axis=1), in_rows(np.eye(bases))
        self._nearest[:bases] = range(bases)
        shared = (city.base_covers * city.shares[0].mean(axis=0)) @ city.base_covers.T
        self._overlaps = in_rows(shared / np.maximum(shared.diagonal()[:, None], 1e-12))
        self._overlaps[range(bases), range(bases)] = 1
        self._traits, self._padding = in_rows(city.traits.T), in_rows(np.ones(bases))
        self._padding[:] = BARRED * (1 - self._padding)

        width = padded(bases)
        # By horizon and base: its value, and how much that would rise without its ambulance.
        self._values = scratch((_LOOKS, width), np.float32)
        self._rises = scratch((_LOOKS, width), np.float32)
        self._own_rises = scratch((ambulances, WIDTH), np.float32)
        self._extras = scratch(width, np.float32)  # what the rest of a base's inputs add
        self._relays = scratch(width, np.float32)  # what the last scores would gain by the rises
        self.others = scratch(width, np.float32)
        self.gains = scratch((ambulances, width), np.float32)
        # By base: the most that a move there gains, the same if its ambulance has left, and what
        # a freed ambulance gains by letting that one move on.
        self.rivals = scratch(width, np.float32)
        self.backfills = scratch(width, np.float32)
        self.chains = scratch(width, np.float32)

    @unchecked
    def update(self, view: View, count: int, scale: float) -> None:
        """Value the bases, given how many ambulances have one."""
        forecast, weights, zero = self.forecast, self.network.weights, spread(0.0)
        by_lane, blocks = load(weights, 0), self.blocks
        for block in range(blocks):
            store(self.others, block, zero)
            store(self.rivals, block, zero)
            store(self.backfills, block, zero)
            store(self.chains, block, zero)
        for row in range(_LOOKS * blocks):
            store(self._rises, row, zero)
        for base in range(len(forecast.values)):
            sums = quarter_sums(load(forecast.values, base) * by_lane)
            for look in range(_LOOKS):
                self._values[look, np.uint32(base)] = lane(sums, look)
        for index in forecast.free[:count]:
            sums, own = quarter_sums(forecast.rise(index) * by_lane), forecast.places[index, 2]
            store(self._own_rises, index, sums)
            self.others[np.uint32(own)] += np.float32(1)
            for look in range(_LOOKS):
                self._rises[look, np.uint32(own)] = lane(sums, look)
        for block in range(blocks):
            extra = self._capped(self.others, block, net.OTHERS)
            extra = extra + self._capped(forecast.inflow, block, net.INFLOW)
            extra = extra + self._capped(forecast.claims, block, net.CLAIMS)
            extra = extra + self._capped(forecast.residents, block, net.RESIDENTS)
            for trait in range(3):
                traits = load(self._traits, trait * blocks + block)
                extra = extra + traits * spread_entry(weights, net.TRAITS + trait)
            store(self._extras, block, extra * spread(scale) + load(self._padding, block))

    @inlined
    def _capped(self, counts: Lanes, block: int, column: int) -> Lanes:
        return smaller(load(counts, block), spread(2.0)) * spread_entry(
            self.network.weights, column
        )

    @inlined
    def _score(self, index: int, start: int, scale: float, away_cost: float) -> None:
        """Write the score of an ambulance's trip from a post to each base, less a constant."""
        forecast, weights, blocks = self.forecast, self.network.weights, self.blocks
        own, home = forecast.places[index, 2], forecast.places[index, 3]
        rises = load(self._own_rises, index) if forecast.places[index, 0] >= 0 else spread(0.0)
        nearest, width = self._nearest[np.uint32(start)], blocks * WIDTH
        near_share, on_road = entry(self._overlaps, own * width + nearest), 1.0 * forecast.on_road
        pull = scale * entry(weights, net.HOME) + away_cost
        pull += min(self.price, 3 * scale) * entry(weights, net.HOME_PRICE)
        for block in range(blocks):
            row, at = start * (_LOOKS + 1) * blocks + block, home * blocks + block
            score = load(self._trips, row + _LOOKS * blocks) * spread_entry(weights, net.TRIP)
            score = score + load(self.distances, at) * spread_entry(weights, net.FROM_HOME)
            score = score * spread(scale) + load(self._marks, at) * spread(pull)
            score, relay = score + load(self._extras, block), spread(0.0)
            overlap = load(self._overlaps, own * blocks + block)
            for look in range(_LOOKS):
                rise, share = lane(rises, look), load(self._trips, row + look * blocks)
                left = on_road * (entry(self._values, look * width + nearest) + near_share * rise)
                value = load(self._values, look * blocks + block) + overlap * spread(rise)
                score = score + share * (value - spread(left))
                relay = relay + share * load(self._rises, look * blocks + block)
            store(self.gains, index * blocks + block, score)
            store(self._relays, block, relay)

    @unchecked
    def score_moves(self, view: View, count: int, scale: float) -> None:
        """Write ``gains`` for the ambulances that have a base, and ``rivals`` and ``backfills``."""
        forecast, weights, blocks, gains = (
            self.forecast,
            self.network.weights,
            self.blocks,
            self.gains,
        )
        cost = self.move_cost - scale * entry(weights, net.CHANGE)
        cost -= min(self.price, 3 * scale) * entry(weights, net.CHANGE_PRICE)
        for index in forecast.free[:count]:
            start, own = forecast.places[index, 0], forecast.places[index, 2]
            if not view.ambulance(index).may_move and view.decision != "reallocate":
                for block in range(blocks):
                    store(gains, index * blocks + block, spread(BARRED))
                continue
            self._score(index, start, scale, 0.0)
            stay = entry(gains, index * blocks * WIDTH + own) + cost
            stay += scale * entry(weights, net.IDLE) * (start == own)
            stay -= scale * entry(weights, net.OTHERS) * (entry(self.others, own) < 3)
            for block in range(blocks):
                barred = load(self._marks, own * blocks + block) * spread(BARRED)
                gain = load(gains, index * blocks + block) - spread(stay) + barred
                store(gains, index * blocks + block, gain)
                store(self.rivals, block, larger(load(self.rivals, block), gain))
                gain = gain + load(self._relays, block)
                store(self.backfills, block, larger(load(self.backfills, block), gain))

    @unchecked
    def score_freed(self, view: View, count: int, scale: float, start: int) -> None:
        """Write ``gains`` for the freed ambulance, which is at a post, and ``chains``."""
        forecast, weights, blocks, gains = (
            self.forecast,
            self.network.weights,
            self.blocks,
            self.gains,
        )
        freed, chains = view.freed_ambulance, self.chains
        self._score(freed, start, scale, self.away_cost)
        for index in forecast.free[: count * view.round_has_moves]:
            most, own = load(gains, index * blocks), forecast.places[index, 2]
            for block in range(1, blocks):
                most = larger(most, load(gains, index * blocks + block))
            relayed = min(greatest(most), 0.0) + entry(self._relays, own)
            chains[np.uint32(own)] = max(entry(chains, own), relayed)
        for block in range(blocks):
            gain = load(gains, freed * blocks + block)
            gain = gain + load(chains, block) * spread_entry(weights, net.FOLLOW_UP)
            gain = gain + load(self.rivals, block) * spread_entry(weights, net.RIVAL)
            store(gains, freed * blocks + block, gain)
