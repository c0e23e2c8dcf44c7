"""Driving times, and the course of a trip.

A *place* is a location's number, a `Node` of the road graph, or a `Point`. Paths on a graph come
from networkx and are timed forwards, arc by arc. The rest comes from plane geometry.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import networkx as nx
import numpy as np

from ems_gym.scenarios import DistanceTravel, NetworkTravel

UNSURE = -2


@dataclass(frozen=True)
class Node:
    number: int


class Point(NamedTuple):
    x_km: float
    y_km: float


@dataclass(frozen=True)
class Stop:
    location: int | Node | Point
    minute: float


def roads_of(scenario):
    if isinstance(scenario.travel, DistanceTravel):
        return OpenLand(scenario)
    return Streets(scenario) if getattr(scenario.travel, "graph", None) else Roads(scenario)


class Roads:
    """Times between locations, and nothing else."""

    def __init__(self, scenario):
        self.scenario, self.travel = scenario, scenario.travel
        self._next_location = functools.cache(self._next_location)
        self._row = functools.cache(self._row)

    def minutes(self, origin, destination, siren=False):
        """Return the usual time of a drive from a place to a location."""
        return self._row(origin, siren)[destination]

    def pace(self, minute):
        profile = self.scenario.operations.travel_profile
        if profile is None:
            return 1.0
        cycle = 60 * self.scenario.cycle_hours
        return float(profile[int(minute % cycle * len(profile) // cycle)])

    def trip(self, start, goal, pace=1.0, siren=False):
        """Return the stops from `start` to the location `goal`, both included."""
        arrival = start.minute + pace * self.minutes(start.location, goal, siren)
        passed = self._passed(start.location, goal, siren)
        stops = [Stop(place, arrival - pace * left) for place, left in passed]
        return [start, *stops, Stop(goal, arrival)]

    def between(self, trip, now):
        """Return the stop that was passed last, if any, and the one ahead."""
        if trip[-1].minute <= now:
            return (Stop(trip[-1].location, now),) * 2
        ahead = next(k for k, stop in enumerate(trip) if stop.minute > now)
        return trip[ahead - 1] if ahead else None, trip[ahead]

    def turning_points(self, trip, now):
        """Return the stops from which an ambulance on a trip can set out for a call."""
        return [stop for stop in reversed(self.between(trip, now)) if stop]

    def way_in(self, location):
        """Return where the way from outside enters the region, and its minutes; inside, None."""
        limit, bases = self.scenario.operations.out_of_region_minutes, self.scenario.bases.tolist()
        base = min(bases, key=lambda base: self.minutes(location, base))
        if limit is None or location == base or self.minutes(location, base) <= limit:
            return None
        trip = self.trip(Stop(location, 0.0), base)
        return self._entry(trip, limit) if limit else trip[-1]

    def location_near(self, place):
        return place

    def _entry(self, trip, limit):
        base = trip[-1].location
        return next(s for s in trip if s is trip[-1] or self.minutes(s.location, base) <= limit)

    def _row(self, origin, siren):
        return self.travel.minutes(origin, range(self.travel.num_locations), siren=siren).tolist()

    def _passed(self, place, goal, siren):
        while (place := self._next_location(place, goal, siren)) != goal:
            yield place, self.minutes(place, goal, siren)

    def _next_location(self, here, goal, siren):
        """Lay out each triangle by its sides, and walk along its base to the first bisector."""
        base = self.minutes(here, goal, siren)
        crossings = {goal: 0.5}
        for there in self._candidates() if here != goal else ():
            near, far = self.minutes(here, there, siren), self.minutes(there, goal, siren)
            if there != goal and far < base:
                along = (near**2 + base**2 - far**2) / (2 * base)
                crossings[there] = near**2 / (2 * along) / base
        return min(crossings, key=lambda location: round(crossings[location], 12))

    def _candidates(self):
        everywhere = range(self.travel.num_locations)
        if not isinstance(self.travel, NetworkTravel):
            return everywhere
        nearest_last = sorted(everywhere, key=self.travel.access_minutes[1].__getitem__)[::-1]
        return sorted({self.travel.hubs[location]: location for location in nearest_last}.values())


class Streets(Roads):
    """A road graph."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.roads, self.graph = self.travel.graph, nx.MultiDiGraph()
        arcs = zip(self.roads.tails, self.roads.heads, *self.roads.arc_minutes, strict=True)
        for tail, head, fast, slow in arcs:
            self.graph.add_edge(int(tail), int(head), siren=fast, normal=slow)
        self._paths = functools.cache(self._paths)

    def minutes(self, origin, destination, siren=False):
        if not isinstance(origin, Node):
            return super().minutes(origin, destination, siren)
        on_road = self._paths(origin.number, siren)[0][self.roads.location_nodes[destination]]
        return on_road + self._access(destination, siren)

    def trip(self, start, goal, pace=1.0, siren=False):
        place, arrival = start.location, pace * self.minutes(start.location, goal, siren)
        if place == goal:
            return [start, Stop(goal, start.minute + arrival)]
        on_node = isinstance(place, Node)
        first = place.number if on_node else int(self.roads.location_nodes[place])
        leaves = start.minute + (0 if on_node else pace * self._access(place, siren))
        lengths, paths = self._paths(first, siren)
        path = paths[self.roads.location_nodes[goal]][on_node:]
        stops = [Stop(Node(node), leaves + pace * lengths[node]) for node in path]
        return [start, *stops, Stop(goal, start.minute + arrival)]

    def turning_points(self, trip, now):
        behind, ahead = self.between(trip, now)
        one_way = isinstance(ahead.location, Node) and behind and behind.minute < now
        return [ahead] if one_way else super().turning_points(trip, now)

    def location_near(self, place):
        if not isinstance(place, Node):
            return place
        offsets = self.travel.coordinates_km - self.roads.nodes_km[place.number]
        return int(np.hypot(*offsets.T).argmin())

    def _access(self, location, siren):
        return float(self.travel.access_minutes[int(not siren), location])

    def _paths(self, node, siren):
        return nx.single_source_dijkstra(self.graph, node, weight="siren" if siren else "normal")


class OpenLand(Roads):
    """Coordinates and a speed."""

    def minutes(self, origin, destination, siren=False):
        travel, ends = self.travel, (self._point(origin), self._point(destination))
        blocks = sum(abs(a - b) for a, b in zip(*ends, strict=True))
        km = blocks if travel.metric == "manhattan" else math.dist(*ends)
        speed = (not siren and travel.normal_km_per_hour) or travel.siren_km_per_hour
        exact = travel.fixed_minutes + 60 * max(km, travel.shortest_km) / speed
        # Between locations the table settles ties, to the last bit.
        return exact if isinstance(origin, Point) else super().minutes(origin, destination, siren)

    def between(self, trip, now):
        if not trip[-2].minute < now < trip[-1].minute:
            at_start = now == trip[-2].minute < trip[-1].minute
            return (trip[-2],) * 2 if at_start else super().between(trip, now)
        return (self._on_line(*trip[-2:], now),) * 2

    def location_near(self, place):
        """The simulator rounds a point to 1/255 of the map, which can tip a close call."""
        if not isinstance(place, Point):
            return place
        km = np.hypot(*(self.travel.coordinates_km - place).T)
        first, second = itertools.islice(np.argsort(km), 2)
        pixel_km = np.ptp(self.travel.coordinates_km, axis=0).max() / 255
        return int(first) if km[second] - km[first] > 1.5 * pixel_km else UNSURE

    def _entry(self, trip, limit):
        return self._on_line(*trip, trip[-1].minute - limit)

    def _on_line(self, start, end, minute):
        ends = zip(self._point(start.location), self._point(end.location), strict=True)
        return Stop(
            Point(*(np.interp(minute, [start.minute, end.minute], e) for e in ends)), minute
        )

    def _passed(self, place, goal, siren):
        return ()

    def _point(self, place):
        return place if isinstance(place, Point) else Point(*self.travel.coordinates_km[place])
