"""Recognising the columns of a call log."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._calls.durations import DURATION_NAME, SPANS, chain, holds_durations, role_of
from ems_gym.importers._calls.lags import Lags
from ems_gym.importers._calls.names import HINTS, NAMES, OTHER_PLACES, PERHAPS_PRIORITY, STAGES
from ems_gym.importers._notes import Caveat
from ems_gym.importers._places.points import POINT_NAMES, POINT_ROLES, point_columns
from ems_gym.importers._tables.table import TEXT, Cells, Table, blank, brief, listed, squash

ROLES = (*NAMES, *SPANS, "date", *POINT_ROLES, "zone")

_MOST_COLUMNS = 200
# The stages whose names mislead least come first, and the others must fit in between them.
_SUREST_FIRST = ("on_scene", "dispatched", "at_hospital", "available", "left_scene", "en_route")
# Limits of median minutes: from receipt to the scene, from dispatch to setting off, and between
# the call and its next time.
_TO_SCENE_MINUTES, _TURNOUT_MINUTES, _NEXT_TIME_MINUTES = 120.0, 5.0, 15.0
_AS_DURATION = {"dispatched": "delay_time", "on_scene": "response_time", "available": "total_time"}


@dataclass(frozen=True)
class Columns:
    """The columns in use.

    Parameters
    ----------
    time
        One column, or those of the date and the time of day.
    point
        One column, or those of x and y; none if the log has only zones.
    others
        By role.
    start
        The stage at which the log's clock starts, if that is later than receipt.
    """

    time: tuple[str, ...]
    point: tuple[str, ...]
    others: dict[str, str]
    start: str | None

    def by_role(self) -> dict[str, str]:
        """Return every column by its role."""
        time = zip(("date", "time")[-len(self.time) :], self.time, strict=True)
        point = zip(("x", "y") if len(self.point) > 1 else ("point",), self.point, strict=False)
        return dict(time) | dict(point) | self.others


def read_roles(flag: str, given: Any) -> dict[str, str]:
    """Read a mapping, or texts ``ROLE=NAME``. An empty name leaves the role unfilled."""
    if isinstance(given, Mapping):
        pairs = [(str(role), "" if name is None else str(name)) for role, name in given.items()]
    else:
        texts = given if isinstance(given, list | tuple) else [given] * (given is not None)
        for text in texts:
            if not isinstance(text, str) or "=" not in text:
                raise InputError(f"{flag} needs ROLE=NAME, not {text!r}")
        pairs = [(role, name) for role, _, name in (text.partition("=") for text in texts)]
    short = {"lat": "latitude", "lon": "longitude", "lng": "longitude"}
    roles = (re.sub("[- ]", "_", role.strip().lower()) for role, _ in pairs)
    return {
        short.get(role, role): name.strip() for role, (_, name) in zip(roles, pairs, strict=True)
    }


def known_names(given: Mapping[str, str]) -> list[str]:
    """Return the patterns that find a log's header."""
    for role in given:
        _checks.choice("--column role", role, ROLES)
    patterns = [pattern for patterns in NAMES.values() for pattern in patterns]
    return [
        *patterns,
        *POINT_NAMES,
        "zone|zip(code)?|post(al)?code",
        *(squash(name) for name in given.values() if name),
    ]


def call_points(table: Table, given: Mapping[str, str]) -> list[tuple[str, ...]]:
    """Return the columns that may place a call, without those of stations and the like."""
    others = set(table.matching([OTHER_PLACES])) - {table.named(n) for n in given.values() if n}
    own = replace(table, columns={n: c for n, c in table.columns.items() if n not in others})
    return point_columns(own, given)


def candidates(start: Table, given: Mapping[str, str]) -> list[str]:
    """Return the columns that may have a role, judging by a table's first rows."""
    lags, hints = Lags(start), [pattern for patterns in HINTS.values() for pattern in patterns]
    return [
        *(start.named(name) for name in given.values() if name),
        *_time_columns(lags, given, []),
        *(name for columns in call_points(start, given) for name in columns),
        *start.matching(pattern for patterns in NAMES.values() for pattern in patterns),
        *(name for name in start.matching([DURATION_NAME]) if role_of(start, name)),
        *(
            name
            for name in start.matching([*hints, *POINT_NAMES])
            if blank(start.columns[name]).all() or lags.contents(name)[1]
        ),
    ]


def recognise(
    table: Table, given: Mapping[str, str], point: tuple[str, ...], notes: list[str]
) -> Columns:
    """Give each role the column named for it, or the likeliest with suitable values."""
    lags = Lags(table)
    time = _time_columns(lags, given, notes)
    others = {
        role: table.named(name)
        for role, name in given.items()
        if name and role != "time" and (role in NAMES or role in SPANS)
    }
    for stage, role in _AS_DURATION.items():
        if (name := others.get(stage)) and _is_duration(lags, time[-1], name):
            others[role] = others.pop(stage)

    for patterns, stage in ((p, stage) for p in (NAMES, HINTS) for stage in _SUREST_FIRST):
        if stage not in given and stage not in others:
            taken = {*time, *point, *others.values(), *table.matching(NAMES["time"])}
            for name in table.matching(patterns[stage]):
                if name not in taken and _fits_in(
                    lags, name, stage, time[-1], others, patterns is HINTS
                ):
                    others[stage] = name
                    break
    _add_durations(lags, time[-1], given, others)
    for role in ("id", "priority", "unit", "unit_type", "transported"):
        taken = {*time, *point, *others.values()}
        for name in table.matching(NAMES[role]) if role not in given else ():
            if name not in taken and not blank(table.columns[name]).all():
                others[role] = name
                break
    start = _late_start(table, time[-1], others)
    return Columns(time, point, {role: others[role] for role in ROLES if role in others}, start)


def tell_unused(start: Table, columns: Columns, given: Mapping[str, str], notes: list[str]) -> None:
    """List the columns of times or priorities that have no role, judging by the first rows."""
    lags, used = Lags(start), set(columns.by_role().values())
    if "priority" not in (*columns.others, *given) and (name := start.first([PERHAPS_PRIORITY])):
        notes.append(
            Caveat(
                f"All calls have one priority; if {name!r} holds theirs, give "
                f"--column 'priority={name}'."
            )
        )

    def holds_times(name: str) -> bool:
        if lags.spelled(name):
            return lags.contents(name)[1]
        if re.fullmatch(DURATION_NAME, squash(name)) and role_of(start, name):
            return True
        return lags.contents(name)[1] and bool(lags.follows(columns.time[-1], name))

    if unused := [
        n for n in list(start.columns)[:_MOST_COLUMNS] if n not in used and holds_times(n)
    ]:
        spans = [role for role in columns.others if role in SPANS]
        known = {
            *columns.others,
            *given,
            *(end for role, _, end in chain(spans, columns.others) if role),
        }
        lacking = [stage for stage in STAGES if stage not in known and stage != columns.start]
        note = f"These columns of times are not used: {listed(unused)}."
        remedy = (
            f" No column gives {', '.join(lacking)}; name one with --column ROLE=NAME, where the "
            f"role is that stage or, for a duration, one of {', '.join(SPANS)}."
        )
        notes.append(Caveat(note + remedy) if lacking else note)


def joined(table: Table, names: tuple[str, ...]) -> Cells:
    """Return one column, or a date and a time of day as one."""
    if len(names) == 1:
        return table.columns[names[0]]
    date, clock = (table.columns[name] for name in names)
    date = pc.replace_substring_regex(date, r"(?i)[ t](00|0|12):00(:00)?(\.0+)?( ?am)?$", "")
    return pc.binary_join_element_wise(date, clock, pa.scalar(" ", TEXT))


def _fits_in(
    lags: Lags, name: str, stage: str, time: str, others: Mapping[str, str], hinted: bool
) -> bool:
    """Return whether a column's times come after receipt, and in order among the other stages."""
    dated, timed = lags.contents(name)
    if not timed:
        return False
    position = STAGES.index(stage)
    after_call = lags.follows(time, name, _TO_SCENE_MINUTES if position <= 2 else np.inf)
    if after_call is None:
        # A "response time" of 00:07:12 is how long it took, not when it happened.
        return dated or not re.fullmatch("(response|turnout|scene|transport)time", squash(name))
    tests: list[bool | None] = [after_call]
    tests += [lags.follows(others[one], name) for one in STAGES[:position] if one in others]
    tests += [lags.follows(name, others[one]) for one in STAGES[position + 1 :] if one in others]
    if hinted and stage == "en_route" and "on_scene" not in others:
        tests.append(lags.follows(others.get("dispatched", time), name, _TURNOUT_MINUTES))
    return False not in tests


def _is_duration(lags: Lags, time: str, name: str) -> bool:
    dated, timed = lags.contents(name)
    if timed and (dated or lags.follows(time, name) is not False):
        return False
    return holds_durations(lags.table, name)


def _add_durations(lags: Lags, time: str, given: Mapping[str, str], others: dict[str, str]) -> None:
    """Give roles to the columns of durations that tell what no timestamp does."""
    names = [n for n in lags.table.matching([DURATION_NAME]) if n not in (time, *others.values())]
    found: dict[str, str] = {}
    for name in sorted(names, key=lambda name: "total" not in squash(name)):
        role = role_of(lags.table, name)
        wanted = role and role not in (*given, *others) and given.get(SPANS[role].end) != ""
        if role and wanted and not (lags.contents(name)[1] and lags.follows(time, name)):
            found.setdefault(role, name)
    steps = chain([*found, *(role for role in others if role in SPANS)], others)
    others |= {role: found[role] for role, _, _ in steps if role in found}


def _late_start(table: Table, time: str, others: Mapping[str, str]) -> str | None:
    """Return the stage that the time of the call really is, if it is not receipt."""
    for stage, patterns in (("dispatched", HINTS["dispatched"]), ("en_route", ())):
        if others.get(stage) == time:
            return stage
        named = time in table.matching([*NAMES[stage], *patterns])
        received = time in table.matching([*NAMES["time"], ".*(receiv|creat|logged).*"])
        if named and not received and not {stage, "delay_time"} & set(others):
            return stage
    return None


def _time_columns(lags: Lags, given: Mapping[str, str], notes: list[str]) -> tuple[str, ...]:
    """Return the likeliest time of the call, of those that the later stages follow."""
    table = lags.table
    if given.get("time") and given.get("date"):
        return table.named(given["date"]), table.named(given["time"])
    chosen = [table.named(given[role]) for role in ("time", "date") if given.get(role)]
    stages = table.matching(pattern for stage in STAGES[:3] for pattern in NAMES[stage])
    stages = [name for name in stages if lags.contents(name) == (True, True)]
    options = [one for one in _time_options(lags, chosen) if set(chosen) <= set(one)]
    # A row's "created date" may be when the file was made.
    leading = (
        one
        for one in options
        if chosen
        or not stages
        or any(lags.follows(one[-1], s, _TO_SCENE_MINUTES) is not False for s in stages)
    )
    if found := next(leading, options[0] if options else None):
        if not chosen and found[-1] not in table.matching([*NAMES["time"], *NAMES["dispatched"]]):
            notes.append(
                Caveat(
                    f"{found[-1]!r} is taken for the time of the call; "
                    "--column time=NAME changes this."
                )
            )
        return found
    for name in [*chosen, *table.matching(NAMES["time"])][:1]:
        example = brief(table.cell(name, int((~blank(table.columns[name])).argmax())))
        raise InputError(
            f"{table.source}: {name} {example} is not a date with a time of day; write it like "
            "2024-03-31 14:05, or name the right columns with --column time=NAME "
            "and --column date=NAME"
        )
    raise InputError(
        f"{table.source}: the time of the call was not recognised; name its column with "
        f"--column time=NAME; {table.listing()}"
    )


def _time_options(lags: Lags, chosen: list[str]) -> Iterator[tuple[str, ...]]:
    """Yield columns, or pairs of a date and a time of day: by name, by content, then dispatch."""
    table = lags.table
    named = list(dict.fromkeys([*chosen, *table.matching(NAMES["time"])]))
    stages = table.matching(pattern for stage in STAGES for pattern in NAMES[stage])
    rest = [
        name
        for name in list(table.columns)[:_MOST_COLUMNS]
        if name not in (*stages, *named) and lags.spelled(name)
    ]
    timed = [name for name in rest if lags.contents(name)[1]]
    # Of several columns with unknown names, the call's is the one that the others soon follow.
    first = [
        name
        for name in timed
        if len(timed) == 1
        or (
            all(np.median(np.append(lags.minutes(name, other), 0)) >= 0 for other in timed)
            and any(lags.follows(name, o, _NEXT_TIME_MINUTES) for o in timed if o != name)
        )
    ]
    dispatched = table.matching(NAMES["dispatched"])
    dates = [name for name in (*named, *rest, *dispatched) if lags.contents(name) == (True, False)]
    for name in (*named, *first, *dispatched):
        dated, has_clock = lags.contents(name)
        if dated and has_clock:
            yield (name,)
        elif has_clock and dates and not _counts_up_from_zero(lags, name):
            own = [date for date in dates if date in dispatched and name in dispatched]
            yield next(iter([*(date for date in dates if date in chosen), *own, *dates])), name


def _counts_up_from_zero(lags: Lags, name: str) -> bool:
    """Return whether a column like 0:07:12 never reaches the second hour, as a duration may not."""
    cells = lags.table.columns[name][:500]
    return len(cells) >= 50 and pc.mean(pc.match_substring_regex(cells, "^0?0:")).as_py() > 0.9
