"""A view as JSON."""

import math
from collections.abc import Sequence
from typing import Any

from ems_gym._checks import InputError
from ems_gym._kernel.state import NOBODY, RELEASABLE
from ems_gym.live._document import FORMAT, VERSION
from ems_gym.live._places import site_names
from ems_gym.view import Ambulance, Call, View

# The simulator's own record of where a trip has got to.
TRIP_STOPS = ("behind", "ahead")
TRIP_NUMBERS = (
    *("behind_minute", "ahead_minute", "start_minute", "usual_minutes", "pace"),
    *("x_km", "y_km", "start_x_km", "start_y_km"),
)
ON_THE_WAY = ("moving", "responding", "away", "freed")


def export_state(view: View, ambulance_names: Sequence[str] | None = None) -> dict[str, Any]:
    """Return all that a view shows of the moment, in the form that :func:`load_state` takes.

    Parameters
    ----------
    view
        As from ``env.unwrapped.view``.
    ambulance_names
        A name for each ambulance.

    Returns
    -------
    A dict for ``json.dump``.
    """
    if not isinstance(view, View):
        raise InputError(f"export_state takes a View, such as env.unwrapped.view, not {view!r}")
    if ambulance_names is not None and len(ambulance_names) != view.num_ambulances:
        raise InputError(f"ambulance_names must have {view.num_ambulances} names")
    state = view._known.state
    fleet = [_ambulance(view, ambulance) for ambulance in view.ambulances]
    if ambulance_names is not None:
        fleet = [{"name": name} | one for name, one in zip(ambulance_names, fleet, strict=True)]
    optional = {"emptied_base": view.emptied_base, "chosen_ambulance": view.chosen_ambulance}
    return {
        "format": FORMAT,
        "version": VERSION,
        "minute": view.minute,
        "ambulances": fleet,
        "waiting_calls": [_call(view, call) for call in view.waiting_calls],
        **{key: number for key, number in optional.items() if number != NOBODY},
        "consider_moves": view.round_has_moves,
        "simulator": {
            "decisions": view.num_decisions,
            "round": view.round,
            "random": view.random(),
            "shifts_change_now": state.shift_minute <= view.minute,
        },
    }


def _named(names: Sequence[str], number: int) -> str | int:
    return names[number] if names.count(names[number]) == 1 else number


def _call(view: View, call: Call) -> dict[str, Any]:
    record = view._known.state.slots[call._number]
    return {
        "location": call.location,
        "priority": view._known.scenario.priorities[call.priority].name,
        "received_minute": call.minute,
        "dispatch_delay_minutes": float(record["delay_minutes"]),
        "was_held": call.was_held,
        "is_held": bool(record["held_round"] == view._known.state.offer_round),
    }


def _ambulance(view: View, ambulance: Ambulance) -> dict[str, Any]:
    scenario, record = view._known.scenario, view._known.state.ambulances[ambulance.number]
    (bases, hospitals), stage = site_names(scenario), ambulance.stage
    since_minute = ambulance.stage_start_minute
    if ambulance.has_open_call:  # which it may be reaching in this very instant
        stage, since_minute = "responding", float(record["since_minute"])
    values: dict[str, Any] = {
        "stage": stage,
        "stage_start_minute": since_minute,
        "base": _named(bases, ambulance.base),
        "home": _named(bases, ambulance.home),
    }
    if stage in ON_THE_WAY:
        x_km, y_km = ambulance.position_km
        values |= (
            {"location": ambulance.location} if math.isnan(x_km) else {"x_km": x_km, "y_km": y_km}
        )
        trip = {name: record[name].item() for name in (*TRIP_STOPS, *TRIP_NUMBERS)}
        values["trip"] = {name: value for name, value in trip.items() if math.isfinite(value)}
    known_minute = {"moving": ambulance.arrival_minute, "away": ambulance.arrival_minute}
    if (
        math.isfinite(arrival := known_minute.get(stage, record["scene_minute"]))
        and stage in ON_THE_WAY
    ):
        values["arrival_minute"] = float(arrival)
    if ambulance.has_open_call:
        values["call"] = _call(view, ambulance.open_call)
    elif ambulance.scene != NOBODY:
        priority = scenario.priorities[ambulance.priority].name
        values["call"] = {"location": ambulance.scene, "priority": priority}
    if ambulance.hospital != NOBODY:
        values["hospital"] = _named(hospitals, ambulance.hospital)
    if stage == "handing over":
        start = ambulance.handover_start_minute
        values |= (
            {"handover_start_minute": start} if math.isfinite(start) else {"waits_for_bay": True}
        )
        if scenario.operations.handover_release_minutes is not None:
            values["is_releasable"] = bool(record["phase"] == RELEASABLE)
    if ambulance.partner != NOBODY:
        values["partner"] = ambulance.partner
    flags = {
        "has_advanced_patient": ambulance.has_advanced_patient,
        "was_just_sent": ambulance.was_just_sent,
    }
    return values | {key: True for key, is_set in flags.items() if is_set}
