"""The ambulances of a state's JSON. Whatever the simulator relies on is checked here."""

import math
from typing import Any

import numpy as np

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._kernel import state as codes
from ems_gym._kernel.city import city_of
from ems_gym._kernel.roads import NODES, POINTS
from ems_gym._kernel.state import NOBODY, State
from ems_gym.live._calls import CALL_KEYS, add_call, priority_of
from ems_gym.live._document import Part, within
from ems_gym.live._export import ON_THE_WAY, TRIP_NUMBERS, TRIP_STOPS
from ems_gym.live._instant import start_trip
from ems_gym.live._places import (
    PLACE_KEYS,
    has_place,
    location_of,
    on_map,
    point_km,
    site_names,
    stop_of,
)
from ems_gym.scenarios import Scenario
from ems_gym.scenarios._operations import DAY_MINUTES
from ems_gym.view import STAGES, View

_WITH_CALL = ("responding", "on scene", "transporting", "handing over")
# The stages that each key applies to, if not to all.
_APPLIES = {
    "trip": ON_THE_WAY,
    "arrival_minute": ON_THE_WAY[:3],
    **dict.fromkeys(("call", "partner"), _WITH_CALL),
    "has_advanced_patient": _WITH_CALL[1:],
    "hospital": _WITH_CALL[2:],
    **dict.fromkeys(("handover_start_minute", "waits_for_bay", "is_releasable"), _WITH_CALL[3:]),
}
AMBULANCE_KEYS = (
    *("name", "stage", "base", "stage_minutes", "stage_start_minute", "home", *PLACE_KEYS),
    *("was_just_sent", *_APPLIES),
)
_STATUSES = {
    "idle": codes.IDLE,
    "moving": codes.MOVING,
    "freed": codes.FREED,
    "away": codes.AWAY,
    "off duty": codes.OFF,
}
_PHASES = codes.TO_SCENE, codes.AT_SCENE, codes.TO_HOSPITAL, codes.HANDOVER
_SAME_PLACE_KM = 0.01


class FleetReader:
    """Fills in the ambulances of a blank state, whose clock is set."""

    def __init__(self, scenario: Scenario, state: State) -> None:
        self._scenario, self._city, self._state = scenario, city_of(scenario), state
        self._bases, self._hospitals = site_names(scenario)
        self._parts: list[Part] = []
        self.names: list[str] = []

    def read(self, number: int, part: Part) -> None:
        """Read the next ambulance."""
        state, record = self._state, self._state.ambulances[number]
        name = part.get("name", f"ambulance {number}")
        self.names.append(str(name) if isinstance(name, int) else _checks.text("name", name))
        self._parts.append(part)
        stage = _checks.choice("stage", part.get("stage"), STAGES)
        for key, stages in _APPLIES.items():
            if key in part and stage not in stages:
                raise InputError(f"{key} does not apply to the stage {stage!r}")
        home = state.homes[number] = part.pick(
            "home", self._bases, self._scenario.home_bases[number]
        )
        record["base"] = part.pick("base", self._bases, None if stage in STAGES[:2] else home)
        record["status"], record["number"] = _STATUSES.get(stage, codes.BUSY), number
        record["since_minute"] = part.past_minute(
            "stage_start_minute", "stage_minutes", state.now, state.now
        )
        record["sent_moment"], record["hospital"] = part.flag("was_just_sent"), NOBODY
        record["behind"] = record["ahead"] = self._city.bases[record["base"]]
        for stem in ("scene", "leave", "hospital", "handover"):
            record[f"{stem}_minute"] = math.inf
        state.due_minute[number], state.posts[number] = math.inf, len(self._bases)
        self._check_stage(number, record, stage)
        if stage in _WITH_CALL:
            self._read_service(record, part, stage)
        if stage in ON_THE_WAY:
            self._read_trip(number, record, part, stage)
        if stage == "freed":
            if state.freed != NOBODY:
                raise InputError(
                    f"{self.names[state.freed]!r} is freed too; ask about one at a time"
                )
            state.freed = number
        if stage == "idle":
            state.posts[number] = record["base"]
            state.idle[record["base"]] += 1
        state.assigned[record["base"]] += stage in ("idle", "moving")
        state.sleepers[home] += record["asleep"]
        on_road = stage == "moving" and self._scenario.returning == "en-route"
        state.available += on_road or stage in ("idle", "freed")

    def _check_stage(self, number: int, record: Any, stage: str) -> None:
        """Set the ambulance's duty by the clock, and refuse a stage that it cannot be in."""
        scenario, state, spans = self._scenario, self._state, self._city.conditions.shift_spans
        record["on_duty"] = True
        if len(spans):
            # Changes come at whole minutes, so half of one back is before those that are due now.
            minute = state.now - 0.5 * (state.shift_minute <= state.now)
            start, length, bedtime, sleep = spans[number]
            record["on_duty"] = (minute - start) % DAY_MINUTES < length
            record["asleep"] = (minute - bedtime) % DAY_MINUTES < sleep
        if stage == "off duty" and record["on_duty"]:
            raise InputError(
                "it is off duty, but the scenario has it on shift; for a smaller fleet, "
                "replace the scenario's ambulances or home_bases"
            )
        if stage in ("idle", "moving", "freed") and not record["on_duty"]:
            raise InputError(f"it is {stage}, but the scenario has it off duty at this minute")
        if stage == "moving" and scenario.returning == "instant":
            raise InputError("it is moving, but this scenario's trips to bases take no time")
        if stage == "away" and scenario.operations.out_of_region_minutes is None:
            raise InputError("it is away, but the scenario has no out_of_region_minutes")

    def _read_service(self, record: Any, part: Part, stage: str) -> None:
        scenario, state, since = self._scenario, self._state, record["since_minute"]
        reached, staged = _WITH_CALL.index(stage), self._city.conditions.staged
        record["phase"] = _PHASES[reached] * staged
        state.in_service += staged
        record["advanced"] = part.flag("has_advanced_patient")
        if reached >= 2:
            record["hospital"] = part.pick("hospital", self._hospitals)
        if "call" in part or stage == "responding":
            given = part.get("call")
            with within("call"):
                call = Part(given, CALL_KEYS)
                record["scene"] = location_of(scenario, call)
                record["priority"] = priority_of(scenario, call)
                if record["phase"] == codes.TO_SCENE:
                    record["slot"] = add_call(scenario, state, call, since)
        elif stage == "handing over":
            record["scene"] = scenario.hospitals[record["hospital"]]
        else:  # A transport is then timed from where the ambulance is, as if it had begun there.
            record["scene"] = location_of(scenario, part)
            since = state.now if stage == "transporting" else since
        for name in ("scene_minute", "leave_minute", "hospital_minute")[:reached]:
            record[name] = since
        if stage == "handing over":
            self._read_handover(record, part)

    def _read_handover(self, record: Any, part: Part) -> None:
        state, conditions, hospital = self._state, self._city.conditions, record["hospital"]
        record["behind"] = place = self._city.hospitals[hospital]
        state.at_hospital[hospital] += conditions.staged
        if part.flag("waits_for_bay"):
            record["phase"] = codes.AT_DOOR
            return
        arrival = record["hospital_minute"]
        start = record["handover_minute"] = part.number(
            "handover_start_minute", arrival, arrival, state.now
        )
        outside = len(conditions.entry_bases) and conditions.entry_bases[place] != NOBODY
        possible = conditions.release_minutes < math.inf and not outside
        if part.flag(
            "is_releasable", possible and bool(state.now - start >= conditions.release_minutes)
        ):
            if not possible:
                raise InputError("it is releasable, but the scenario releases nobody there")
            record["phase"] = codes.RELEASABLE

    def _read_trip(self, number: int, record: Any, part: Part, stage: str) -> None:
        scenario, city, state = self._scenario, self._city, self._state
        if "trip" in part:
            with within("trip"):
                self._read_exact_trip(record, Part(part.get("trip"), TRIP_STOPS + TRIP_NUMBERS))
        else:
            stop, record["x_km"], record["y_km"] = stop_of(scenario, city, part)
            record["behind"] = record["ahead"] = stop
            if stage in ("moving", "responding"):
                start_trip(city.address, state.address, number)
        expected = max(record["start_minute"] + record["pace"] * record["usual_minutes"], state.now)
        if stage == "freed" or (stage == "responding" and scenario.operations.travel_variation):
            if "arrival_minute" in part:
                raise InputError("arrival_minute cannot be known, since the scenario's drives vary")
            return
        default = None if stage == "away" else expected
        arrival = part.number("arrival_minute", default, state.now, state.now + 1e9)
        if arrival != expected and "trip" not in part and record["usual_minutes"]:
            record["pace"] = (arrival - state.now) / record["usual_minutes"]
        if stage != "responding":
            state.due_minute[number] = arrival
            return
        record["scene_minute"] = arrival
        if record["phase"] == codes.TO_SCENE:
            call = state.slots[record["slot"]]
            record["next_minutes"] = call["delay_minutes"] + (arrival - call["ready_minute"])

    def _read_exact_trip(self, record: Any, trip: Part) -> None:
        city, roads = self._city, self._city.roads
        others = {POINTS: 1, NODES: len(city.nodes_km)}.get(roads.passes, 0)
        stops = roads.locations + others * self._scenario._follows_routes
        for name in TRIP_STOPS:
            record[name] = _checks.integer(name, trip.get(name), 0, stops - 1)
        for name in TRIP_NUMBERS:
            absent = name == "behind_minute" and name not in trip
            low = 0 if name in ("usual_minutes", "pace") else -1e10
            record[name] = -math.inf if absent else trip.number(name, None, low, 1e10)
        for x, y in (("x_km", "y_km"), ("start_x_km", "start_y_km")) * (roads.passes == POINTS):
            point = record[x], record[y]
            if math.dist(point, on_map(city, point)) > 1e-9:
                record[x], record[y] = on_map(city, point)

    def finish(self) -> None:
        """Check what concerns several ambulances."""
        state, fleet, names = self._state, self._state.ambulances, self.names
        for name in {name for name in names if names.count(name) > 1}:
            raise InputError(f"several ambulances are called {name!r}")
        # With shifts, an ambulance that finds no base open goes home even if that is full.
        spare = np.bincount(state.homes, minlength=len(self._bases)) * bool(
            self._scenario.operations.shifts
        )
        for base in np.flatnonzero(state.assigned > self._city.capacities + spare):
            raise InputError(
                f"{state.assigned[base]} ambulances are at {self._bases[base]!r} or heading to it, "
                f"but it takes {self._city.capacities[base]}"
            )
        for hospital, bays in enumerate(self._city.conditions.bays):
            there = (fleet["hospital"] == hospital) & (fleet["hospital_minute"] < math.inf)
            waiting = (fleet["phase"][there] == codes.AT_DOOR).sum()
            if waiting != max(there.sum() - bays, 0):
                raise InputError(
                    f"{there.sum()} ambulances are at {self._hospitals[hospital]!r}, so "
                    f"{max(there.sum() - bays, 0)} must have waits_for_bay, not {waiting}"
                )
        self._pair_up()

    def _pair_up(self) -> None:
        fleet, vehicles, partners = self._state.ambulances, self._city.conditions.vehicles, {}
        for number, part in enumerate(self._parts):
            with within(f"ambulances[{number}]"):
                partners[number] = part.pick("partner", self.names) if "partner" in part else None
        for number, other in partners.items():
            if other is None:
                continue
            unlike = len(vehicles) and vehicles[number] != vehicles[other]
            same_call = all(
                fleet[number][key] == fleet[other][key] for key in ("scene", "priority")
            )
            if not (unlike and same_call and partners[other] == number):
                raise InputError(
                    f"{self.names[number]!r} and {self.names[other]!r} cannot be partners: those "
                    "are vehicles of two types that name each other, and have the same call"
                )
            fleet[number]["number"] = min(number, other)

    def check_trips(self, view: View) -> None:
        """Refuse a place that has been edited while its exact trip has not."""
        for ambulance, part in zip(view.ambulances, self._parts, strict=True):
            if "trip" not in part or not has_place(part):
                continue
            point = point_km(self._scenario, part)
            moved = point and math.dist(point, ambulance.position_km) > _SAME_PLACE_KM
            if moved or (not point and location_of(self._scenario, part) != ambulance.location):
                raise InputError(
                    f"{self.names[ambulance.number]!r} is not where its trip puts it; "
                    "remove the trip"
                )
