"""The kernel's work at one instant, in which no time passes."""

from ems_gym._compiled.blocks import address_of
from ems_gym._compiled.jit import entry
from ems_gym._kernel import decisions, events, fleet, queue, routes
from ems_gym._kernel.city import city_at
from ems_gym._kernel.run import run_at
from ems_gym._kernel.state import MOVING, NOBODY, state_at


@entry
def start_trip(city_address: int, state_address: int, index: int) -> None:
    """Let an ambulance drive on to its base or call from the stop at which it is now."""
    city, state = city_at(city_address), state_at(state_address)
    ambulance = state.ambulances[index]
    ambulance.behind_minute = ambulance.ahead_minute = state.now
    if ambulance.status == MOVING:
        minutes = routes.minutes_to_base(city, ambulance, ambulance.ahead, ambulance.base)
    else:
        speed = city.speeds[ambulance.priority]
        minutes = routes.minutes_from(
            city.roads, state, ambulance, ambulance.ahead, speed, ambulance.scene
        )
    routes.set_off(city.roads, ambulance, minutes, fleet.pace(city.conditions, state))


@entry
def find_decision(city_address: int, state_address: int) -> bool:
    """Set the pending decision. Return False if the ambulance that is chosen has no call."""
    city, state = city_at(city_address), state_at(state_address)
    if state.chosen != NOBODY:
        if not (len(city.conditions.vehicles) and queue.offer(city, state)):
            return False
        if not fleet.is_available(city, state.ambulances[state.chosen]):
            return False
    state.decision = events.pending(city, state)
    routes.catch_up_all(city_address, state_address)
    return True


@entry
def policy_action(run_address: int, state_address: int) -> int:
    """Return the action of the run's policy, as the event loop would ask for it; or NOBODY."""
    run, state = run_at(run_address), state_at(state_address)
    if decisions.has_choice(run.city, state):
        return events.fallback_action(run, state)
    return decisions.default_action(run.city, state)


@entry
def carry_out(run_address: int, state_address: int, action: int) -> None:
    """Carry out an allowed action, and find the next decision of this instant."""
    run, state = run_at(run_address), state_at(state_address)
    decisions.apply(run, state, action)
    state.decisions += 1
    find_decision(address_of(run.city), state_address)
