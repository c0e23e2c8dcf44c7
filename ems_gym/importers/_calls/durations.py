"""Logs that give how long each stage took, rather than when it was reached."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.numbers import fits, read_numbers
from ems_gym.importers._tables.table import Table, blank, brief, plain, squash

DURATION_UNITS = {"seconds": 1 / 60, "minutes": 1.0, "hours": 60.0, "days": 1440.0}
RECEIVED = "received"

_Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Span:
    """What a column of durations runs between, its names, and the limits of its median minutes.

    The limits are less than 60 times apart, so that only one unit can fit.
    """

    start: str
    end: str
    words: str
    usual_minutes: tuple[float, float]


SPANS = {
    "delay_time": Span(
        RECEIVED,
        "dispatched",
        "^(?!.*dispatchto).*(dispatch|process|handling|calltaking|queue|toassign)",
        (0.15, 8.9),
    ),
    "turnout_time": Span(
        "dispatched", "en_route", "turnout|chute|mobili[sz]ation|toenroute", (0.15, 8.9)
    ),
    "travel_time": Span("en_route", "on_scene", "travel|driv|sceneresponse|enrouteto", (1, 40)),
    "response_time": Span(
        RECEIVED, "on_scene", "respon|attendance|arriv|to(on)?scene|hilfsfrist", (1, 45)
    ),
    "scene_time": Span("on_scene", "left_scene", "scene(?!to)", (2, 100)),
    "transport_time": Span("left_scene", "at_hospital", "transport", (2, 100)),
    "handover_time": Span("at_hospital", "available", "handover|turnaround|athospital", (3, 170)),
    "total_time": Span(RECEIVED, "available", "total|(call|event|incident|job)duration", (5, 280)),
}
DURATION_NAME = (
    "(?!.*(?:target|goal|standard|threshold|limit|avg|average|mean|median|percent|valid|flag|code))"
    ".*(?:time|duration|interval|delay|sec|min|hilfsfrist).*"
)

_FROM_DISPATCH = re.compile("dispatchto|(system|unit)response|attendance|emstotal")
_UNIT_WORDS = {"seconds": "s|secs?|seconds", "minutes": "mins?|minutes", "hours": "hrs|hours"}
_NUMBER = r"\d+(?:[.,]\d+)?"
_CLOCK = re.compile(rf"(?:(\d+) days?,? )?(?:(\d+):)?(\d+):({_NUMBER})")
_WORDED = re.compile(
    rf"(?:p(?:0d)?t)?(?:({_NUMBER}) ?h[a-z]* ?)?(?:({_NUMBER}) ?m[a-z]* ?)?"
    rf"(?:({_NUMBER}) ?s[a-z]*)?"
)
_FILLED = rf"-?{_NUMBER}(e[-+]?\d+)?|{_CLOCK.pattern}|{_WORDED.pattern}"
_SAMPLE_ROWS = 2_000


def role_of(table: Table, name: str) -> str | None:
    """Return the span that a column's name suggests, if its cells can be durations."""
    squashed = squash(name)
    if not re.fullmatch(DURATION_NAME, squashed) or not holds_durations(table, name):
        return None
    return next((role for role, span in SPANS.items() if re.search(span.words, squashed)), None)


def holds_durations(table: Table, name: str) -> bool:
    """Return whether most of a column's cells are numbers, or like 0:07:12 or 7m 12s."""
    cells = table.columns[name]
    cells = plain(cells.filter(~blank(cells))[:_SAMPLE_ROWS])
    return len(cells) > 0 and bool(fits(cells, _FILLED).mean() >= 0.5)


def chain(roles: Collection[str], known: Collection[str]) -> list[tuple[str, str, str]]:
    """Return the steps by which durations give stages: a role, a known stage and the new stage.

    A step without a role ties a stage to receipt, for durations that nothing else ties to it.
    """
    stages, steps = {RECEIVED, *known}, list[tuple[str, str, str]]()
    spans = [(role, span.start, span.end) for role, span in SPANS.items() if role in roles]
    while True:
        left = set(roles) - {role for role, _, _ in steps}
        options = [o for role, a, b in spans if role in left for o in ((role, a, b), (role, b, a))]
        if "travel_time" in left:
            options.append(("travel_time", "dispatched", "on_scene"))
        if {"turnout_time", "travel_time"} & left and not {"en_route", "on_scene"} & stages:
            options.append(("", RECEIVED, "dispatched"))
        if "scene_time" in left and "available" not in stages:
            options.append(("", RECEIVED, "on_scene"))
        step = next((one for one in options if one[1] in stages and one[2] not in stages), None)
        if step is None:
            return steps
        steps.append(step)
        stages.add(step[2])


def add_durations(
    table: Table,
    columns: Mapping[str, str],
    minutes: dict[str, _Floats],
    delay_minutes: float,
    unit: str | None,
    notes: list[str],
) -> set[str]:
    """Add the stages that durations give to ``minutes``; return those that had to be assumed."""
    if unit is not None:
        _checks.choice("duration unit", unit, DURATION_UNITS)
    assumed = set()
    for role, start, end in chain([role for role in columns if role in SPANS], minutes):
        if not role:
            minutes[end] = np.full(len(table), delay_minutes * (end == "dispatched"))
            assumed.add(end)
            continue
        name, span = columns[role], SPANS[role]
        lasted, how = _read(table, name, role, unit)
        if role == "transport_time":
            lasted[lasted == 0] = np.nan
        if start == RECEIVED and "dispatched" in minutes:
            too_soon = (lasted < minutes["dispatched"]).sum() > 0.2 * (lasted > 0).sum()
            start = "dispatched" if too_soon or _FROM_DISPATCH.search(squash(name)) else start
        if end == span.start:
            minutes[end], start, end = np.maximum(minutes[start] - lasted, 0), end, start
        else:
            minutes[end] = minutes.get(start, 0) + lasted
        notes.append(
            Caveat(
                f"{name!r} is read as the time from {start} to {end}{how}; "
                f"--column {role}= ignores it."
            )
        )
    return assumed


def _read(table: Table, name: str, role: str, given: str | None) -> tuple[_Floats, str]:
    """Return a column in minutes, and how its unit was settled."""
    encoded = plain(table.columns[name]).dictionary_encode()
    texts = encoded.dictionary.to_pylist()
    spelled, halves = np.array([_spelled(text) for text in texts]).T
    stated = spelled[encoded.indices.to_numpy()]
    values, units = halves[encoded.indices.to_numpy()], ["minutes", "hours"]
    if np.isnan(values).all():
        values, units = read_numbers(table, name), ["minutes", "seconds", "days"]
    values[values < 0] = np.nan
    if not (values > 0).any() or (stated > 0).sum() > (values > 0).sum():
        return np.where(values == 0, 0, stated), ""
    usual = float(np.median(values[values > 0]))
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)[::-1]
    named = (u for w in words for u, form in _UNIT_WORDS.items() if re.fullmatch(form, w.lower()))
    unit = next(named, None)
    low, high = SPANS[role].usual_minutes
    fitting = [one for one in units if low <= usual * DURATION_UNITS[one] <= high]
    if given is None and (fitting and unit not in fitting if unit else not fitting):
        example = brief(table.cell(name, int((values > 0).argmax())))
        raise InputError(
            f"{table.source}: {name}, such as {example}, has a median of {usual:g}, which leaves "
            f"its unit in doubt; give --duration-unit minutes or seconds, or --column {role}= to "
            "ignore it"
        )
    unit = unit if unit in fitting else given or unit or fitting[0]
    lasted = np.where(np.isnan(stated), values * DURATION_UNITS[unit], stated)
    return lasted, f", in {unit} (median {usual * DURATION_UNITS[unit]:.1f} minutes)"


def _spelled(text: str) -> tuple[float, float]:
    """Return the minutes of a cell that states its units; and 7.2 for 7:12, which states none."""
    if clock := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (
            float((p or "0").replace(",", ".")) for p in clock.groups()
        )
        if clock[2] is None:
            return np.nan, minutes + seconds / 60
        return 1440 * days + 60 * hours + minutes + seconds / 60, np.nan
    if (worded := _WORDED.fullmatch(text)) and any(worded.groups()):
        hours, minutes, seconds = (float((p or "0").replace(",", ".")) for p in worded.groups())
        return 60 * hours + minutes + seconds / 60, np.nan
    return np.nan, np.nan
