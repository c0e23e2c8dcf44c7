"""When and where a dispatcher expects each busy ambulance to be freed."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Floats, Tables, address_of, viewer
from ems_gym._compiled.jit import brief_entry, entry, inline
from ems_gym._compiled.objects import both
from ems_gym._kernel import fleet
from ems_gym._kernel.city import City, city_at
from ems_gym._kernel.state import BUSY, state_at
from ems_gym.scenarios._durations import Duration
from ems_gym.scenarios._load import ScenarioLike, load_scenario
from ems_gym.scenarios._scenario import Scenario
from ems_gym.view._ambulance import Ambulance
from ems_gym.view._handle import addresses, checked_location, number_in, state_in
from ems_gym.view._view import View

_STEPS = 512
_QUANTILES = 8192


class Outlook:
    """The expected course of calls, given how long each stage has lasted.

    Drives to come are taken at their usual times, and drives under way at the present pace. Waits
    for a hospital's bay are left out. Its methods work in compiled code too, if it is an attribute
    of ``self``.

    Parameters
    ----------
    scenario
        The scenario whose views it will be given.
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        self._scenario = load_scenario(scenario)
        self._remaining = _remaining_of(self._scenario)

    def __reduce__(self) -> tuple[Any, ...]:
        return Outlook, (self._scenario,)

    @both
    def expected_freeing(self, ambulance: Ambulance) -> tuple[float, int]:
        """Return the minutes until ``ambulance`` should be freed, and the likeliest location.

        It must have a call, or be away or off duty. The minutes are infinite if its shift is over.
        """
        city, state = addresses(ambulance)
        if state_in(ambulance).ambulances[number_in(ambulance)]["status"] < BUSY:
            raise ValueError("this ambulance is free already")
        return _release(address_of(self._remaining), city, state, number_in(ambulance))

    @both
    def minutes_to_scene(self, ambulance: Ambulance) -> float:
        """Return the minutes until ``ambulance``, which is responding, should reach its call."""
        city, state = addresses(ambulance)
        if ambulance.stage != "responding":
            raise ValueError("this ambulance is not responding")
        return _minutes_to_scene(city, state, number_in(ambulance))

    @both
    def expected_freeing_from_scene(self, view: View, location: int) -> tuple[float, int]:
        """Return :meth:`expected_freeing` for an ambulance that has just reached a call.

        The call is at ``location``, and the time is that of ``view``.
        """
        scene = checked_location(view, location)
        return _new_care(address_of(self._remaining), addresses(view)[0], scene)


class _Remaining(Tables):
    """What is left of a stage, by the steps of time that it has lasted."""

    steps_per_minute: float
    scene_minutes: Floats
    transport_probabilities: Floats
    handover_minutes: Floats


_remaining_at = viewer(_Remaining)


@functools.lru_cache(maxsize=8)
def _remaining_of(scenario: Scenario) -> _Remaining:
    durations = (
        scenario.scene_minutes,
        scenario.transported_scene_minutes or scenario.scene_minutes,
        scenario.handover_minutes,
    )
    longest = max(1.0, *(float(duration.quantile(0.999)) for duration in durations))
    elapsed = np.arange(_STEPS) * longest / (_STEPS - 1)
    treated, carried, handover = (_tail(duration, elapsed) for duration in durations)
    chance = scenario.transport_probability
    scene = (1 - chance) * treated + chance * carried
    return _Remaining(
        steps_per_minute=(_STEPS - 1) / longest,
        scene_minutes=_ratio(scene[1], scene[0]),
        transport_probabilities=_ratio(chance * carried[0], scene[0]),
        handover_minutes=_ratio(handover[1], handover[0]),
    )


def _tail(duration: Duration, elapsed: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the chance that a duration reaches each time, and its expected excess over it."""
    minutes = duration.quantile((np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    ended = np.searchsorted(minutes, elapsed)
    lasting = _QUANTILES - ended
    totals = np.append(minutes[::-1].cumsum()[::-1], 0.0)[ended]
    return np.array([lasting, totals - lasting * elapsed]) / _QUANTILES


def _ratio(above: NDArray[np.float64], below: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.divide(above, below, out=np.zeros(len(above)), where=below > 0)


@brief_entry
def _minutes_to_scene(city_address: int, state_address: int, index: int) -> float:
    city, state = city_at(city_address), state_at(state_address)
    ambulance = state.ambulances[index]
    if city.conditions.drive_factor.constant:  # then its arrival is no secret
        return ambulance.scene_minute - state.now
    drive = fleet.pace(city.conditions, state) * ambulance.usual_minutes
    return max(state.now, ambulance.start_minute + drive) - state.now


@entry
def _release(tables: int, city_address: int, state_address: int, index: int) -> tuple[float, int]:
    remaining, city, state = _remaining_at(tables), city_at(city_address), state_at(state_address)
    ambulance = state.ambulances[index]
    stage, since = fleet.stage(state, index)
    if not ambulance.on_duty:
        return np.inf, fleet.location_of(city, state, index)
    if stage == fleet.OUTSIDE:
        return state.due_minute[index] - state.now, fleet.location_of(city, state, index)
    step = int(min((state.now - since) * remaining.steps_per_minute + 0.5, _STEPS - 1))
    if stage == fleet.HANDING_OVER:
        return remaining.handover_minutes[step], city.hospitals[ambulance.hospital]
    if stage == fleet.TRANSPORTING:
        drive = city.to_hospital_minutes[ambulance.scene, ambulance.hospital]
        left = max(since + fleet.pace(city.conditions, state) * drive - state.now, 0.0)
        return left + remaining.handover_minutes[0], city.hospitals[ambulance.hospital]
    minutes = 0.0
    if stage == fleet.RESPONDING:
        minutes, step = _minutes_to_scene(city_address, state_address, index), 0
    care, place = _care(remaining, city, ambulance.scene, step)
    return minutes + care, place


@brief_entry
def _new_care(tables: int, city_address: int, scene: int) -> tuple[float, int]:
    return _care(_remaining_at(tables), city_at(city_address), scene, 0)


@inline
def _care(remaining: _Remaining, city: City, scene: int, step: int) -> tuple[float, int]:
    minutes, chance = remaining.scene_minutes[step], remaining.transport_probabilities[step]
    if chance == 0:
        return minutes, scene
    hospital = city.nearest_hospital[scene]
    onward = city.to_hospital_minutes[scene, hospital] + remaining.handover_minutes[0]
    return minutes + chance * onward, city.hospitals[hospital] if chance > 0.5 else scene
