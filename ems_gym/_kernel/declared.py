"""The features of the default observation. Their places follow from these declarations."""

import itertools
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ems_gym._compiled.blocks import Tables, array_in
from ems_gym._kernel.state import MOVE
from ems_gym.scenarios._scenario import Scenario

# Name, length and meaning, in the order of the observation.
FEATURES: tuple[tuple[str, int | str, str], ...] = (
    ("decision", 5, "Which decision is pending: dispatch, redeploy, reallocate, move, backup."),
    ("clock", 4, "Sine and cosine of the time of day, then of the demand cycle."),
    ("call_rate", 1, "The present call rate over the highest."),
    ("available", 1, "The share of the fleet that can be dispatched."),
    ("place", 2, "Map position of the call, the freed ambulance or the emptied base."),
    ("call_wait", 2, "The call's time since receipt, and the share of its holding limit used."),
    ("call_priority", "priorities", "The call's priority."),
    ("queue_length", "priorities", "Waiting calls n, the one being decided too, as n / (n + 2)."),
    ("queue_wait", "priorities", "The time since receipt of the first waiting call."),
    (
        "base_travel",
        "bases",
        "The time from each base to the call or the emptied base, or the freed ambulance's "
        "time to each base.",
    ),
    ("base_idle", "bases", "Ambulances n idle at each base, as n / (n + 1)."),
    ("base_inbound", "bases", "Ambulances n on their way to each base, as n / (n + 1)."),
    (
        "base_gain",
        "bases",
        "The expected coverage that one more ambulance would add, as DMEXCLP counts it, over "
        "the most that one ambulance can add.",
    ),
    ("base_focus", "bases", "Marks the freed ambulance's home, or the emptied base."),
    ("ambulance_available", "ambulances", "Whether it can be dispatched."),
    (
        "ambulance_stage",
        "ambulances",
        "In sevenths: idle, driving to a base or just freed, responding, on scene, transporting, "
        "handing over, out of the region, off duty.",
    ),
    ("ambulance_elapsed", "ambulances", "The time e spent in that stage, as e / (e + 20 min)."),
    (
        "ambulance_travel",
        "ambulances",
        "An available ambulance's time to the call or the emptied base. When redeploying or "
        "moving, a moving one's time to its base. Otherwise 1.",
    ),
    ("ambulance_loss", "ambulances", "The expected coverage lost without it, scaled as the gain."),
    ("ambulance_x", "ambulances", "Map position of where it is or, while driving, is heading."),
    ("ambulance_y", "ambulances", "The other coordinate of that place."),
)

# By condition: the name, length and meaning of its features, in order.
OPTIONAL_FEATURES: dict[str, tuple[tuple[str, int | str, str], ...]] = {
    "moves": (("ambulance_movable", "ambulances", "Whether it can still be moved now."),),
    "shifts": (
        ("ambulance_duty", "ambulances", "The share of a day left of its shift; 0 when off."),
        ("ambulance_asleep", "ambulances", "Whether its crew is asleep."),
    ),
    "pace": (("pace", 1, "The present factor f on driving times, as f / (f + 1)."),),
    "congestion": (("hospital_load", "hospitals", "Ambulances n there, as n / (n + 2)."),),
    "redirects": (
        (
            "ambulance_priority",
            "ambulances",
            "The rank, from 1, of its call's priority over the number of priorities; else 0.",
        ),
    ),
    "tiers": (
        ("call_signal", 1, "The chance that the call needs advanced care."),
        ("ambulance_advanced", "ambulances", "Whether it gives advanced care."),
        ("ambulance_carries", "ambulances", "Whether it can carry a patient."),
        ("ambulance_chosen", "ambulances", "Marks the one that a backup would join."),
        (
            "ambulance_need",
            "ambulances",
            "Once it has reached its patient: 1 for an advanced need, 0.5 for a basic one.",
        ),
    ),
}
NAMES = tuple(name for name, *_ in itertools.chain(FEATURES, *OPTIONAL_FEATURES.values()))


class Starts(Tables):
    """Where each feature starts, under its name. An optional one that is absent has 0."""

    __annotations__ = dict.fromkeys(NAMES, int)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> int: ...


@intrinsic
def part(typing_context: Any, observation: Any, start: Any, length: Any) -> Any:
    """Return ``length`` values from ``start`` of the observation that is at an address."""
    kind = types.float32[::1]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = builder.inttoptr(arguments[0], ir.FloatType().as_pointer())
        return array_in(context, builder, kind, builder.gep(values, [arguments[1]]), [arguments[2]])

    return kind(types.int64, types.int64, types.int64), generate


def named_lengths(scenario: Scenario) -> dict[str, int]:
    """Return the lengths that a declaration may give by name."""
    return {
        "ambulances": scenario.num_ambulances,
        "bases": len(scenario.bases),
        "hospitals": len(scenario.hospitals),
        "locations": scenario.num_locations,
        "priorities": len(scenario.priorities),
    }


def feature_slices(scenario: Scenario, exposed: int) -> dict[str, slice]:
    """Return where each feature is in the default observation."""
    optional = (OPTIONAL_FEATURES[name] for name in _conditions_in_view(scenario, exposed))
    lengths, slices, start = named_lengths(scenario), {}, 0
    for name, length, _ in itertools.chain(FEATURES, *optional):
        slices[name] = slice(
            start, start + (lengths[length] if isinstance(length, str) else length)
        )
        start = slices[name].stop
    return slices


def _conditions_in_view(scenario: Scenario, exposed: int) -> list[str]:
    """Return the keys of ``OPTIONAL_FEATURES`` that apply."""
    options = scenario.operations
    applies = {
        "moves": exposed & MOVE,
        "shifts": options.shifts,
        "pace": options.travel_profile is not None,
        "congestion": options.handover_bays is not None or options.diversion_ambulances is not None,
        "redirects": options.redirects,
        "tiers": scenario.tiers is not None,
    }
    return [name for name in OPTIONAL_FEATURES if applies[name]]
