"""What a dispatcher sees at one moment, as places on a map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._kernel import fleet
from ems_gym._kernel.state import (
    AT_SCENE,
    AWAY,
    BACKUP,
    BUSY,
    DISPATCH,
    IDLE,
    MOVING,
    NOBODY,
    OFF,
    REALLOCATE,
    REDEPLOY,
    TO_SCENE,
    State,
)
from ems_gym.envs._copies import DECISION_NAMES
from ems_gym.scenarios import Scenario

_STAGE_LABELS = {
    fleet.AT_BASE: "At base",
    fleet.TO_BASE: "Driving to base",
    fleet.RESPONDING: "Responding",
    fleet.ON_SCENE: "On scene",
    fleet.TRANSPORTING: "Transporting",
    fleet.HANDING_OVER: "Handing over",
    fleet.OUTSIDE: "Out of the region",
    fleet.OFF_DUTY: "Off duty",
}


def stage_labels(scenario: Scenario) -> dict[int, str]:
    """Return the name of each stage that a scenario's ambulances can be in."""
    occurs = {
        fleet.OUTSIDE: scenario.operations.out_of_region_minutes is not None,
        fleet.OFF_DUTY: bool(scenario.operations.shifts),
    }
    return {stage: label for stage, label in _STAGE_LABELS.items() if occurs.get(stage, True)}


@dataclass(frozen=True)
class Scene:
    """One moment. Places have shape (count, 2).

    Attributes
    ----------
    stages
        Each ambulance's key in :func:`stage_labels`.
    ambulances
        Where each is. One that is off duty is at its home, and one that is out of the region is
        where it will enter.
    targets
        Where each ambulance is heading, or else where it is.
    focus
        The place that the pending decision is about, if it has one.
    calls, late_calls
        Of the calls that have been given an ambulance, or lost.
    """

    minute: float
    stages: NDArray[np.int64]
    ambulances: NDArray[np.float64]
    targets: NDArray[np.float64]
    waiting_calls: NDArray[np.float64]
    decision: str | None
    focus: NDArray[np.float64]
    calls: int
    late_calls: int

    @property
    def responding(self) -> NDArray[np.bool_]:
        """Which ambulances have a call as their target."""
        return self.stages == fleet.RESPONDING

    @property
    def clock(self) -> str:
        """The day and the time of day."""
        hours, minutes = divmod(int(self.minute), 60)
        return f"Day {hours // 24 + 1}, {hours % 24:02}:{minutes:02}"

    @property
    def score(self) -> str:
        """The late share so far."""
        if not self.calls:
            return "No calls yet"
        return f"{self.late_calls / self.calls:.1%} late ({self.late_calls:,} of {self.calls:,})"


def read_scene(scenario: Scenario, positions: NDArray[np.float64], state: State) -> Scene:
    """Return a state's scene. Of a sampled time, it reads only whether that has passed."""
    stages = _stages(state.ambulances, state.now)
    origins, targets, progress = _trips(scenario, state, stages)
    starts, ends = positions[origins], positions[targets]
    return Scene(
        minute=state.now,
        stages=stages,
        ambulances=starts + progress[:, None] * (ends - starts),
        targets=ends,
        waiting_calls=positions[_waiting_locations(state)],
        decision=DECISION_NAMES.get(state.decision),
        focus=positions[_focus(scenario, state)],
        calls=int(state.classes["calls"].sum()),
        late_calls=int(state.classes["late"].sum()),
    )


def plain_name(name: str, length: int) -> str:
    """Return a user's name as one line of at most ``length`` printable characters."""
    line = "".join(character if character.isprintable() else " " for character in name)
    return line if len(line) <= length else line[: length - 3] + "..."


def _stages(ambulances: NDArray[Any], now: float) -> NDArray[np.int64]:
    """Return ``fleet.stage`` of each ambulance."""
    stays = (ambulances["hospital"] == NOBODY) | (ambulances["phase"] == AT_SCENE)
    cases = {
        fleet.OFF_DUTY: ambulances["status"] == OFF,
        fleet.OUTSIDE: ambulances["status"] == AWAY,
        fleet.AT_BASE: ambulances["status"] == IDLE,
        fleet.TO_BASE: ambulances["status"] != BUSY,
        fleet.RESPONDING: now < ambulances["scene_minute"],
        fleet.ON_SCENE: (now < ambulances["leave_minute"]) | stays,
        fleet.TRANSPORTING: now < ambulances["hospital_minute"],
    }
    return np.select(list(cases.values()), list(cases), fleet.HANDING_OVER)


def _trips(
    scenario: Scenario, state: State, stages: NDArray[np.int64]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[np.float64]]:
    """Return where each ambulance's trip starts and ends, and the share that should be done."""
    origins, targets = np.zeros((2, len(stages)), int)
    progress = np.zeros(len(stages))
    for index, (ambulance, stage) in enumerate(zip(state.ambulances, stages, strict=True)):
        origin = target = ambulance["behind"]
        start_minute, minutes = state.now, 0.0
        if ambulance["status"] == MOVING:
            target, start_minute = scenario.bases[ambulance["base"]], ambulance["behind_minute"]
            minutes = state.due_minute[index] - start_minute
        elif stage == fleet.RESPONDING:
            target, start_minute = ambulance["scene"], _departure_minute(scenario, ambulance)
            siren = scenario.priorities[ambulance["priority"]].siren
            minutes = _expected_minutes(scenario, origin, target, siren, start_minute)
        elif stage == fleet.ON_SCENE:
            origin = target = ambulance["scene"]
        elif stage == fleet.TRANSPORTING:
            origin, target = ambulance["scene"], scenario.hospitals[ambulance["hospital"]]
            start_minute = ambulance["leave_minute"]
            siren = scenario.transport_siren
            minutes = _expected_minutes(scenario, origin, target, siren, start_minute)
        elif stage == fleet.HANDING_OVER:
            origin = target = scenario.hospitals[ambulance["hospital"]]
        elif stage == fleet.OFF_DUTY:
            origin = target = scenario.bases[state.homes[index]]
        origins[index], targets[index] = origin, target
        progress[index] = (state.now - start_minute) / max(minutes, 1e-9)
    return origins, targets, progress.clip(0, 1)


def _departure_minute(scenario: Scenario, ambulance: Any) -> float:
    """Return when a responding ambulance left the stop behind it."""
    if ambulance["phase"] == TO_SCENE and np.isfinite(ambulance["behind_minute"]):
        return ambulance["behind_minute"]
    from_base = ambulance["behind"] == scenario.bases[ambulance["base"]]
    return ambulance["since_minute"] + from_base * scenario.turnout_minutes


def _expected_minutes(
    scenario: Scenario, origin: int, target: int, siren: bool, start_minute: float
) -> float:
    minutes = float(scenario.travel.minutes(origin, target, siren=siren))
    paces = scenario.operations.travel_profile
    if paces is None:
        return minutes
    return (
        minutes * paces[int(start_minute * len(paces) / (60 * scenario.cycle_hours)) % len(paces)]
    )


def _waiting_locations(state: State) -> list[int]:
    following, places = state.slots["next"], state.slots["location"]
    locations = []
    for slot, waiting in state.classes[["first", "waiting"]].tolist():
        for _ in range(waiting):
            locations.append(places[slot])
            slot = following[slot]
    return locations


def _focus(scenario: Scenario, state: State) -> list[int]:
    if state.decision in (DISPATCH, BACKUP):
        return [state.slots["location"][state.call]]
    if state.decision == REDEPLOY:
        return [state.ambulances["behind"][state.freed]]
    return [scenario.bases[state.vacated]] if state.decision == REALLOCATE else []
