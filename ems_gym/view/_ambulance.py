"""An ambulance, as a view shows it."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.choices import choice_of
from ems_gym._compiled.objects import both
from ems_gym._kernel import fleet
from ems_gym._kernel.conditions import ALS
from ems_gym._kernel.state import AT_DOOR, BUSY, NOBODY, TO_SCENE
from ems_gym.scenarios._tiers import VEHICLES
from ems_gym.view import _queries as kernel
from ems_gym.view._call import Call, call_in
from ems_gym.view._handle import (
    Handle,
    addresses,
    checked_base,
    checked_location,
    checked_priority,
    city_in,
    maker,
    number_in,
    state_in,
)

STAGES = (*fleet.STAGES, "freed")
"""The values of :attr:`Ambulance.stage`."""

_stage_name, _vehicle_name = choice_of(*STAGES), choice_of(*VEHICLES)


@both
def _record(ambulance: Handle) -> Any:
    return state_in(ambulance).ambulances[number_in(ambulance)]


@both
def _at(ambulance: Handle) -> tuple[int, int, int]:
    city, state = addresses(ambulance)
    return city, state, number_in(ambulance)


class Ambulance(Handle):
    """One ambulance. A :class:`View` gives these. Where a number does not apply, it is -1."""

    __slots__ = ()

    @property
    @both
    def number(self) -> int:
        """Its position in the fleet."""
        return number_in(self)

    @property
    @both
    def stage(self) -> str:
        """What it is doing.

        That is ``"idle"`` at a base, ``"moving"`` to one, ``"responding"``, ``"on scene"``,
        ``"transporting"``, ``"handing over"``, ``"away"`` on its way back into the region,
        ``"off duty"``, or ``"freed"`` for the instant in which it is given a call or a base.
        """
        return _stage_name(kernel.stage(*_at(self)))

    @property
    @both
    def stage_start_minute(self) -> float:
        """When its stage began."""
        return kernel.stage_start_minute(*_at(self))

    @property
    @both
    def stage_minutes(self) -> float:
        """How long its stage has lasted."""
        return state_in(self).now - self.stage_start_minute

    @property
    @both
    def base(self) -> int:
        """The base that it is at or heading to, or else the one that it had last."""
        return int(_record(self)["base"])

    @property
    @both
    def home(self) -> int:
        """Its home base."""
        return int(state_in(self).homes[number_in(self)])

    @property
    @both
    def default_base(self) -> int:
        """Its home or, if that is full, the nearest base to its home that it may go to."""
        return kernel.default_base(*_at(self))

    @property
    @both
    def location(self) -> int:
        """The location at which it stands, or near which it is driving.

        A trip is followed only if the ambulance can be dispatched during it. For any other trip,
        this is where the trip began.
        """
        return kernel.last_location(*_at(self))

    @property
    @both
    def next_location(self) -> int:
        """The location that it passes next, if it is available on the road; else its location."""
        return kernel.next_location(*_at(self))

    @property
    @both
    def position_km(self) -> tuple[float, float]:
        """Its x and y, which are NaN in a scenario without coordinates.

        On a trip that is not followed, this is an estimate along the straight line. An ambulance
        that is off duty is at its home, and one that is away is where it will enter the region.
        """
        return kernel.position_km(*_at(self))

    @property
    @both
    def destination(self) -> int:
        """The location that it is driving to."""
        return kernel.destination(*_at(self))

    @property
    @both
    def arrival_minute(self) -> float:
        """When it is expected there. That is now if it is overdue, or is not driving."""
        return kernel.arrival_minute(*_at(self))

    @property
    @both
    def scene(self) -> int:
        """The location of its call."""
        return int(_record(self)["scene"]) if _record(self)["status"] == BUSY else NOBODY

    @property
    @both
    def priority(self) -> int:
        """The priority of its call."""
        return int(_record(self)["priority"]) if _record(self)["status"] == BUSY else NOBODY

    @property
    @both
    def has_open_call(self) -> bool:
        """Whether it is responding to a call that will be charged only on its arrival."""
        return bool(_record(self)["phase"] == TO_SCENE)

    @property
    @both
    def open_call(self) -> Call:
        """That call. Without one, this raises ``LookupError``."""
        if not self.has_open_call:
            raise LookupError("this ambulance has no open call")
        return call_in(self, _record(self)["slot"])

    @property
    @both
    def hospital(self) -> int:
        """The hospital that it is taking a patient to, or is at."""
        has_left = fleet.TRANSPORTING <= kernel.stage(*_at(self)) <= fleet.HANDING_OVER
        return int(_record(self)["hospital"]) if has_left else NOBODY

    @property
    @both
    def handover_start_minute(self) -> float:
        """When its handover began. This is infinite if it has none, or still waits for a bay."""
        there = kernel.stage(*_at(self)) == fleet.HANDING_OVER
        started = there and _record(self)["phase"] != AT_DOOR
        return float(_record(self)["handover_minute"]) if started else math.inf

    @property
    @both
    def vehicle(self) -> str:
        """Its type: ``"als"``, ``"bls"`` or ``"ntv"``. Without tiers, all are the first."""
        vehicles = city_in(self).conditions.vehicles
        return _vehicle_name(int(vehicles[number_in(self)]) if len(vehicles) else ALS)

    @property
    @both
    def partner(self) -> int:
        """In a tiered fleet, the other vehicle that is on its call."""
        return kernel.partner(*_at(self))

    @property
    @both
    def has_advanced_patient(self) -> bool:
        """Whether it has reached a patient who needs advanced care."""
        reached = fleet.ON_SCENE <= kernel.stage(*_at(self)) <= fleet.HANDING_OVER
        return reached and bool(_record(self)["advanced"])

    @property
    @both
    def is_on_shift(self) -> bool:
        """Whether its shift is running. In overtime, it is not."""
        return bool(_record(self)["on_duty"])

    @property
    @both
    def is_asleep(self) -> bool:
        """Whether it is its crew's time to sleep."""
        return bool(_record(self)["asleep"])

    @property
    @both
    def is_available(self) -> bool:
        """Whether it has no call, and can be dispatched."""
        return kernel.is_available(*_at(self))

    @property
    @both
    def responds_from_base(self) -> bool:
        """Whether it is available, and would set out from its base."""
        return kernel.is_at_base(*_at(self))

    @property
    @both
    def was_just_sent(self) -> bool:
        """Whether a decision of this round has given it a base."""
        return bool(_record(self)["sent_moment"] == state_in(self).moment)

    @property
    @both
    def may_move(self) -> bool:
        """Whether it has a base, is available and awake, and was not just sent."""
        return kernel.may_move(*_at(self))

    @both
    def may_go(self, base: int) -> bool:
        """Return whether ``base`` has room for it, and is open to it."""
        return kernel.may_go(*_at(self), checked_base(self, base))

    @both
    def best_base(self, scores: NDArray[Any]) -> int:
        """Return the first base with the highest of ``scores``, among those that it may go to."""
        if scores.shape != city_in(self).bases.shape:
            raise ValueError("scores must be an array with a number for each base")
        return kernel.best_base(*_at(self), np.ascontiguousarray(np.asarray(scores, np.float64)))

    @both
    def may_respond(self, priority: int) -> bool:
        """Return whether it is available, or can be taken off its call for one of ``priority``."""
        return kernel.may_respond(*_at(self), checked_priority(self, priority))

    @both
    def minutes_to_base(self, base: int) -> float:
        """Return the time that it needs to reach ``base``: infinite if it is busy, away or off."""
        return kernel.move_minutes(*_at(self), checked_base(self, base))

    @both
    def minutes_to(self, location: int, priority: int) -> float:
        """Return the time that it expects to need to a call of ``priority`` at ``location``.

        That includes turnout, and is infinite if it may not respond.
        """
        location, priority = checked_location(self, location), checked_priority(self, priority)
        return kernel.response_minutes(*_at(self), location, priority)

    @both
    def minutes_to_call(self, call: Call) -> float:
        """Return :meth:`minutes_to` for the location and priority of ``call``."""
        return kernel.response_minutes(*_at(self), call.location, call.priority)

    def __repr__(self) -> str:
        return f"<Ambulance {self.number}: {self.stage}>"


ambulance_in = maker(Ambulance)
