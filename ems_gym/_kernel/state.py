"""Everything that changes during an episode, in one block of memory.

Fields marked *hidden* hold the sampled future. Observations and policies may not read them, except
to see whether a time has already passed.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Floats, Grid, Ints, Memory, viewer
from ems_gym.scenarios._scenario import Scenario

NOBODY = -1
ENGAGED = -1  # the post of an ambulance that surely cannot be dispatched

# What the simulator has stopped for. The decisions are bits, so that they combine into sets.
ENDED, DISPATCH, REDEPLOY, REALLOCATE, MOVE, BACKUP = 0, 1, 2, 4, 8, 16
DECISIONS = DISPATCH, REDEPLOY, REALLOCATE, MOVE, BACKUP
DECISION_NAMES = dict(
    zip(DECISIONS, ("dispatch", "redeploy", "reallocate", "move", "backup"), strict=True)
)
OUT_OF_ROOM, BAD_RULE, PAUSED, FAULTY = -1, -2, -3, -4  # the last: a feature or a term failed

# An ambulance is FREED only for the instant in which it is given a call or a base.
# AWAY is on its way back into the region, and OFF is between shifts.
IDLE, MOVING, FREED, BUSY, AWAY, OFF = range(6)

# The phases of a BUSY ambulance under staged conditions. HANDOVER_START is the part of a long
# handover before it becomes RELEASABLE; which of it and HANDOVER applies is hidden.
UNSTAGED, TO_SCENE, AT_SCENE, TO_HOSPITAL, AT_DOOR, HANDOVER_START, HANDOVER, RELEASABLE = range(8)

# The histogram's bins are the leading bits of 1 + minutes.
BINS_PER_OCTAVE_LOG2 = 7
HISTOGRAM_BINS = 18 << BINS_PER_OCTAVE_LOG2
UNBINNED_CALLS = 32

# Three cache lines: what an observation reads of every ambulance, its trip, and the rest.
AMBULANCE = np.dtype(
    [
        ("status", "i1"),
        ("phase", "i1"),
        ("on_duty", "?"),
        ("asleep", "?"),
        ("base", "i4"),  # where it is or is heading; while busy, the last such base
        ("behind", "i4"),  # the stop that it last passed, or where it stands
        ("scene", "i4"),
        ("hospital", "i4"),  # hidden until it leaves the scene
        ("priority", "i4"),
        ("since_minute", "f8"),  # when its status last changed
        ("sent_moment", "i8"),  # when a decision last gave it a base
        ("scene_minute", "f8"),  # hidden, as are the next two
        ("leave_minute", "f8"),
        ("hospital_minute", "f8"),
        ("ahead", "i4"),  # the next stop of a moving ambulance
        ("slot", "i4"),  # of the call that it is driving to
        ("behind_minute", "f8"),
        ("ahead_minute", "f8"),
        ("ahead_ticks", "i8"),  # where the node ahead is in the tree of its base
        ("branch", "i8"),  # likewise, or 0 if both are to be looked up
        ("start_minute", "f8"),  # of its trip to a base or, if staged, to a call
        ("usual_minutes", "f8"),
        ("pace", "f8"),  # the travel profile's factor on those
        ("handover_minute", "f8"),  # hidden
        ("number", "i8"),  # of its call
        ("next_minutes", "f8"),  # hidden: its call's response, and from the scene on its handover
        ("advanced", "?"),  # hidden until it is on scene: whether its patient needs such care
        ("x_km", "f8"),  # of a stop that is a point
        ("y_km", "f8"),
        ("start_x_km", "f8"),
        ("start_y_km", "f8"),
    ],
    align=True,
)

# A call that has no ambulance yet. Its service times are drawn when it gets one.
CALL = np.dtype(
    [
        ("number", "i8"),
        ("minute", "f8"),
        ("delay_minutes", "f8"),  # hidden, like the whole call, until the delay is over
        ("ready_minute", "f8"),
        ("held_round", "i8"),
        ("location", "i4"),
        ("priority", "i4"),
        ("next", "i4"),
    ],
    align=True,
)

# A random call, drawn ahead of time. It stays until the call with a number DRAWN_CALLS on is drawn.
DRAWN_CALLS = 32
DRAWN = np.dtype(
    [
        ("tag", "i8"),  # stands for the episode's key and the call's number
        ("gap", "f8"),  # since the call before, in expected calls
        ("scene_minutes", "f8"),
        ("handover_minutes", "f8"),
        ("transport", "?"),
        ("period", "i4"),  # that the next two are for
        ("location", "i4"),
        ("priority", "i4"),
    ],
    align=True,
)

# The calls of one priority.
CLASS = np.dtype(
    [
        ("first", "i4"),
        ("last", "i4"),
        ("waiting", "i8"),
        ("calls", "i8"),
        ("late", "i8"),
        ("response_minutes", "f8"),
        ("served", "i8"),
    ],
    align=True,
)

BIN = np.dtype([("calls", "f8"), ("minutes", "f8")])


class State(Memory):
    """One simulation."""

    now: float
    decision: int
    call: int  # the slot of the call to dispatch
    call_before: int  # the slot before it in its queue
    freed: int  # the FREED ambulance
    vacated: int  # the base that a dispatch has just emptied
    chosen: int  # in a tiered fleet, the ambulance for the call, until its backup is decided
    picked: int  # between the two steps of a compact move, 1 + its ambulance; else 0
    available: int
    waiting: int
    offer_round: int  # a held call is offered again in the next round
    wake_minute: float  # when the first hold runs out
    decisions: int
    moment: int  # counts events, over all episodes; the decisions after one event share it
    round: int  # counts the moments at which a decision was asked; `moment` is hidden
    round_moment: int  # the last of those
    resets: int
    moves_due: int
    tick_minute: float  # of the next regular MOVE decision
    shift_minute: float  # of the next change of shifts
    changes_done: int
    in_service: int  # staged calls that have an ambulance

    is_known_part: int  # whether the hidden fields have been left out
    policy_draw: float  # then, the number that the key gave the pending decision

    seed: int
    episode: int
    key: int  # hidden, as are the rest of this group
    next_call_minute: float
    next_call_period: int
    next_call_location: int  # these two only for a random call
    next_call_priority: int
    period_end_minute: float
    surge_spell: int
    recorded_day: int
    recorded_row: int
    recorded_stop: int
    delayed: int  # the first call in its dispatch delay
    next_ambulance: int  # the one that is due first
    drawn_calls: int  # the number of the first call that has not been drawn ahead

    timed_way: int  # the last way from a road node that was timed, as one number; 0 for none
    timed_minutes: float

    calls: int
    free_slot: int
    used_slots: int

    cost: float
    unpaid_cost: float  # since the last step
    step_minute: float
    late_response_minutes: float
    busy_minutes: float  # hidden
    relocations: int
    moves: int
    redirected: int
    diverted: int
    advanced_calls: int
    undertreated: int
    backups: int
    duty_minutes: float
    overtime_minutes: float
    compliant_minutes: float
    held: int
    longest_queue: int
    unbinned: int

    due_minute: Floats  # hidden while busy: when each ambulance is freed, or reaches its base
    posts: Ints  # each ambulance's base if it is idle there, else the number of bases or ENGAGED
    homes: Ints
    idle: Ints  # by base
    assigned: Ints  # by base: idle there or heading there
    sleepers: Ints  # by base
    at_hospital: Ints
    classes: Annotated[NDArray[Any], Grid(CLASS)]
    ambulances: Annotated[NDArray[Any], Grid(AMBULANCE)]
    unbinned_minutes: Floats  # responses that are not in the histogram yet
    observer_cache: Ints
    policy_memory: Ints
    extension_memory: Floats  # of chosen features and reward terms
    drawn: Annotated[NDArray[Any], Grid(DRAWN)]  # hidden
    slots: Annotated[NDArray[Any], Grid(CALL)]
    histogram: Annotated[NDArray[Any], Grid(BIN)]


state_at = viewer(State)


def state_shapes(scenario: Scenario) -> dict[str, int]:
    """Return the length of each of a state's arrays. Slots, caches and metrics get no room."""
    return {
        **dict.fromkeys(("due_minute", "posts", "homes", "ambulances"), scenario.num_ambulances),
        **dict.fromkeys(("idle", "assigned", "sleepers"), len(scenario.bases)),
        "at_hospital": len(scenario.hospitals),
        "classes": len(scenario.priorities),
        "drawn": DRAWN_CALLS,
        **dict.fromkeys(("observer_cache", "policy_memory", "unbinned_minutes"), 0),
        **dict.fromkeys(("extension_memory", "slots", "histogram"), 0),
    }
