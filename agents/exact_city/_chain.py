"""A scenario as a Markov decision process, and the conditions under which it is one.

A state says of each ambulance whether it is busy or, if not, at which base it waits. Its number
has a digit per ambulance: 0 for busy, else 1 plus the base, or just 1 where nobody leaves home.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ems_gym._checks import InputError
from ems_gym.policies import decisions_in
from ems_gym.scenarios import Duration, Scenario, _coverage
from ems_gym.scenarios._scenario import TOLERANCE_MINUTES
from ems_gym.view import NOBODY

MAX_ENTRIES = 20_000_000
# The longest drive, and the fleet's thresholds, as a share of the mean time on scene.
MAX_TIME_RATIO = 1e-3

_EXPONENTIAL_TOLERANCE = 5e-5
_HARMLESS_OPERATIONS = ("move_moments", "move_interval_minutes")


class Chain(NamedTuple):
    """The tables of a city. A kind of call is a priority and a location that has demand."""

    posts: NDArray[np.int16]
    """Each ambulance's base, or NOBODY if it is busy, shape (states, ambulances)."""
    offsets: NDArray[np.int64]
    """What an ambulance at a base adds to a state's number, shape (ambulances, bases)."""
    room: NDArray[np.bool_]
    """Whether a base can take another ambulance, shape (states, bases)."""
    possible: NDArray[np.bool_]
    """Whether a state keeps to the capacities, shape (states,)."""
    priorities: NDArray[np.int64]
    locations: NDArray[np.int64]
    shares: NDArray[np.float64]
    """Each kind's share of the calls."""
    late: NDArray[np.float64]
    """1 where a response is late, shape (kinds, bases)."""
    end_rate: float
    """How often a busy ambulance is freed, per call that arrives."""
    full_end_rate: float
    """The same with all busy, counting only the ends that find no call waiting."""
    drive_ratio: float
    """The longest turnout and drive, as a share of the mean time on scene."""
    rescue_chance: float
    """The most chance that a queued call is on time."""


def build_chain(scenario: Scenario, action_set: str) -> Chain:
    """Return a scenario's chain, or raise an InputError that says why it has none."""
    decisions = decisions_in(action_set)
    if reasons := _obstacles(scenario, decisions):
        raise _refusal(scenario, "; ".join(reasons))
    fleet, bases = scenario.num_ambulances, len(scenario.bases)
    moves = bool(decisions & {"redeploy", "reallocate"})
    digits = 1 + (bases if moves else 1)
    priorities, locations = np.nonzero(scenario.demand_shares)
    _check_size(digits, fleet, len(locations) + 2 * bases)

    drives = [
        scenario.turnout_minutes + _coverage.from_base_minutes(scenario, siren).T[locations]
        for siren in (False, True)
    ]
    sirens = np.array([priority.siren for priority in scenario.priorities])
    minutes = np.where(sirens[priorities, None], drives[1], drives[0])
    limits = np.array([p.threshold_minutes + TOLERANCE_MINUTES for p in scenario.priorities])
    delay, service = scenario.dispatch_delay_minutes.mean_minutes, scenario.scene_minutes
    queues = scenario.overflow == "queue"
    drive_ratio = float(minutes.max() / service.mean_minutes)
    rescue_chance = queues * fleet * max(limits[priorities].max() - delay, 0) / service.mean_minutes
    if max(drive_ratio, rescue_chance) > MAX_TIME_RATIO:
        raise _refusal(
            scenario,
            f"drives and thresholds must be negligible, at most {MAX_TIME_RATIO:g} of the time on "
            f"scene, but come to {max(drive_ratio, rescue_chance):.2g}; divide travel, turnout and "
            "thresholds by one large number",
        )
    load = scenario.calls_per_hour / 60 * service.mean_minutes
    if queues and load * (1 + drive_ratio) >= fleet:
        raise _refusal(scenario, f"its queue grows for ever: {load:.3g} ambulances are needed")

    strides = digits ** np.arange(fleet)
    places = np.arange(digits**fleet)[:, None] // strides % digits
    posts = places - 1 if moves else np.where(places, scenario.home_bases, NOBODY)
    housed = np.zeros((len(posts), bases + 1), np.int16)
    for column in posts.T:
        housed[np.arange(len(posts)), column] += 1
    spare = _coverage.capacities(scenario) - housed[:, :bases]
    return Chain(
        posts=posts.astype(np.int16),
        offsets=np.outer(strides, 1 + moves * np.arange(bases)),
        room=spare > 0,
        possible=spare.min(axis=1) >= 0,
        priorities=np.array(priorities),
        locations=np.array(locations),
        shares=scenario.demand_shares[priorities, locations],
        late=np.ascontiguousarray(delay + minutes > limits[priorities, None], np.float64),
        end_rate=1 / load,
        # A spell with all busy is the busy period of one server that is as fast as the fleet.
        full_end_rate=1 / load - queues / fleet,
        drive_ratio=drive_ratio,
        rescue_chance=float(rescue_chance),
    )


def _obstacles(scenario: Scenario, decisions: frozenset[str]) -> list[str]:
    options = [name for name in scenario.operations._in_use() if name not in _HARMLESS_OPERATIONS]
    rates, maps = scenario.rates_per_hour, scenario.demand_maps
    conditions = {
        "move-up decisions are not solved": "move" not in decisions,
        "returning must be 'instant'": scenario.returning == "instant",
        "scene_minutes must be exponential": _is_exponential(scenario.scene_minutes),
        "transport_probability must be 0": scenario.transport_probability == 0,
        "dispatch_delay_minutes must be constant": scenario.dispatch_delay_minutes.is_constant,
        "demand must not change with time": not np.ptp(rates, axis=0).any()
        and not np.ptp(maps, axis=0).any(),
        "max_hold_minutes must be 0 for dispatch decisions": not (
            "dispatch" in decisions and scenario.max_hold_minutes
        ),
        f"{', '.join(options)} must be off": not options,
        "tiers must be None": scenario.tiers is None,
        "call_source must be 'random'": scenario.call_source == "random",
    }
    return [reason for reason, met in conditions.items() if not met]


def _is_exponential(duration: Duration) -> bool:
    chances, mean = (np.arange(4096) + 0.5) / 4096, duration.mean_minutes
    distance = np.abs(duration.quantile(chances) + mean * np.log1p(-chances)).mean()
    return bool(mean > 0 and distance <= _EXPONENTIAL_TOLERANCE * mean)


def _check_size(digits: int, fleet: int, choices: int) -> None:
    states, limit = digits**fleet, MAX_ENTRIES // (fleet * choices)
    if states > limit:
        count = f"{states:,}" if states < 10**30 else f"{digits}^{fleet}"
        raise InputError(
            f"too many states to solve exactly: {count}, and the limit for a city of this size is "
            f"{limit:,}; use fewer ambulances, bases or locations"
        )


def _refusal(scenario: Scenario, reason: str) -> InputError:
    return InputError(
        f"scenario {scenario.name!r} cannot be solved exactly (as 'markov-town' can): {reason}"
    )
