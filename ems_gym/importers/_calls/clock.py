"""A log's timestamps, as local clock time.

Times with an offset from UTC are read both converted and as written, and each reading is compared
with the usual daily rhythm of medical calls. If the unconverted times are at least 20 times
likelier, they are kept. But if the two readings are then at most 2 hours apart, the import stops,
because a city's day may really be that late. Unless the converted times are at least 20 times
likelier, the report gives the quietest hours of both readings. It also says so if times without an
offset do not look local.
"""

import re
import zoneinfo
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._calls import rhythm
from ems_gym.importers._calls.columns import Columns, joined
from ems_gym.importers._calls.durations import add_durations
from ems_gym.importers._calls.names import STAGES
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.stamps import DATE_ORDERS, DAY_SECONDS, date_order, read_stamps
from ems_gym.importers._tables.table import Table, blank, brief, listed

AS_WRITTEN = "as-written"
DEFAULT_DELAY_MINUTES = 1.0

_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
# Log odds, from the daily rhythm, that overrule the offset in a file.
_CLEAR = 3.0
# One city's day can be this much later than another's, so the rhythm cannot settle such a shift.
_LATE_DAY_SECONDS = 2 * 3600
_TELLING_SHARE = 0.01

_Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Clock:
    """The arguments of ``import_calls`` that say how to read times."""

    date_order: str | None
    timezone: str | None
    log_timezone: str | None
    duration_unit: str | None


@dataclass(frozen=True)
class Times:
    """When each row's call was received, and when its unit reached each stage.

    Parameters
    ----------
    received_seconds
        On the local clock, since 1970. NaN where unreadable.
    stage_minutes
        Since receipt, for every one of ``STAGES``. NaN where the log does not say.
    assumed
        Stages that the log lacks, but which were given a time for durations to count from.
    """

    received_seconds: _Floats
    stage_minutes: dict[str, _Floats]
    assumed: set[str]


def read_times(
    table: Table,
    columns: Columns,
    wanted: NDArray[np.bool_],
    how: Clock,
    origin: tuple[float, float] | None,
    notes: list[str],
) -> Times:
    """Read the time columns.

    Parameters
    ----------
    wanted
        The rows that guesses are tested on.
    origin
        The longitude and latitude that give the time zone.
    """
    cells, order = joined(table, columns.time), how.date_order
    received = read_stamps(cells)
    stages = {s: read_stamps(table.columns[n]) for s, n in columns.others.items() if s in STAGES}
    if order is None:
        example = brief(cells[int(received.dated.argmax())].as_py())
        order = date_order([received, *stages.values()], table.source, example)
    else:
        _checks.choice("date order", order, DATE_ORDERS)
    if order:
        notes.append(f"Dates are read with the {_ORDER_WORDS[order]}.")
    written = received.days(order) * DAY_SECONDS + received.clock_seconds

    minutes = {columns.start: np.zeros(len(table))} if columns.start else {}
    for stage, stamps in stages.items():
        zones = np.nan_to_num(stamps.offset_seconds - received.offset_seconds)
        days = stamps.days(order)
        dated = days * DAY_SECONDS + stamps.clock_seconds - written - zones
        undated = (stamps.clock_seconds - received.clock_seconds - zones) % DAY_SECONDS
        seconds = np.where(stamps.dated, dated, np.where(stamps.timed, undated, np.nan))
        minutes[stage] = seconds.round(3) / 60
        name = columns.others[stage]
        unread = np.isnan(seconds) & ~np.isnan(written) & ~blank(table.columns[name])
        if unread.any():
            row = int(unread.argmax())
            note = (
                f"{unread.sum():,} unreadable cells of {name} count as blank, such as "
                f"{brief(table.cell(name, row))} in {table.unit} {table.lines[row]}."
            )
            notes.append(Caveat(note) if unread.mean() > _TELLING_SHARE else note)
    untimed = wanted & np.isnan(written)
    if others := [
        columns.others[stage]
        for stage, stamps in stages.items()
        if (untimed & stamps.dated).sum() > max(_TELLING_SHARE * wanted.sum(), untimed.sum() / 2)
    ]:
        notes.append(
            Caveat(
                f"{untimed.sum():,} rows have no time in {columns.time[-1]!r}, but most have one "
                f"in {listed(others[:1])}; --column time=NAME uses that column instead."
            )
        )
    assumed = add_durations(
        table, columns.others, minutes, DEFAULT_DELAY_MINUTES, how.duration_unit, notes
    )
    offsets = received.offset_seconds.astype(float)
    if how.log_timezone is not None:
        zone, bare = _zone(how.log_timezone), np.isnan(offsets) & ~np.isnan(written)
        offsets[bare] = _offsets(written[bare] - _offsets(written[bare], zone), zone)
    elif re.search(r"(?i:(?<![a-z])(utc|gmt|zulu)(?![a-z]))|[a-z](UTC|GMT|Utc)", columns.time[-1]):
        offsets = np.nan_to_num(offsets)
    local = _local(written, offsets, wanted & ~untimed, how, origin, table.source, notes)
    missing = np.full(len(table), np.nan)
    return Times(local.round(3), {s: minutes.get(s, missing) for s in STAGES}, assumed)


def _local(
    written: _Floats,
    offsets: _Floats,
    wanted: NDArray[np.bool_],
    how: Clock,
    origin: tuple[float, float] | None,
    source: str,
    notes: list[str],
) -> _Floats:
    """Convert the times that have an offset to the city's clock."""
    if how.timezone == AS_WRITTEN:
        return written
    zone = None if how.timezone is None else _zone(how.timezone)
    # The units sent to one call share its time, and count once.
    rows = np.flatnonzero(wanted)[np.unique(written[wanted], return_index=True)[1]]
    marked = ~np.isnan(offsets + written)
    if not marked.any():
        return _tested(written, rows, source, notes)
    utc = np.where(marked, written - offsets, written)
    if zone is None and origin is None:
        if how.log_timezone is not None:
            raise InputError(
                "on a plane, --log-timezone needs the city's zone too: give --timezone"
            )
        values, counts = np.unique(offsets[marked], return_counts=True)
        notes.append(Caveat("Times are at the log's commonest offset; --timezone converts them."))
        return _tested(
            np.where(marked, utc + values[counts.argmax()], written), rows, source, notes
        )
    if zone is None:
        import tzfpy

        assert origin is not None
        zone = _zone(tzfpy.get_tz((origin[0] + 180) % 360 - 180, origin[1]))
    local = utc.copy()
    local[marked] += _offsets(utc[marked], zone)
    if np.array_equal(local, written, equal_nan=True):
        return _tested(written, rows, source, notes)
    if how.timezone is not None or how.log_timezone is not None:
        notes.append(f"Times were converted to {zone.key}.")
        return local

    readings = {"as written": written, "at their UTC reading": utc}
    rival = max(readings, key=lambda name: rhythm.evidence(readings[name][rows]))
    odds = rhythm.evidence(readings[rival][rows]) - rhythm.evidence(local[rows])
    quiet = (
        f"the quietest hours are {rhythm.quietest(readings[rival][rows])} {rival}, and "
        f"{rhythm.quietest(local[rows])} if converted to {zone.key}"
    )
    shift_seconds = np.median(np.abs(readings[rival] - local)[marked])
    if odds >= _CLEAR and shift_seconds > _LATE_DAY_SECONDS:
        notes.append(
            Caveat(
                f"Times are taken {rival}: they seem to be local time wrongly marked, since "
                f"{quiet}. --timezone {zone.key} converts them."
            )
        )
        return readings[rival]
    if odds >= _CLEAR:
        raise InputError(
            f"{source}: its times may be local time wrongly marked, since {quiet}; give "
            f"--timezone {AS_WRITTEN} to keep them, or --timezone {zone.key} to convert them"
        )
    note = f"Times were converted to {zone.key}; --timezone {AS_WRITTEN} keeps them."
    verdict = "suggests that they are local already" if odds > 1 else "does not confirm this"
    doubt = f" The calls' daily rhythm {verdict}: {quiet}."
    notes.append(Caveat(note + doubt) if odds > -_CLEAR else note)
    return local


def _tested(seconds: _Floats, rows: NDArray[np.intp], source: str, notes: list[str]) -> _Floats:
    """Return times that are taken for local, after testing their daily rhythm."""
    times = seconds[rows]
    counts = rhythm.by_hour(times)
    if len(times) < 50 or np.ptp(times) < 2 * DAY_SECONDS:
        return seconds
    if not counts[13:].any() and not counts[0] and counts[1:4].any():
        raise InputError(
            f"{source}: every call is from 1:00 to 12:59, so its clock has lost AM and PM; export "
            f"it with a 24-hour clock, or give --timezone {AS_WRITTEN} if the times are right"
        )
    if rhythm.evidence(times, any_clock=True) - rhythm.evidence(times) >= _CLEAR:
        notes.append(
            Caveat(
                f"The quietest hours are {rhythm.quietest(times)}, where most services' are about "
                "03:00 to 06:00. If the times are not local, say so, as in --log-timezone UTC."
            )
        )
    return seconds


def _zone(name: str | None) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(_checks.text("timezone", name))
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}; give a name like Europe/Paris, or --timezone {AS_WRITTEN}"
        ) from None


def _offsets(utc_seconds: _Floats, zone: zoneinfo.ZoneInfo) -> _Floats:
    import pandas as pd

    utc = pd.DatetimeIndex(utc_seconds.astype(np.int64).astype("M8[s]"))
    return (utc.tz_localize("UTC").tz_convert(zone).tz_localize(None) - utc).total_seconds().values
