"""How many ambulances a target needs: the fleets that the bound rules out, and one that will do."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from ems_gym import _checks, _interrupts, _progress
from ems_gym._checks import InputError, OverloadWarning
from ems_gym._simulation.simulation import MAX_EPISODES
from ems_gym.benchmarks._bounds._bound import bound_by_fleet, sites_for_proof
from ems_gym.benchmarks._bounds._caveats import bound_caveats
from ems_gym.benchmarks._bounds._costs import lateness
from ems_gym.benchmarks._evaluate import evaluate
from ems_gym.benchmarks._statistics import Estimate, estimate
from ems_gym.policies import make_policy
from ems_gym.scenarios import Scenario, ScenarioLike, load_scenario
from ems_gym.scenarios._coverage import offered_load
from ems_gym.scenarios._limits import MAX_AMBULANCES


@dataclass(frozen=True)
class FleetSize:
    """The fleet that a target needs is larger than ``ruled_out`` and at most ``achieved``.

    Attributes
    ----------
    target, policy, max_ambulances
        As asked for.
    ruled_out
        The largest fleet with which the cover bound lets no policy meet the target; 0 if none.
    achieved
        A fleet with which the policy meets it, when with one fewer it is not shown to. None if
        ``max_ambulances`` are not enough.
    proved, reason
        The bound's, for the policy's action set. If it is proved, but not for policies that hold
        calls, ``reason`` says so.
    table
        By each fleet size that was tried: the share of calls on time that the bound allows and that
        the policy reaches, with half-widths of 95% intervals.
    """

    target: float
    policy: str
    max_ambulances: int
    ruled_out: int
    achieved: int | None
    proved: bool
    reason: str
    table: pd.DataFrame = field(compare=False, repr=False)

    def __str__(self) -> str:
        table = self.table.to_string(index=False, na_rep="-", float_format="{:.2%}".format)
        status = f"proved {self.reason}".strip() if self.proved else f"indicative: {self.reason}"
        ruled_out = f"fleets of up to {self.ruled_out}" if self.ruled_out else "no fleet"
        achieved = (
            f"does not reach it with {self.max_ambulances}, the most that were tried"
            if self.achieved is None
            else f"reaches it with {self.achieved}"
        )
        return (
            f"{table}\n\nTarget: {100 * self.target:g}% of calls on time.\n"
            f"The cover bound rules out {ruled_out} ({status}).\n{self.policy} {achieved}."
        )


@_interrupts.watch()
def fleet_size(
    scenario: ScenarioLike,
    target: float = 0.9,
    policy: str = "dmexclp",
    *,
    episodes: int = 30,
    days: float = 14,
    seed: int = 0,
    workers: int = 1,
    max_ambulances: int | None = None,
    progress: Callable[[str], object] | None = None,
) -> FleetSize:
    """Find how many ambulances it takes to reach a share ``target`` of all calls in time.

    A fleet is ruled out, or achieves the target, only if the whole 95% interval says so.

    Sizes are found by bisection. The bound for one fleet holds for every smaller one, but a policy
    need not improve with each ambulance, so a still smaller fleet may happen to do. The bound uses
    all locations as sites if only that makes it proved. Scenarios with shifts or tiers are refused.

    Parameters
    ----------
    scenario
        A name, a path or a Scenario.
    target
        The share of calls that should be on time.
    policy
        A name. The policy is made afresh for each ``scenario.replace(ambulances=...)``.
    episodes, days, seed, workers
        As for :func:`evaluate`. Every fleet size meets the same calls.
    max_ambulances
        The largest fleet to try. By default four times the scenario's fleet or its load, whichever
        is more, as far as the bases have room.
    progress
        Called with a description of each step as it begins.

    Returns
    -------
    The fleets that are ruled out, one that achieves the target, and the sizes that were tried.
    """
    scenario = load_scenario(scenario)
    if not 0 < _checks.number("target", target, -math.inf) < 1:
        raise InputError(f"target must lie between 0 and 1, such as 0.9 for 90%, but is {target:g}")
    if not isinstance(policy, str):
        raise InputError("policy must be a name, since it is made afresh for each fleet size")
    if progress is not None and not callable(progress):
        raise InputError("progress must be a function of a step's description")
    if scenario.operations.shifts or scenario.tiers is not None:
        raise InputError(
            "fleet sizes need ambulances that are all alike: turn shifts and tiers off"
        )
    episodes = _checks.integer("episodes", episodes, 2, MAX_EPISODES)
    most, report = _largest_fleet(scenario, max_ambulances), progress or (lambda step: None)
    action_set = make_policy(policy, scenario).action_set
    reached: dict[int, Estimate] = {}
    allowed: dict[int, Estimate] = {}

    @functools.cache
    def falls_short(size: int) -> bool:
        report(f"{policy} with {size}")
        with warnings.catch_warnings(), _progress.stage(f"{policy} with {size}"):
            warnings.simplefilter("ignore", OverloadWarning)
            runs = evaluate(
                scenario.replace(ambulances=size), policy, episodes, days, seed, workers
            )
        reached[size] = estimate(1 - runs["late_fraction"])
        return not reached[size].mean - reached[size].half_width >= target

    short, enough = 0, min(scenario.num_ambulances, most)
    while falls_short(enough) and enough < most:
        short, enough = enough, min(2 * enough, most)
    achieved = None if falls_short(enough) else _last(falls_short, short, enough) + 1

    report("cover bound")
    largest, sites = (
        scenario.replace(ambulances=achieved or most),
        sites_for_proof(scenario, action_set),
    )

    def is_ruled_out(size: int) -> bool:
        allowed[size] = estimate(1 - bound_of(size).values)
        return allowed[size].mean + allowed[size].half_width < target

    with _progress.stage("cover bound") as stage:
        settings = seed, episodes, days, sites, action_set, stage.update
        bound_of = bound_by_fleet(lateness, largest, *settings)
        # What bounds a fleet bounds every smaller one too.
        ruled_out = _last(is_ruled_out, 0, achieved or most + 1)
    caveats = bound_caveats(scenario, sites, action_set)
    reason = "; ".join(caveats)
    if not caveats and bound_caveats(scenario, sites, "joint"):
        reason = "for policies that never hold a call"
    table = _table(allowed, reached)
    return FleetSize(float(target), policy, most, ruled_out, achieved, not caveats, reason, table)


def _largest_fleet(scenario: Scenario, given: int | None) -> int:
    capacities = scenario.base_capacities
    room = MAX_AMBULANCES if capacities is None else min(int(capacities.sum()), MAX_AMBULANCES)
    if given is not None:
        return _checks.integer("max_ambulances", given, 1, room)
    return min(4 * max(scenario.num_ambulances, math.ceil(offered_load(scenario))), room)


def _last(holds: Callable[[int], bool], low: int, high: int) -> int:
    """Bisect for the last size that ``holds``, given that ``low`` does and ``high`` does not."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    return low


def _table(allowed: dict[int, Estimate], reached: dict[int, Estimate]) -> pd.DataFrame:
    untried = Estimate(math.nan, math.nan)
    rows = [
        (size, *allowed.get(size, untried), *reached.get(size, untried))
        for size in sorted(allowed | reached)
    ]
    columns = ["bound_on_time", "bound_half_width", "policy_on_time", "policy_half_width"]
    return pd.DataFrame(rows, columns=["ambulances", *columns])
