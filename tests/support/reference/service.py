"""Serving a call, stage by stage, and the hospitals."""

import math

import numpy as np

from tests.support.reference.fleet import Fleet
from tests.support.reference.roads import Stop

TOLERANCE_MINUTES = 1e-9
AT_HOSPITAL = ("at the door", "handing over", "releasable")


def carrier_of(crew, advanced):
    """Return which of the vehicles on a scene would carry the patient."""
    preference = ("als", "bls", "ntv") if advanced else ("bls", "als", "ntv")
    return min(crew, key=lambda vehicle: preference.index(vehicle.kind))


class Service(Fleet):
    def __init__(self, scenario, homes):
        super().__init__(scenario, homes)
        self.hospitals, self.queue = scenario.hospitals.tolist(), []

    def enqueue(self, call):
        self.queue.append(call)
        self.queue.sort(key=lambda c: (c.priority, c.ready_minute, c.number))

    def wake_held_calls(self):
        for call in self.queue:
            call.resting = False

    def dispatch(self, call, crew):
        """Send one vehicle, or two, to a call."""
        self.queue.remove(call)
        ways = [self.approach(vehicle, call) for vehicle in crew]
        for vehicle in crew:
            self._break_off(vehicle)
        call.ambulance, call.dispatch_minute = crew[0].number, self.now
        call.origin, call.origin_location = (
            ways[0].origin,
            self.roads.location_near(ways[0].location),
        )
        call.depart_minute = self.now + (call.origin == "base") * self.scenario.turnout_minutes

        luck = getattr(call.given, "drive_factor", 1.0)
        self.happened["random drive"] += luck != 1
        self.happened["drive at another pace"] += self.roads.pace(self.now) != 1
        arrivals = [self.now + (way.lead_minutes + luck * way.drive_minutes) for way in ways]
        call.scene_minute = min(arrivals)
        call.leave_minute = max(call.scene_minute + call.given.scene_minutes, *arrivals)
        call.response_minutes = call.scene_minute - call.minute
        priority = self.scenario.priorities[call.priority]
        call.late = call.response_minutes > priority.threshold_minutes + TOLERANCE_MINUTES

        carrier = carrier_of(crew, call.advanced)
        call.carrier = carrier.number
        if len(crew) > 1:
            call.backup = crew[1].number
        for vehicle, way, arrival in zip(crew, ways, arrivals, strict=True):
            if self.options.redirects:
                start, pace = (
                    Stop(way.location, self.now + way.lead_minutes),
                    self.roads.pace(self.now),
                )
                vehicle.trip = self.roads.trip(start, call.location, pace, priority.siren)
            escorts = call.advanced and (vehicle.kind, carrier.kind) == ("ntv", "bls")
            goes_on = call.given.transport and (vehicle is carrier or escorts)
            if call.given.transport and vehicle is not carrier:
                self.happened["escort" if escorts else "early release"] += 1
            vehicle.status, vehicle.stage, vehicle.call = "busy", "responding", call
            vehicle.due, vehicle.job = arrival, self._serve(vehicle, call, goes_on)

    def _break_off(self, ambulance):
        if ambulance.stage == "responding":
            self.happened["redirect"] += 1
            self.happened["redirect while overdue"] += ambulance.trip[-1].minute < self.now
            self.happened["redirect before setting off"] += ambulance.trip[0].minute > self.now
            self.enqueue(ambulance.call)
        elif ambulance.stage == "releasable":
            self.happened["release"] += 1
            self.end_service(ambulance)

    def _serve(self, ambulance, call, goes_on):
        """Yield the end of each stage after the ambulance's arrival."""
        ambulance.stage, ambulance.place = "on scene", ("scene", call.location)
        yield call.leave_minute
        if not goes_on:
            return

        ambulance.stage, call.hospital = "transporting", self._accepting_hospital(call)
        hospital = self.hospitals[call.hospital]
        factor = self.roads.pace(self.now) * getattr(call.given, "transport_factor", 1.0)
        call.hospital_minute = self.now + factor * self._carry_minutes(call, call.hospital)
        yield call.hospital_minute

        ambulance.stage, ambulance.place = "at the door", ("hospital", hospital)
        if len(self.at_hospital(call.hospital)) > self._limit("handover_bays", call.hospital):
            self.happened["wait for a bay"] += 1
            yield math.inf  # until `end_service` lets it in

        ambulance.stage, call.handover_minute = "handing over", self.now
        minutes, release = call.given.handover_minutes, self.options.handover_release_minutes
        if release is not None and release < minutes and not self.roads.way_in(hospital):
            yield call.handover_minute + release
            ambulance.stage = "releasable"
            self.wake_held_calls()
        yield call.handover_minute + minutes

    def end_service(self, ambulance):
        call, had_bay = ambulance.call, ambulance.stage in AT_HOSPITAL
        ambulance.stage = None
        if ambulance.number == call.carrier:
            call.free_minute = self.now
        if had_bay:
            waiting = [a for a in self.at_hospital(call.hospital) if a.stage == "at the door"]
            if waiting:
                first = min(waiting, key=lambda a: a.call.hospital_minute)
                first.due = next(first.job)

    def at_hospital(self, hospital):
        return [a for a in self.fleet if a.stage in AT_HOSPITAL and a.call.hospital == hospital]

    def _limit(self, name, hospital):
        limits = getattr(self.options, name)
        return math.inf if limits is None else np.resize(limits, len(self.hospitals))[hospital]

    def _accepting_hospital(self, call):
        accepting = [
            hospital
            for hospital in range(len(self.hospitals))
            if len(self.at_hospital(hospital)) < self._limit("diversion_ambulances", hospital)
        ]
        if call.given.hospital in accepting or not accepting:
            return call.given.hospital
        self.happened["diversion"] += 1
        return min(accepting, key=lambda hospital: self._carry_minutes(call, hospital))

    def _carry_minutes(self, call, hospital):
        siren = self.scenario.transport_siren
        return self.roads.minutes(call.location, self.hospitals[hospital], siren)
