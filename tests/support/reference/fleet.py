"""The ambulances: who can respond and how soon, where each may go, and their shifts."""

import itertools
import math
from collections import Counter

from tests.support.reference import roster
from tests.support.reference.records import Ambulance, Approach
from tests.support.reference.roads import Stop, roads_of


class Fleet:
    def __init__(self, scenario, homes):
        self.scenario, self.options, self.roads = scenario, scenario.operations, roads_of(scenario)
        self.bases, self.now = scenario.bases.tolist(), 0.0
        self.happened = Counter()  # so that a test can tell which rules it has exercised
        kinds = itertools.cycle(scenario.tiers.vehicles if scenario.tiers else ["als"])
        self.fleet = [Ambulance(k, int(b), int(b), next(kinds)) for k, b in enumerate(homes)]
        for ambulance, shift in zip(self.fleet, self.options.shifts, strict=False):
            ambulance.on_shift, ambulance.asleep = roster.works(shift, 0), roster.sleeps(shift, 0)
            ambulance.status = "idle" if ambulance.on_shift else "off"

    # Responding

    def available(self):
        on_road = ("driving",) if self.scenario.returning == "en-route" else ()
        return [a for a in self.fleet if a.status in ("idle", "freed", *on_road)]

    def responders(self, call):
        """Return who can be dispatched to a call: nobody, unless one of them can carry."""
        available = self.available()
        able = [a for a in self.fleet if a in available or self._can_break_off(a, call)]
        return able if any(a.kind != "ntv" for a in able) else []

    def _can_break_off(self, ambulance, call):
        if not ambulance.on_shift:
            return False
        if ambulance.stage == "responding":
            if isinstance(self.options.redirects, tuple):
                names = (self.scenario.priorities[c.priority].name for c in (ambulance.call, call))
                return tuple(names) in self.options.redirects
            return self.options.redirects and call.priority < ambulance.call.priority
        return ambulance.stage == "releasable"

    def minutes_to(self, ambulance, call):
        return self.approach(ambulance, call).minutes

    def approach(self, ambulance, call):
        siren, pace = self.scenario.priorities[call.priority].siren, self.roads.pace(self.now)

        def by(origin, location, lead_minutes):
            drive = pace * self.roads.minutes(location, call.location, siren)
            return Approach(origin, location, lead_minutes, drive)

        if ambulance.status == "driving" or ambulance.stage == "responding":
            stops = self.roads.turning_points(ambulance.trip, self.now)
            ways = [by("road", s.location, abs(s.minute - self.now)) for s in stops]
            return min(ways, key=lambda way: way.minutes)
        instant = ambulance.status == "freed" and self.scenario.returning == "instant"
        if ambulance.status == "idle" or instant:
            return by("base", self.bases[ambulance.base], self.scenario.turnout_minutes)
        return by(*ambulance.place, 0.0)

    # Bases

    def count_at(self, base):
        """How many ambulances are at a base or heading to it."""
        return sum(a.has_base and a.base == base for a in self.fleet)

    def _is_open(self, base, ambulance):
        closed = any(a.asleep and a.home == base for a in self.fleet)
        return base == ambulance.home or not (closed or ambulance.asleep)

    def bases_for(self, ambulance):
        """Return the bases that are open to an ambulance, and have room."""
        limits = self.scenario.base_capacities
        return [
            base
            for base in range(len(self.bases))
            if self._is_open(base, ambulance)
            and (limits is None or self.count_at(base) < limits[base])
        ]

    def default_base(self, ambulance):
        choices, home = self.bases_for(ambulance), self.bases[ambulance.home]
        if not choices or ambulance.home in choices:
            return ambulance.home
        return min(choices, key=lambda base: self.roads.minutes(home, self.bases[base]))

    def movable(self):
        return [a for a in self.available() if a.has_base and not a.asleep]

    def send(self, ambulance, base):
        if self.scenario.returning == "instant":
            ambulance.status, ambulance.base = "idle", base
            return
        passed = []
        if ambulance.status == "idle":
            start = Stop(self.bases[ambulance.base], self.now)
        elif ambulance.status == "freed":
            start = Stop(ambulance.place[1], self.now)
        elif self.scenario.returning == "unavailable":
            start = ambulance.trip[-1]
        else:
            *passed, start = self.roads.between(ambulance.trip, self.now)
        onward = self.roads.trip(start, self.bases[base], self.roads.pace(self.now))
        ambulance.trip = [stop for stop in passed if stop] + onward
        ambulance.status, ambulance.base, ambulance.due = "driving", base, onward[-1].minute

    # Shifts

    def change_shifts(self):
        """Bring everyone in line with the clock; return whether anyone came on duty."""
        crews = list(zip(self.fleet, self.options.shifts, strict=True))
        for ambulance, shift in crews:
            ambulance.on_shift = roster.works(shift, self.now)
            ambulance.asleep &= roster.sleeps(shift, self.now)
            if ambulance.has_base and not ambulance.on_shift:
                ambulance.status, ambulance.due = "off", math.inf
        starters = [a for a in self.fleet if a.on_shift and a.status == "off"]
        for ambulance in starters:
            ambulance.base, ambulance.status = self.default_base(ambulance), "idle"
            self.happened["shift start"] += 1
        for ambulance, shift in crews:
            ambulance.asleep = roster.sleeps(shift, self.now)
        for ambulance in self.fleet:
            if ambulance.has_base and not self._is_open(ambulance.base, ambulance):
                self.happened["sent to bed" if ambulance.asleep else "turned out"] += 1
                self.send(ambulance, self.default_base(ambulance))
        return bool(starters)
