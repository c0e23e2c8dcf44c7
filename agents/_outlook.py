"""When and where a dispatcher expects each busy ambulance to be freed."""

import functools

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Floats, Tables
from ems_gym._compiled.jit import inline, inner
from ems_gym._kernel import fleet
from ems_gym._kernel.city import City
from ems_gym._kernel.state import State
from ems_gym.scenarios import Scenario
from ems_gym.scenarios._durations import Duration

_STEPS = 512
_QUANTILES = 8192


class Outlook(Tables):
    """What is left of a stage, by the steps of time that it has lasted."""

    steps_per_minute: float
    scene_minutes: Floats
    transport_probabilities: Floats
    handover_minutes: Floats


@functools.lru_cache(maxsize=8)
def outlook_of(scenario: Scenario) -> Outlook:
    """Return a scenario's tables."""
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
    return Outlook(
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


@inline
def expected_arrival(city: City, state: State, index: int) -> float:
    """Return the minute at which a responding ambulance should reach its call."""
    ambulance = state.ambulances[index]
    if city.conditions.drive_factor.constant:  # then its arrival is no secret
        return ambulance.scene_minute
    drive = fleet.pace(city.conditions, state) * ambulance.usual_minutes
    return max(state.now, ambulance.start_minute + drive)


@inner
def expected_release(outlook: Outlook, city: City, state: State, index: int) -> tuple[float, int]:
    """Return the minutes until an ambulance with a call should be freed, and the likeliest place.

    The minutes are infinite for one that is off duty, or will be.
    """
    ambulance = state.ambulances[index]
    stage, since = fleet.stage(state, index)
    if not ambulance.on_duty:
        return np.inf, fleet.location_of(city, ambulance)
    if stage == fleet.OUTSIDE:
        return state.due_minute[index] - state.now, fleet.location_of(city, ambulance)
    step = int(min((state.now - since) * outlook.steps_per_minute + 0.5, _STEPS - 1))
    if stage == fleet.HANDING_OVER:
        return outlook.handover_minutes[step], city.hospitals[ambulance.hospital]
    if stage == fleet.TRANSPORTING:
        drive = city.to_hospital_minutes[ambulance.scene, ambulance.hospital]
        left = max(since + fleet.pace(city.conditions, state) * drive - state.now, 0.0)
        return left + outlook.handover_minutes[0], city.hospitals[ambulance.hospital]
    minutes = 0.0
    if stage == fleet.RESPONDING:
        minutes, step = expected_arrival(city, state, index) - state.now, 0
    care, place = expected_care(outlook, city, ambulance.scene, step)
    return minutes + care, place


@inline
def expected_care(outlook: Outlook, city: City, scene: int, step: int) -> tuple[float, int]:
    """Return the same for an ambulance that has been on a scene for some steps."""
    minutes, chance = outlook.scene_minutes[step], outlook.transport_probabilities[step]
    if chance == 0:
        return minutes, scene
    hospital = city.nearest_hospital[scene]
    onward = city.to_hospital_minutes[scene, hospital] + outlook.handover_minutes[0]
    return minutes + chance * onward, city.hospitals[hospital] if chance > 0.5 else scene
