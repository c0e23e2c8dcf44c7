"""From the JSON of a state to a view."""

import math
from typing import Any

import numpy as np

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._kernel.city import city_of
from ems_gym._kernel.known import blank_words
from ems_gym._kernel.state import BACKUP, DISPATCH, MOVE, NOBODY, REALLOCATE, REDEPLOY, State
from ems_gym._simulation.simulation import MAX_DAYS, MINUTES_PER_DAY
from ems_gym.live._calls import CALL_KEYS, add_call
from ems_gym.live._document import (
    FORMAT,
    MAX_WAITING_CALLS,
    VERSION,
    Part,
    StateLike,
    read_document,
    within,
)
from ems_gym.live._fleet import AMBULANCE_KEYS, FleetReader
from ems_gym.live._instant import find_decision
from ems_gym.live._places import site_names
from ems_gym.policies._action_sets import decisions_of
from ems_gym.scenarios import Scenario, ScenarioLike, load_scenario
from ems_gym.view import View
from ems_gym.view._handle import known_part

_KEYS = (
    *("minute", "ambulances", "waiting_calls", "emptied_base", "chosen_ambulance"),
    *("consider_moves", "format", "version", "simulator"),
)
_SIMULATOR_KEYS = ("decisions", "round", "random", "shifts_change_now")


def load_state(scenario: ScenarioLike, state: StateLike, action_set: str = "joint") -> View:
    """Check a state, and return it as a view.

    Parameters
    ----------
    scenario
        A name, a path or a Scenario.
    state
        A dict, a JSON text, a JSON file or a View.
    action_set
        Whose environment numbers the view's actions. If the pending decision is not among its
        decisions, that one's actions are added.

    Returns
    -------
    The view. Its decision is None if nothing is to be decided.

    Raises
    ------
    InputError
        If the state is damaged, or impossible in the scenario.
    """
    numbering = decisions_of(action_set)
    known = read_state(load_scenario(scenario), state)[0]._known
    return View(known, numbering | known.state.decision)


def read_state(scenario: Scenario, state: StateLike) -> tuple[View, list[str]]:
    """Return a state's view, and the name of each ambulance."""
    if isinstance(state, View):
        own = state._known.scenario
        if own is not scenario and own._service_fingerprint != scenario._service_fingerprint:
            raise InputError(f"the view is of {own!r}, which differs from {scenario!r}")
        return state, [f"ambulance {number}" for number in range(scenario.num_ambulances)]
    document, source = read_document(state)
    with within(source):
        return _read(scenario, document)


def _read(scenario: Scenario, document: Any) -> tuple[View, list[str]]:
    _check_format(document)
    top, city, count = Part(document, _KEYS), city_of(scenario), scenario.num_ambulances
    calls, listed = top.items("waiting_calls", MAX_WAITING_CALLS), top.items("ambulances", 10**6)
    if len(listed) != count:
        raise InputError(f"ambulances lists {len(listed)}, but the scenario has {count}")
    state = State(blank_words(scenario, 1 << (len(calls) + count).bit_length()).copy())
    _start(scenario, state, top)

    reader = FleetReader(scenario, state)
    for number, given in enumerate(listed):
        name = given.get("name") if isinstance(given, dict) else None
        with within(f"ambulances[{number}]" + f" ({name!r})" * isinstance(name, str)):
            reader.read(number, Part(given, AMBULANCE_KEYS))
    reader.finish()
    slots = []
    for number, given in enumerate(calls):
        with within(f"waiting_calls[{number}]"):
            slots.append(add_call(scenario, state, Part(given, CALL_KEYS), state.now))
    _queue(state, slots)
    if "emptied_base" in top:
        state.vacated = top.pick("emptied_base", site_names(scenario)[0])
    if "chosen_ambulance" in top:
        state.chosen = top.pick("chosen_ambulance", reader.names)
    if not find_decision(city.address, state.address):
        raise InputError("chosen_ambulance needs tiers, and a waiting call that it may respond to")
    everything = DISPATCH | REDEPLOY | REALLOCATE | MOVE | BACKUP
    view = View(known_part(scenario, city, state.address), everything)
    reader.check_trips(view)
    return view, reader.names


def _check_format(document: Any) -> None:
    given = document if isinstance(document, dict) else {}
    if given.get("format", FORMAT) != FORMAT:
        raise InputError(f"its format is {given['format']!r}, not {FORMAT!r}")
    if (version := _checks.integer("version", given.get("version", VERSION), 1)) > VERSION:
        raise InputError(f"it has format version {version}, from a later release; upgrade ems-gym")


def _start(scenario: Scenario, state: State, top: Part) -> None:
    """Set the clock, and all else that concerns no ambulance or call."""
    state.now = now = top.number("minute", None, 0, MAX_DAYS * MINUTES_PER_DAY)
    state.moves_due = top.flag("consider_moves", True)
    state.freed = state.vacated = state.chosen = NOBODY
    state.moment = state.offer_round = state.resets = state.is_known_part = 1
    state.tick_minute = state.shift_minute = math.inf
    with within("simulator"):
        own = Part(top.get("simulator", {}), _SIMULATOR_KEYS)
        state.decisions = _checks.integer("decisions", own.get("decisions", 1), 0, 2**60)
        state.round = _checks.integer("round", own.get("round", 1), 0, 2**60)
        state.policy_draw = own.number("random", 0.5, 0, np.nextafter(1, 0))
        side: Any = "left" if own.flag("shifts_change_now") else "right"
    if scenario.operations.shifts and len(
        changes := city_of(scenario).conditions.changes["minute"]
    ):
        # A change at midnight is the last of the day before.
        day = max(math.ceil(now / MINUTES_PER_DAY) - 1, 0)
        done = int(np.searchsorted(changes, now - day * MINUTES_PER_DAY, side))
        state.changes_done = day * len(changes) + done
        day, position = divmod(state.changes_done, len(changes))
        state.shift_minute = day * MINUTES_PER_DAY + changes[position]


def _queue(state: State, slots: list[int]) -> None:
    """Put calls in the order of the queue: by priority, then by when they became ready."""
    records, state.waiting = state.slots, len(slots)
    state.classes["first"] = state.classes["last"] = NOBODY
    for slot in sorted(slots, key=lambda slot: records[slot]["ready_minute"]):
        line = state.classes[records[slot]["priority"]]
        if line["waiting"]:
            records[line["last"]]["next"] = slot
        else:
            line["first"] = slot
        line["last"], line["waiting"] = slot, line["waiting"] + 1
