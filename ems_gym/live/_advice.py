"""What a policy would do now."""

import os
from dataclasses import dataclass

from ems_gym._kernel.state import BAD_RULE, ENDED, NOBODY
from ems_gym._simulation import Simulation
from ems_gym.live._document import StateLike
from ems_gym.live._instant import carry_out, policy_action
from ems_gym.live._load import read_state
from ems_gym.live._places import site_names
from ems_gym.policies import Policy, make_policy
from ems_gym.scenarios import ScenarioLike, load_scenario
from ems_gym.view import Coverage, View
from ems_gym.view._handle import known_part


@dataclass(frozen=True)
class Order:
    """One thing to do. Printed, it is a sentence.

    Attributes
    ----------
    decision
        The kind of decision that it answers.
    ambulance, base
        The names of the ambulance and of its new base. To hold a call, both are None.
    call_location, call_priority
        Of the call that it concerns, if any.
    minutes
        How long the ambulance expects to need.
    """

    decision: str
    ambulance: str | None = None
    base: str | None = None
    call_location: int | None = None
    call_priority: str | None = None
    minutes: float | None = None

    def __str__(self) -> str:
        call = f"the call at location {self.call_location} (priority {self.call_priority})"
        if self.ambulance is None:
            return f"Hold {call}."
        verb = "Move" if self.decision in ("move", "reallocate") else "Send"
        also = " too" * (self.decision == "backup")
        goal = f"{self.base or call}, {self.minutes:.1f} minutes away"
        return f"{verb} {self.ambulance}{also} to {goal}."


@dataclass(frozen=True)
class Advice:
    """A policy's orders for one moment. Printed, it is what ``ems-gym advise`` shows.

    Attributes
    ----------
    policy
        The policy's name.
    orders
        In the order in which they are given. There are none if nothing should change.
    covered_share_before, covered_share_after
        The share of demand that is in reach of a base with an ambulance at it or heading to it.
    expected_coverage_before, expected_coverage_after
        The expected coverage, which allows for the chance that those ambulances are busy.
    """

    policy: str
    orders: tuple[Order, ...]
    covered_share_before: float
    covered_share_after: float
    expected_coverage_before: float
    expected_coverage_after: float

    def __str__(self) -> str:
        shares = "{:<19}{:.1%} before, {:.1%} after.".format
        lines = [*map(str, self.orders)] or ["Change nothing."]
        covered = self.covered_share_before, self.covered_share_after
        expected = self.expected_coverage_before, self.expected_coverage_after
        lines += [shares("Demand in reach:", *covered), shares("Expected coverage:", *expected)]
        return "\n".join(lines)


def advise(
    scenario: ScenarioLike, policy: str | os.PathLike[str] | Policy, state: StateLike
) -> Advice:
    """Ask a policy every decision that is pending in a state, without letting time pass.

    Parameters
    ----------
    scenario
        A name, a path or a Scenario.
    policy
        A name, a trained file or a Policy. Decisions outside its action set get the default.
    state
        A dict, a JSON text, a JSON file or a View.

    Returns
    -------
    The advice.

    Examples
    --------
    >>> fleet = [{"stage": "idle", "base": 0}, {"name": "Medic 2", "stage": "freed", "location": 2}]
    >>> print(advise("tiny", "static", {"minute": 0, "ambulances": fleet}).orders[0])
    Send Medic 2 to base 2, 8.0 minutes away.
    """
    scenario = load_scenario(scenario)
    (before, names), made = read_state(scenario, state), make_policy(policy, scenario)
    simulation, orders = Simulation(made, days=1), []
    simulation.restart(before._known.state.address, 0, before.minute + simulation.days * 1440)
    run, now = simulation.run, simulation.state
    now.is_known_part, now.policy_draw = 1, before.random()
    while True:
        view = View(known_part(scenario, run.city, now.address), now.decision)
        if now.decision == ENDED:
            break
        if (action := policy_action(run.address, now.address)) == NOBODY:
            simulation.recover(BAD_RULE)
        orders += _orders(view, action, names, site_names(scenario)[0])
        carry_out(run.address, now.address, action)
        now.is_known_part = 0
    coverage = Coverage(scenario)
    shares = before.covered_share, view.covered_share
    return Advice(made.name, tuple(orders), *shares, *map(coverage.expected, (before, view)))


def _orders(view: View, action: int, names: list[str], bases: list[str]) -> list[Order]:
    (number, base), decision = view.action_target(action), str(view.decision)
    if decision in ("dispatch", "backup"):
        call = view.call
        place = call.location, view._known.scenario.priorities[call.priority].name
        if number == NOBODY:
            return [Order(decision, None, None, *place)] * (decision == "dispatch")
        minutes = view.ambulance(number).minutes_to_call(call)
        return [Order(decision, names[number], None, *place, minutes)]
    if number == NOBODY:
        return []
    minutes = view.ambulance(number).minutes_to_base(base)
    return [Order(decision, names[number], bases[base], minutes=minutes)]
