"""The checks that a new scenario must pass. Each also puts its fields in their standard form."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.scenarios._durations import as_duration
from ems_gym.scenarios._limits import (
    MAX_AMBULANCES,
    MAX_CALLS_PER_HOUR,
    MAX_MINUTES,
    MAX_PERIODS,
    MAX_PRIORITIES,
    MAX_SITES,
    MAX_TABLE_ENTRIES,
)
from ems_gym.scenarios._operations import Operations
from ems_gym.scenarios._priority import Priority
from ems_gym.scenarios._recorded import CALL_SOURCES, RecordedCalls
from ems_gym.scenarios._tiers import Tiers

if TYPE_CHECKING:
    from ems_gym.scenarios._scenario import Scenario


def validate(scenario: "Scenario") -> None:
    """Check a scenario's parts in an order that lets each rely on those before it."""
    _check_priorities(scenario)
    _check_demand(scenario)
    _check_fleet(scenario)
    _check_hospitals(scenario)
    _check_times(scenario)
    _check_options(scenario)


def _check_priorities(scenario: "Scenario") -> None:
    priorities = tuple(scenario.priorities) if isinstance(scenario.priorities, Sequence) else ()
    if not priorities or not all(isinstance(priority, Priority) for priority in priorities):
        raise InputError("priorities must be a list of at least one ems_gym.Priority")
    _checks.size_limit("priorities", len(priorities), MAX_PRIORITIES)
    if len({priority.name for priority in priorities}) < len(priorities):
        raise InputError("priorities must have different names")
    if not any(priority.share for priority in priorities):
        raise InputError("no demand: the share of every priority is 0")
    scenario._set(priorities=priorities)


def _check_demand(scenario: "Scenario") -> None:
    demand = _checks.floats("demand", scenario.demand, 1, 2, 3)
    _checks.size_limit("entries in demand", demand.size, MAX_TABLE_ENTRIES)
    if not demand.any():
        raise InputError("no demand: give at least one location a positive weight")
    profile = scenario.time_profile
    if profile is not None:
        profile = _checks.floats("time_profile", profile, 1, 2)
        if not profile.any():
            raise InputError("no demand: give some period of time_profile a positive rate")
    classes = len(scenario.priorities)
    periods = len(demand) if profile is None or len(profile) == 1 else len(profile)
    axes = {"periods": periods, "priorities": classes, "locations": scenario.num_locations}
    _check_axes("demand", demand, axes, ("periods", "priorities")[: demand.ndim - 1], True)
    if profile is not None:
        _check_axes("time_profile", profile, axes, ("periods", "priorities")[: profile.ndim])
    scenario._set(
        demand=demand,
        time_profile=profile,
        cycle_hours=_checks.number("cycle_hours", scenario.cycle_hours, 1, 366 * 24),
        calls_per_hour=_checks.number(
            "calls_per_hour", scenario.calls_per_hour, high=MAX_CALLS_PER_HOUR, positive=True
        ),
    )
    rates = scenario.rates_per_hour
    _checks.size_limit("periods", len(rates), MAX_PERIODS)
    for priority, total in zip(scenario.priorities, rates.sum(axis=0), strict=True):
        if priority.share and not total:
            raise InputError(f"time_profile is 0 throughout for priority {priority.name!r}")
    for period, k in np.argwhere((rates > 0) & ~scenario.demand_maps.any(axis=2)):
        raise InputError(
            f"demand is 0 everywhere in period {period} for priority "
            f"{scenario.priorities[k].name!r}, which has calls then; fill it or set its rate to 0"
        )


def _check_fleet(scenario: "Scenario") -> None:
    bases = _sites(scenario, "bases")
    if not len(bases):
        raise InputError("bases is empty: give at least one location")
    homes = _checks.indices("home_bases", scenario.home_bases, len(bases), "base")
    if not len(homes):
        raise InputError("home_bases is empty: give one base for each ambulance")
    _checks.size_limit("ambulances", len(homes), MAX_AMBULANCES)
    scenario._set(bases=bases, home_bases=homes)
    if scenario.base_capacities is None:
        return
    given = _checks.floats("base_capacities", scenario.base_capacities, 0, 1)
    given = np.full(len(bases), given) if given.ndim == 0 else given
    _checks.shape("base_capacities", given, bases.shape, "one per base")
    if (given != np.floor(given)).any():
        raise InputError("base_capacities must be whole numbers")
    capacities = np.minimum(given, MAX_AMBULANCES).astype(np.int64)
    housed = np.bincount(homes, minlength=len(bases))
    for base in np.flatnonzero(housed > capacities):
        raise InputError(
            f"home_bases puts {housed[base]} ambulances at base {base}, "
            f"but base_capacities allows {capacities[base]}"
        )
    scenario._set(base_capacities=_checks.read_only(capacities))


def _check_hospitals(scenario: "Scenario") -> None:
    hospitals = _sites(scenario, "hospitals")
    transported = _checks.number("transport_probability", scenario.transport_probability, high=1)
    if transported and not len(hospitals):
        raise InputError("hospitals is empty: add one, or set transport_probability to 0")
    siren = _checks.flag("transport_siren", scenario.transport_siren)
    scenario._set(hospitals=hospitals, transport_probability=transported, transport_siren=siren)
    if scenario.hospital_probabilities is None:
        return
    chances = _checks.floats("hospital_probabilities", scenario.hospital_probabilities, 1, 2)
    wanted = (scenario.num_locations, len(hospitals))[-chances.ndim :]
    _checks.shape("hospital_probabilities", chances, wanted, "a column per hospital")
    if not np.allclose(chances.sum(axis=-1), 1, atol=1e-6):
        raise InputError("hospital_probabilities must sum to 1 (in each row)")
    scenario._set(hospital_probabilities=chances)


def _check_times(scenario: "Scenario") -> None:
    optional = ("transported_scene_minutes", "lost_call_minutes")
    for convert, names in (
        (as_duration, ("dispatch_delay", "scene", "transported_scene", "handover")),
        (_minutes, ("turnout", "max_hold", "lost_call")),
    ):
        for name in (f"{stem}_minutes" for stem in names):
            if name not in optional or getattr(scenario, name) is not None:
                scenario._set(**{name: convert(name, getattr(scenario, name))})


def _check_options(scenario: "Scenario") -> None:
    operations, tiers, recorded = scenario.operations, scenario.tiers, scenario.recorded_calls
    if not isinstance(operations, Operations):
        raise InputError("operations must be an ems_gym.scenarios.Operations")
    if not isinstance(tiers, Tiers | None):
        raise InputError("tiers must be an ems_gym.scenarios.Tiers, or None")
    if not isinstance(recorded, RecordedCalls | None):
        raise InputError("recorded_calls must be an ems_gym.scenarios.RecordedCalls, or None")
    operations._check_fits(scenario.num_locations, scenario.num_ambulances, len(scenario.hospitals))
    operations._redirectable([priority.name for priority in scenario.priorities])
    if tiers is not None:
        tiers._check_fits(scenario.num_ambulances, len(scenario.priorities))
        for name in operations._staging():
            raise InputError(f"tiers cannot be combined with {name}: turn one of them off")
    source = _checks.choice("call_source", scenario.call_source, CALL_SOURCES)
    if recorded is not None:
        recorded._check_fits(scenario.num_locations, len(scenario.priorities), source)
    if source != "random" and recorded is None:
        raise InputError(f"call_source {source!r} needs recorded_calls: import a call log")
    if source != "random" and operations.surges:
        raise InputError("recorded days cannot have surges: set surges to None")


def _sites(scenario: "Scenario", name: str) -> NDArray[np.int64]:
    sites = _checks.indices(name, getattr(scenario, name), scenario.num_locations, "location")
    _checks.size_limit(name, len(sites), MAX_SITES)
    pairs = len(sites) * scenario.num_locations
    _checks.size_limit(f"{name} times locations", pairs, MAX_TABLE_ENTRIES, "use larger cells")
    return sites


def _minutes(name: str, value: Any) -> float:
    return _checks.number(name, value, high=MAX_MINUTES)


def _check_axes(
    name: str,
    array: NDArray[np.float64],
    sizes: dict[str, int],
    shared_axes: tuple[str, ...],
    by_location: bool = False,
) -> None:
    """Check a shape in which each of the leading ``shared_axes`` may have length 1."""
    leading = zip(shared_axes, array.shape, strict=False)
    wanted = [1 if length == 1 else sizes[axis] for axis, length in leading]
    last = ("locations",) if by_location else ()
    wanted += [sizes[axis] for axis in last]
    _checks.shape(name, array, tuple(wanted), ", ".join(shared_axes + last))
