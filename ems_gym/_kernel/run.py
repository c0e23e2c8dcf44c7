"""The settings of a simulation: horizon, objective, and who makes which decisions."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Floats, Grid, Ints, Ints2, Tables, viewer
from ems_gym._compiled.jit import inline
from ems_gym._kernel.city import City
from ems_gym._kernel.state import State

LATENESS, RESPONSE_TIME, UTILITY = range(3)

GIVEN_CALL = np.dtype(
    [
        ("minute", "f8"),
        ("location", "i8"),
        ("priority", "i8"),
        ("dispatch_delay_minutes", "f8"),  # NaN: drawn as for a random call
        ("scene_minutes", "f8"),
        ("transport", "?"),
        ("hospital", "i8"),  # -1: chosen as for a random call
        ("handover_minutes", "f8"),
        ("drive_factor", "f8"),  # NaN: drawn, as is the next
        ("transport_factor", "f8"),
        ("advanced", "i8"),  # -1: drawn
    ],
    align=True,
)

ORIGINS = ("base", "road", "scene", "hospital")
FROM_BASE, FROM_ROAD, FROM_SCENE, FROM_HOSPITAL = range(4)

LOG_ROW = np.dtype(
    [
        ("minute", "f8"),
        ("location", "i8"),
        ("priority", "i8"),
        ("ambulance", "i8"),
        ("response_minutes", "f8"),
        ("late", "?"),
        ("lost", "?"),
        ("held", "?"),
        ("origin", "i8"),
        ("origin_location", "i8"),
        ("hospital", "i8"),
        ("ready_minute", "f8"),
        ("dispatch_minute", "f8"),
        ("depart_minute", "f8"),
        ("scene_minute", "f8"),
        ("leave_minute", "f8"),
        ("hospital_minute", "f8"),
        ("handover_minute", "f8"),
        ("free_minute", "f8"),
        ("advanced", "?"),
        ("backup", "i8"),
        ("carrier", "i8"),
    ],
    align=True,
)

MOVE_ROW = np.dtype(
    [
        ("minute", "f8"),
        ("ambulance", "i8"),
        ("decision", "i8"),
        ("from_location", "i8"),
        ("from_base", "i8"),  # -1: it has just been freed
        ("to_base", "i8"),
        ("due_minute", "f8"),
        ("relocation", "?"),
    ],
    align=True,
)

# In the next two, a method is the address of compiled code, IN_PYTHON, or 0 for none.
IN_PYTHON = 1

TERM = np.dtype([("attributes", "i8"), ("call_method", "i8"), ("move_method", "i8")])

# A feature of a chosen observation. Without a method, it is copied from the default observation.
PART = np.dtype(
    [
        ("start", "i8"),
        ("size", "i8"),
        ("default_start", "i8"),
        ("method", "i8"),
        ("attributes", "i8"),
        ("rank", "i8"),
        ("lengths", "i8", 3),
        ("low", "f4"),
        ("high", "f4"),
    ]
)


class Run(Tables):
    """Shared by all copies of a simulation."""

    city: City
    homes: Ints
    horizon_minutes: float
    objective: int
    utility_minutes: Floats
    utility: Floats
    relocation_cost: float
    compliance_table: Ints2  # by ambulances that are at or heading to bases, and base

    exposed: int  # the decisions that stop the simulator
    delegated: int  # the decisions that `rule` makes
    move_moments: int  # 0 unless someone makes MOVE decisions
    rule: int  # the address of a compiled policy
    parameters: int  # the address of its tables

    replays: int
    given: Annotated[NDArray[Any], Grid(GIVEN_CALL)]
    log: Annotated[NDArray[Any], Grid(LOG_ROW)]
    move_log: Annotated[NDArray[Any], Grid(MOVE_ROW)]  # empty if it is not kept
    logged_moves: Ints  # one entry: how many of its rows are filled

    pause_moment: int  # 0 for none

    terms: Annotated[NDArray[Any], Grid(TERM)]
    parts: Annotated[NDArray[Any], Grid(PART)]  # empty for the default observation
    default_word: (
        int  # where in a state's extension memory that is then kept; 0 if no part needs it
    )
    call_callback: int  # these three are the addresses of Python functions
    move_callback: int
    part_callback: int


run_at = viewer(Run)


@inline
def must_pause(run: Run, state: State) -> bool:
    """Return whether Python must have a turn: to notice Ctrl-C, or to lengthen the log of moves."""
    if len(run.move_log) and run.logged_moves[0] == len(run.move_log):
        return True
    return 0 < run.pause_moment <= state.moment


@inline
def minutes_left(run: Run, state: State) -> float:
    """Return the time to the horizon. Adding it as a spell starts, and taking it off as the spell
    ends, sums the part of the spell that lies within the horizon."""
    return max(run.horizon_minutes - state.now, 0.0)
