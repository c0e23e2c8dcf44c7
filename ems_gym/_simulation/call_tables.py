"""The lists of calls that users replay, and the logs of calls and moves that they get back."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._kernel.run import GIVEN_CALL, ORIGINS
from ems_gym._kernel.state import MOVE, NOBODY, REALLOCATE, REDEPLOY
from ems_gym._simulation.simulation import (
    MAX_DAYS,
    MAX_LISTED_CALLS,
    MINUTES_PER_DAY,
    without_unused,
)
from ems_gym.scenarios import Scenario

if TYPE_CHECKING:
    import pandas as pd


def read_calls(calls: Any, scenario: Scenario) -> tuple[NDArray[Any], NDArray[np.intp]]:
    """Check a table of calls; return them in order of time, and the row that each came from."""
    import pandas as pd

    try:
        frame = pd.DataFrame(calls)
    except (TypeError, ValueError) as error:
        raise InputError(f"calls must be a table with a row per call: {error}") from None
    _checks.size_limit("calls", len(frame), MAX_LISTED_CALLS)

    def column(name: str, default: Any = None) -> Any:
        if name not in frame:
            if default is None:
                has = ", ".join(map(str, frame.columns))
                raise InputError(f"calls has no column {name!r}; its columns are: {has}")
            return np.full(len(frame), default)
        if np.ndim(frame[name]) > 1:
            raise InputError(f"calls has more than one column {name!r}")
        if frame[name].dtype.kind in "mM":
            raise InputError(f"calls.{name} must hold numbers of minutes, not dates or time spans")
        return (
            frame[name].to_numpy(object, na_value=np.nan)
            if frame[name].hasnans
            else frame[name].to_numpy()
        )

    def minutes(name: str, values: Any) -> NDArray[np.float64]:
        checked = _checks.floats(f"calls.{name}", values, 1)
        _checks.number(f"calls.{name}", checked.max(initial=0), high=MAX_DAYS * MINUTES_PER_DAY)
        return checked

    table = np.zeros(len(frame), GIVEN_CALL)
    table["minute"] = minutes("minute", column("minute"))
    table["scene_minutes"] = minutes("scene_minutes", column("scene_minutes"))
    places = scenario.num_locations
    table["location"] = _checks.indices("calls.location", column("location"), places, "location")
    table["priority"] = _priorities(column("priority", 0), scenario)
    table["dispatch_delay_minutes"] = (
        minutes("dispatch_delay_minutes", column("dispatch_delay_minutes"))
        if "dispatch_delay_minutes" in frame
        else np.nan
    )
    for name in ("drive_factor", "transport_factor"):
        table[name] = minutes(name, column(name)) if name in frame else np.nan
        if name in frame and not scenario.operations.travel_variation and (table[name] != 1).any():
            raise InputError(f"calls.{name} needs a scenario whose travel_variation is above 0")
    table["advanced"] = _flags("advanced", column("advanced")) if "advanced" in frame else -1
    transported = table["transport"] = _flags("transport", column("transport", False))
    table["hospital"] = NOBODY
    if transported.any():
        if not len(scenario.hospitals):
            raise InputError("calls.transport is true for some calls, but hospitals is empty")
        handover = np.where(transported, column("handover_minutes"), 0)
        table["handover_minutes"] = minutes("handover_minutes", handover)
        given = column("hospital", NOBODY)
        given = np.where(transported & pd.notna(given), given, NOBODY)
        known = len(scenario.hospitals)
        table["hospital"] = _checks.indices("calls.hospital", given, known, "hospital", NOBODY)
    order = np.argsort(table["minute"], kind="stable")
    return table[order], order


def _flags(name: str, values: Any) -> NDArray[np.bool_]:
    flags = _checks.floats(f"calls.{name}", values, 1)
    if not np.isin(flags, (0, 1)).all():
        raise InputError(f"calls.{name} must hold True and False, or 1 and 0")
    return flags > 0


def _priorities(values: Any, scenario: Scenario) -> NDArray[np.int64]:
    positions = {priority.name: k for k, priority in enumerate(scenario.priorities)}
    if values.dtype.kind in "OU":
        values = [
            positions[_checks.choice("priority", value, positions)]
            if isinstance(value, str)
            else value
            for value in values
        ]
    return _checks.indices("calls.priority", values, len(positions), "priority level")


def log_frame(log: NDArray[Any], scenario: Scenario) -> "pd.DataFrame":
    """Return rows of the kernel's log as a table."""
    import pandas as pd

    frame = pd.DataFrame(without_unused(log, scenario))
    frame["origin"] = pd.Categorical.from_codes(log["origin"], ORIGINS)
    return frame


def move_frame(moves: NDArray[Any]) -> "pd.DataFrame":
    """Return rows of the kernel's log of moves as a table."""
    import pandas as pd

    names = {REDEPLOY: "redeploy", REALLOCATE: "reallocate", MOVE: "move"}
    frame = pd.DataFrame(moves.copy())
    frame["decision"] = frame["decision"].map(names)
    return frame
