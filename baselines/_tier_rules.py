"""Dispatch in a tiered fleet: Algorithm 2 of Yoon (2019)."""

import math

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.baselines._baseline import Baseline
from ems_gym.policies import compiled, register_policy
from ems_gym.scenarios import Scenario, ScenarioLike, Tiers
from ems_gym.view import NOBODY, View


def tiers_of(scenario: Scenario, policy: str) -> Tiers:
    """Return the tiers that a policy needs."""
    if scenario.tiers is None:
        raise InputError(
            f"policy {policy!r} needs a scenario with tiers, such as 'hanover-like'; "
            f"{scenario.name!r} has none"
        )
    return scenario.tiers


@compiled(checked=False)
def closest_of_tier(view: View, advanced: bool) -> tuple[int, bool]:
    """Return the available vehicle of a tier that reaches the call first, and if in time."""
    best, least = NOBODY, math.inf
    for index in range(view.num_ambulances):
        ambulance = view.ambulance(index)
        if (ambulance.vehicle != "bls") == advanced and ambulance.is_available:
            minutes = ambulance.minutes_to_call(view.call)
            if minutes < least:
                best, least = index, minutes
    return best, view.call.is_in_time(least)


class ClosestSuitable(Baseline):
    """Sends advanced care to high-priority calls, behind a BLS ambulance if only that is in time.

    Parameters
    ----------
    least_signal
        Calls with at least this signal are of high priority. The others get the closest vehicle.
    home_bases
        As for any policy.
    """

    action_set = "tiered-dispatch"
    _options = ("least_signal",)

    def __init__(
        self, scenario: ScenarioLike, least_signal: float = 0.5, home_bases: object = None
    ) -> None:
        super().__init__(scenario, home_bases)
        tiers_of(self.scenario, "closest-suitable")
        self.least_signal = _checks.number("least_signal", least_signal, high=1)

    @compiled(checked=False)
    def decide(self, view: View) -> int:
        """Return the vehicle to send first, or as the backup."""
        if view.decision in ("dispatch", "backup"):
            advanced, advanced_in_time = closest_of_tier(view, True)
            if view.call.advanced_probability >= self.least_signal and advanced != NOBODY:
                if view.decision == "dispatch":
                    basic, basic_in_time = closest_of_tier(view, False)
                    only_basic = basic_in_time and not advanced_in_time
                    return view.send_action(basic if only_basic else advanced)
                if view.ambulance(view.chosen_ambulance).vehicle == "bls":
                    return view.send_action(advanced)
        return view.default_action


register_policy(
    "closest-suitable",
    ClosestSuitable,
    "For tiers: advanced care for urgent calls, behind a nearer BLS (Yoon, 2019, Algorithm 2).",
)
