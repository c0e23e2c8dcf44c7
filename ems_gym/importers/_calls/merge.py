"""From a row for each unit sent to one record for each call.

Times come only from ambulances, which by default are the unit types that are named like one, or
that transport most.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.importers._calls.clock import Times
from ems_gym.importers._calls.columns import Columns
from ems_gym.importers._calls.names import STAGES
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.ledger import Ledger
from ems_gym.importers._tables.table import NO, YES, blank, key, labels, listed

# Longer than any stage of a call: a later time is a mistake, and a later row is another call.
LONGEST_MINUTES = 360.0

_SAME_PLACE_KM = 1.0
_AMBULANCE = re.compile(r"ambulan|\b(medic|als|bls|amb|rtw|ktw|dca)\b")

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]


@dataclass(frozen=True)
class Calls:
    """The calls in order of time. Each field has a row per call.

    Parameters
    ----------
    minutes
        Of receipt, on the local clock, since 1970.
    rows
        The call's first row in the table.
    stages
        Minutes from receipt to each of ``STAGES`` for the ambulance that served it, or NaN.
    unit
        That ambulance's number, or -1.
    dispatch_minutes, response_minutes
        Until the first ambulance was sent, and was on scene.
    transported
        1 or 0, or NaN if the log does not say.
    """

    minutes: _Floats
    km: _Floats
    rows: _Ints
    stages: _Floats
    unit: _Ints
    dispatch_minutes: _Floats
    response_minutes: _Floats
    transported: _Floats

    def __len__(self) -> int:
        return len(self.minutes)

    def stage(self, name: str) -> _Floats:
        """Return the minutes from receipt to a stage."""
        return self.stages[:, STAGES.index(name)]

    def first(self, count: int) -> Self:
        """Return the earliest calls."""
        return type(self)(*(getattr(self, field.name)[:count] for field in fields(self)))


def merge_rows(
    ledger: Ledger,
    columns: Columns,
    times: Times,
    km: _Floats,
    zoned: NDArray[np.bool_],
    ambulance_types: Sequence[str] | None,
    notes: list[str],
) -> Calls:
    """Gather the open rows into calls, and give each row its verdict.

    ``zoned`` is whether each row's place is only that of its zone.
    """
    rows = np.flatnonzero(ledger.open)
    cells = {
        role: ledger.table.columns[name].take(rows)
        for role, name in columns.others.items()
        if role in ("id", "unit", "unit_type", "transported")
    }
    minutes, km = times.received_seconds[rows] / 60, km[rows]
    stages = np.column_stack([times.stage_minutes[stage][rows] for stage in STAGES])
    unit = labels(cells["unit"])[0] if "unit" in cells else np.full(len(rows), -1)
    # Two calls may well share a zone and a minute.
    vague = zoned[rows] & (unit < 0) & (not (times.received_seconds[rows] % 60).any())
    call = _call_numbers(cells.get("id"), minutes, km, vague)
    if "id" in cells and _scattered(call, km):
        notes.append(
            Caveat(
                f"Rows with one {columns.others['id']} are mostly far apart, so it is not taken "
                "for the call's id; name another column with --column id=NAME."
            )
        )
        del cells["id"]
        call = _call_numbers(None, minutes, km, vague)

    # Rows of one call and unit are duplicates if they were also dispatched at the same time.
    sent = np.nan_to_num(stages[:, 0], nan=-1)
    detail = np.where(unit >= 0, 0, np.nansum(stages * np.sqrt(np.arange(2, 8)), axis=1))
    order = np.lexsort(
        (km[:, 1], km[:, 0], minutes, np.isnan(stages).sum(axis=1), detail, sent, unit, call)
    )
    again = np.zeros(len(rows), bool)
    again[order[1:]] = np.all([np.diff(part[order]) == 0 for part in (call, unit, sent, detail)], 0)
    same = (columns.others["id"] if "id" in cells else "time and place") + " and unit" * (
        "unit" in cells
    )
    shown = [columns.others["id"]] if "id" in cells else columns.time
    ledger.mark(rows[again], "duplicate", f"the same {same} as another row", shown)

    stages[(stages < 0) | (stages > 2 * LONGEST_MINUTES)] = np.nan
    carried = _carried(stages, cells.get("transported"), "scene_time" not in columns.others)
    is_ambulance = _ambulances(cells.get("unit_type"), carried, ambulance_types, notes) & ~again
    order = np.lexsort((km[:, 1], km[:, 0], minutes, again, call))
    starts = np.flatnonzero(np.diff(call[order], prepend=-1))
    first = order[starts]
    ledger.mark(rows[first], "used", "a call")
    ledger.mark(rows, "used", "a further unit sent to one of those calls")

    # Each row counts from its own time of receipt, and the call from the earliest.
    stages += (minutes - minutes[first][call])[:, None]
    stages[~is_ambulance] = np.nan
    sent, arrived = (stages[:, STAGES.index(stage)] for stage in ("dispatched", "on_scene"))
    lead = np.lexsort((sent, arrived, carried != 1, ~is_ambulance, call))[starts]
    by_time = np.lexsort((km[first, 1], km[first, 0], minutes[first]))
    first, lead = first[by_time], lead[by_time]
    unknown = np.full(len(first), np.nan)
    return Calls(
        minutes=minutes[first],
        km=km[first],
        rows=rows[first],
        stages=stages[lead],
        unit=np.where(is_ambulance[lead], unit[lead], -1),
        dispatch_minutes=unknown
        if "dispatched" in times.assumed
        else np.fmin.reduceat(sent[order], starts)[by_time],
        response_minutes=unknown
        if times.assumed
        else np.fmin.reduceat(arrived[order], starts)[by_time],
        transported=np.fmax.reduceat(carried[order], starts)[by_time],
    )


def _call_numbers(
    ids: pa.Array | None, minutes: _Floats, km: _Floats, vague: NDArray[np.bool_]
) -> _Ints:
    """Number the calls: by id, or by time and place for rows that have none."""
    number = np.full(len(minutes), -1)
    if ids is not None:
        tidy = pc.replace_substring_regex(pc.utf8_lower(ids), r"^(\d+)[.,]0$", r"\1")
        number = np.where(blank(ids), -1, tidy.dictionary_encode().indices.to_numpy())
    order = np.lexsort((km[:, 1], km[:, 0], minutes, number))
    waited, moved = np.diff(minutes[order]), np.diff(km[order], axis=0).any(axis=1)
    apart = np.where(
        number[order[1:]] < 0, (waited > 0) | moved | vague[order[1:]], waited > LONGEST_MINUTES
    )
    calls = np.zeros(len(minutes), np.int64)
    calls[order[1:]] = (apart | (np.diff(number[order]) != 0)).cumsum()
    return calls


def _scattered(call: _Ints, km: _Floats) -> bool:
    """Return whether ids join unrelated rows, as they do once a spreadsheet has rounded them."""
    order = np.argsort(call, kind="stable")
    steps = np.diff(km[order], axis=0)[np.diff(call[order]) == 0]
    return bool((np.hypot(*steps.T) > _SAME_PLACE_KM).sum() > 2 + len(steps) / 2)


def _carried(stages: _Floats, flags: pa.Array | None, leaving_tells: bool) -> _Floats:
    """Return whether each row's unit took a patient to hospital, or NaN if the log does not say."""
    if flags is not None:
        codes, words = labels(flags)
        answers = [1 if key(word) in YES else 0 if key(word) in NO else np.nan for word in words]
        if not np.isnan(answers).all():
            return np.array([*answers, np.nan if 0 in answers else 0], float)[codes]
    left, reached = (~np.isnan(stages[:, STAGES.index(s)]) for s in ("left_scene", "at_hospital"))
    # Some logs give a time of leaving the scene for every call, with or without a patient.
    if reached.any() and (reached.sum() < 0.9 * left.sum() or not leaving_tells):
        return reached.astype(float)
    left &= leaving_tells
    return (left | reached).astype(float) if (left | reached).any() else np.full(len(left), np.nan)


def _ambulances(
    types: pa.Array | None, carried: _Floats, given: Sequence[str] | None, notes: list[str]
) -> NDArray[np.bool_]:
    """Return which rows are ambulances, rather than fire engines or supervisors."""
    if types is None:
        if given is not None:
            raise InputError(
                "--ambulance-types needs a column of them: give --column unit_type=NAME"
            )
        return np.ones(len(carried), bool)
    codes, names = labels(types)
    keys = list(map(key, names))
    if given is not None:
        for name in given:
            if key(name) not in keys:
                raise InputError(
                    f"--ambulance-types: no unit is a {name!r}; there are {listed(names)}"
                )
        chosen = np.isin(keys, list(map(key, given)))
    else:
        sent = np.bincount(codes + 1, minlength=len(names) + 1)[1:]
        transports = np.bincount(codes + 1, carried == 1, len(names) + 1)[1:]
        shares = transports / sent * (transports >= 0.05 * transports.sum())
        chosen = (shares > 0.75 * shares.max(initial=0)) | np.array(
            [bool(_AMBULANCE.search(k)) for k in keys], bool
        )
    if chosen.all() or not chosen.any():
        return np.ones(len(carried), bool)
    ambulances = sorted(np.array(names)[chosen].tolist())
    notes.append(
        Caveat(
            f"Service and response times are those of unit types {listed(ambulances)}; "
            "--ambulance-types changes this."
        )
    )
    return np.append(chosen, False)[codes]
