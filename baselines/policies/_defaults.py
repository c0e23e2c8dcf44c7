"""The defaults that policies of expected coverage share."""

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.scenarios import Scenario, _coverage


def busy_or_default(scenario: Scenario, busy_fraction: float | None) -> float:
    """Return a checked busy fraction: by default the offered load per ambulance."""
    if busy_fraction is None:
        return _coverage.busy_fraction(scenario)
    return _checks.number("busy_fraction", busy_fraction, high=1)


def busy_for_moves(scenario: Scenario, busy_fraction: float | None) -> float:
    """The same for a policy that mends every gap: if at once, depth of cover only breaks ties."""
    if busy_fraction is None and scenario.returning == "instant":
        return 0.02
    busy = busy_or_default(scenario, busy_fraction)
    if busy == 1:
        raise InputError("busy_fraction must be less than 1")
    return busy


def gain_or_default(scenario: Scenario, name: str, gain: float | None) -> float:
    """Return a checked share of demand: by default a tenth of one ambulance's."""
    return 0.1 / _coverage.mean_fleet(scenario) if gain is None else _checks.number(name, gain)
