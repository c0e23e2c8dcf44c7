"""The calls of a state's JSON."""

from ems_gym._checks import InputError
from ems_gym._kernel.state import NOBODY, State
from ems_gym.live._document import Part
from ems_gym.live._places import PLACE_KEYS, location_of
from ems_gym.scenarios import Scenario

CALL_KEYS = (
    *("priority", "waited_minutes", *PLACE_KEYS, "received_minute"),
    *("dispatch_delay_minutes", "was_held", "is_held"),
)


def priority_of(scenario: Scenario, call: Part) -> int:
    """Return a call's priority, which may be left out if there is only one."""
    names = [priority.name for priority in scenario.priorities]
    return call.pick("priority", names, 0 if len(names) == 1 else None)


def add_call(scenario: Scenario, state: State, call: Part, ready_by_minute: float) -> int:
    """Put a call that has not been charged in a slot, and return that."""
    usual = scenario.dispatch_delay_minutes.mean_minutes
    delay = call.number("dispatch_delay_minutes", usual)
    minute = call.past_minute(
        "received_minute", "waited_minutes", state.now, ready_by_minute - delay
    )
    if "dispatch_delay_minutes" not in call:
        delay = min(delay, state.now - minute)
    elif minute + delay > state.now + 1e-9:
        raise InputError("its dispatch delay is not over, so a dispatcher cannot see it yet")
    record = state.slots[state.used_slots]
    record["location"], record["priority"] = (
        location_of(scenario, call),
        priority_of(scenario, call),
    )
    record["minute"], record["delay_minutes"] = minute, delay
    record["ready_minute"], record["next"] = min(minute + delay, state.now), NOBODY
    record["held_round"] = 1 if call.flag("is_held") else 0 if call.flag("was_held") else NOBODY
    state.used_slots += 1
    return state.used_slots - 1
