"""The description of a city and its ambulance service."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym.scenarios._durations import Duration, as_duration
from ems_gym.scenarios._operations import Operations
from ems_gym.scenarios._recorded import CALL_SOURCES, RecordedCalls
from ems_gym.scenarios._tiers import Tiers
from ems_gym.scenarios._travel import MatrixTravel, Travel
from ems_gym.scenarios._value import Value, digest

RETURNING = ("en-route", "unavailable", "instant")
OVERFLOW = ("queue", "lose")

# A response this close above its threshold is on time, so that 0.1 + 0.2 meets 0.3.
TOLERANCE_MINUTES = 1e-9

MAX_AMBULANCES = 5_000
MAX_SITES = 2_000
MAX_PRIORITIES = 100
MAX_PERIODS = 10_080
MAX_TABLE_ENTRIES = 25_000_000
MAX_CALLS_PER_HOUR = 100_000
MAX_MINUTES = 1_000_000

_NO_TIME = Duration.constant(0.0)
_NO_OPERATIONS = Operations()


@dataclass(frozen=True, eq=False)
class Priority(Value):
    """A class of calls.

    Parameters
    ----------
    name
        Used in the names of result columns.
    share
        Its part of all calls, relative to the other priorities' shares.
    threshold_minutes
        A response that takes longer is late.
    weight
        Multiplies the cost of each of its calls.
    siren
        Whether ambulances drive to these calls at siren speed.
    """

    name: str
    share: float = 1.0
    threshold_minutes: float = 9.0
    weight: float = 1.0
    siren: bool = True

    def __post_init__(self) -> None:
        if not _checks.text("a priority's name", self.name):
            raise InputError("a priority's name must not be empty")
        self._set(
            share=_checks.number("share", self.share),
            threshold_minutes=_checks.number("threshold_minutes", self.threshold_minutes),
            weight=_checks.number("weight", self.weight),
            siren=_checks.flag("siren", self.siren),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scenario(Value):
    """A city and its ambulance service: validated on creation, and immutable.

    Parameters
    ----------
    travel
        Driving times between the locations.
    demand
        Where calls arise: weights of shape (locations,), (periods, locations) or
        (periods, priorities, locations), where an axis of length 1 stands for all. Each map is
        scaled to sum to 1, so it says nothing of how many calls there are.
    bases, hospitals
        Location indices.
    home_bases
        One per ambulance: the position in ``bases`` where it starts, and returns by default.
    calls_per_hour
        The mean rate over a whole cycle.
    time_profile
        When calls arise: relative rates of shape (periods,) or (periods, priorities).
    cycle_hours
        The periods divide this time equally, and then repeat. Episodes start with a cycle.
    priorities
        The most urgent first.
    dispatch_delay_minutes
        From a call's receipt until an ambulance can be assigned.
    turnout_minutes
        From assignment until an ambulance at a base starts driving.
    scene_minutes, handover_minutes
        Time on scene, and at the hospital.
    transported_scene_minutes
        Time on scene when the patient is then transported, where that differs.
    transport_probability
        The chance that a patient is driven to a hospital.
    transport_siren
        Whether that drive is at siren speed.
    hospital_probabilities
        Shape (hospitals,) or (locations, hospitals). By default patients go to the nearest.
    base_capacities
        The most ambulances that may be at or heading to each base. By default no limit.
    returning
        What a freed ambulance does: ``"en-route"``, ``"unavailable"`` or ``"instant"``.
    overflow
        What becomes of a call that finds no ambulance: ``"queue"`` or ``"lose"``.
    max_hold_minutes
        How long after its dispatch delay a call may be held back while an ambulance is available.
    lost_call_minutes
        The response time that objectives charge for a lost call. By default an hour, or the
        slowest response from a base after the longest hold where that is more.
    operations
        Shifts, congestion, redirection and other conditions, all off by default.
    tiers
        Vehicle types and patients' needs. By default all ambulances are alike.
    recorded_calls, call_source
        The days of a call log, and which of them episodes replay: ``"train"``, ``"test"`` or
        ``"all"``. With ``"random"``, calls are drawn from ``demand`` instead.
    name, description
        Shown in reports.
    """

    travel: Travel
    demand: NDArray[np.float64]
    bases: NDArray[np.int64]
    hospitals: NDArray[np.int64]
    home_bases: NDArray[np.int64]
    calls_per_hour: float
    scene_minutes: Duration
    time_profile: NDArray[np.float64] | None = None
    cycle_hours: float = 24.0
    priorities: tuple[Priority, ...] = (Priority("all"),)
    dispatch_delay_minutes: Duration = _NO_TIME
    turnout_minutes: float = 0.0
    transported_scene_minutes: Duration | None = None
    handover_minutes: Duration = _NO_TIME
    transport_probability: float = 0.0
    transport_siren: bool = False
    hospital_probabilities: NDArray[np.float64] | None = None
    base_capacities: NDArray[np.int64] | None = None
    returning: str = "en-route"
    overflow: str = "queue"
    max_hold_minutes: float = 10.0
    lost_call_minutes: float | None = None
    operations: Operations = _NO_OPERATIONS
    tiers: Tiers | None = None
    recorded_calls: RecordedCalls | None = None
    call_source: str = "random"
    name: str = "custom"
    description: str = ""

    @classmethod
    def from_arrays(
        cls,
        *,
        travel_minutes: ArrayLike,
        demand: ArrayLike,
        bases: ArrayLike,
        hospitals: ArrayLike = (),
        home_bases: ArrayLike,
        calls_per_hour: float,
        scene_minutes: Any,
        threshold_minutes: float | Sequence[float] | None = None,
        normal_travel_minutes: ArrayLike | None = None,
        coordinates_km: ArrayLike | None = None,
        **options: Any,
    ) -> Self:
        """Build a scenario from a matrix of driving times, a row per origin.

        ``threshold_minutes`` is 9 unless it or ``priorities`` is given. ``options`` are the other
        fields of :class:`Scenario`, or of :class:`Operations`.
        """
        matrices: Any = (travel_minutes, normal_travel_minutes, coordinates_km)
        own = ("threshold_minutes", "normal_travel_minutes", "coordinates_km")
        _gather_operations(options, _NO_OPERATIONS, own)
        options.update(
            travel=MatrixTravel(*matrices),
            demand=demand,
            bases=bases,
            hospitals=hospitals,
            home_bases=home_bases,
            calls_per_hour=calls_per_hour,
            scene_minutes=scene_minutes,
        )
        scenario = cls(**options)
        if threshold_minutes is None:
            return scenario
        return scenario.replace(threshold_minutes=threshold_minutes)

    def replace(
        self,
        *,
        ambulances: int | None = None,
        threshold_minutes: float | Sequence[float] | None = None,
        **changes: Any,
    ) -> Self:
        """Return a copy with some fields changed.

        Parameters
        ----------
        ambulances
            A new fleet size. Ambulances are added, or taken away, one at a time where that is
            best for expected coverage; the others keep their home bases.
        threshold_minutes
            One threshold for all priorities, or one for each.
        **changes
            Any fields of :class:`Scenario`, or of its :class:`Operations`.
        """
        from ems_gym.scenarios._coverage import resize_fleet

        _gather_operations(changes, self.operations, ("ambulances", "threshold_minutes"))
        scenario = dataclasses.replace(self, **changes) if changes else self
        if "calls_per_hour" in changes and scenario.call_source != "random":
            raise InputError("recorded days keep their own rate: set call_source to 'random'")
        if threshold_minutes is not None:
            count = len(scenario.priorities)
            given: Any = threshold_minutes
            thresholds = list(given) if _checks.is_listed(given) else [given] * count
            if len(thresholds) != count:
                raise InputError(f"threshold_minutes needs one value, or {count}: one per priority")
            priorities = tuple(
                dataclasses.replace(priority, threshold_minutes=threshold)
                for priority, threshold in zip(scenario.priorities, thresholds, strict=True)
            )
            scenario = dataclasses.replace(scenario, priorities=priorities)
        if ambulances is not None:
            size = _checks.integer("ambulances", ambulances, 1, MAX_AMBULANCES)
            if scenario.operations.shifts and size != scenario.num_ambulances:
                raise InputError(
                    "this fleet works in shifts: to resize it, give home_bases and shifts"
                )
            scenario = dataclasses.replace(scenario, home_bases=resize_fleet(scenario, size))
        return scenario

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that :func:`ems_gym.load_scenario` reads."""
        from ems_gym.scenarios._file_format import write_scenario

        write_scenario(self, path)

    @property
    def num_locations(self) -> int:
        """How many locations there are."""
        return self.travel.num_locations

    @property
    def num_ambulances(self) -> int:
        """The size of the fleet."""
        return len(self.home_bases)

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of everything but the name and description."""
        return digest(self, without=("name", "description"))[:16]

    @functools.cached_property
    def _service_fingerprint(self) -> str:
        """The same, whatever the call source. A policy fits all scenarios that share it.

        The road graph is left out too, so that a policy still fits when its city is imported
        again with one. The tables of times tell graphs apart.
        """
        return digest(self, without=("name", "description", "call_source", "travel.graph"))[:16]

    @functools.cached_property
    def rates_per_hour(self) -> NDArray[np.float64]:
        """The call rate of each period and priority, shape (periods, priorities)."""
        shares = np.array([priority.share for priority in self.priorities])
        profile = np.ones((1, 1)) if self.time_profile is None else self.time_profile
        profile = profile.reshape(len(profile), -1)
        periods = max(len(profile), len(self.demand) if self.demand.ndim > 1 else 1)
        levels = np.broadcast_to(
            _normalised(profile, axis=0) * len(profile), (periods, len(shares))
        )
        return _checks.read_only(self.calls_per_hour * _normalised(shares) * levels)

    @functools.cached_property
    def demand_maps(self) -> NDArray[np.float64]:
        """Each location's share of calls, shape (1 or periods, 1 or priorities, locations)."""
        periods = len(self.demand) if self.demand.ndim > 1 else 1
        return _checks.read_only(_normalised(self.demand.reshape(periods, -1, self.num_locations)))

    @functools.cached_property
    def demand_shares(self) -> NDArray[np.float64]:
        """The share of all calls, over a whole cycle, shape (priorities, locations)."""
        rates = self.rates_per_hour
        if len(self.demand_maps) == 1:
            rates = rates.sum(axis=0, keepdims=True)
        shares = sum(
            rate[:, None] * maps for rate, maps in zip(rates, self.demand_maps, strict=True)
        )
        return _checks.read_only(shares / rates.sum())

    @property
    def _follows_routes(self) -> bool:
        """Whether it can matter where an ambulance is in the middle of a trip."""
        options = self.operations
        region = options.out_of_region_minutes is not None
        return self.returning == "en-route" or bool(options.redirects) or region

    def __repr__(self) -> str:
        return (
            f"<Scenario {self.name!r}: {self.num_locations} locations, {len(self.bases)} bases, "
            f"{self.num_ambulances} ambulances, {self.calls_per_hour:g} calls per hour>"
        )

    def __post_init__(self) -> None:
        if not isinstance(self.travel, Travel):
            raise InputError("travel must be a Travel; for a matrix, use Scenario.from_arrays")
        self._set(
            name=_checks.text("name", self.name),
            description=_checks.text("description", self.description),
            returning=_checks.choice("returning", self.returning, RETURNING),
            overflow=_checks.choice("overflow", self.overflow, OVERFLOW),
        )
        self._check_priorities()
        self._check_demand()
        self._check_fleet()
        self._check_hospitals()
        self._check_times()
        self._check_options()

    def _check_options(self) -> None:
        operations, tiers, recorded = self.operations, self.tiers, self.recorded_calls
        if not isinstance(operations, Operations):
            raise InputError("operations must be an ems_gym.scenarios.Operations")
        if not isinstance(tiers, Tiers | None):
            raise InputError("tiers must be an ems_gym.scenarios.Tiers, or None")
        if not isinstance(recorded, RecordedCalls | None):
            raise InputError("recorded_calls must be an ems_gym.scenarios.RecordedCalls, or None")
        operations._check_fits(self.num_locations, self.num_ambulances, len(self.hospitals))
        operations._redirectable([priority.name for priority in self.priorities])
        if tiers is not None:
            tiers._check_fits(self.num_ambulances, len(self.priorities))
            for name in operations._staging():
                raise InputError(f"tiers cannot be combined with {name}: turn one of them off")
        source = _checks.choice("call_source", self.call_source, CALL_SOURCES)
        if recorded is not None:
            recorded._check_fits(self.num_locations, len(self.priorities), source)
        if source != "random" and recorded is None:
            raise InputError(f"call_source {source!r} needs recorded_calls: import a call log")
        if source != "random" and operations.surges:
            raise InputError("recorded days cannot have surges: set surges to None")

    def _check_priorities(self) -> None:
        priorities = tuple(self.priorities) if isinstance(self.priorities, Sequence) else ()
        if not priorities or not all(isinstance(priority, Priority) for priority in priorities):
            raise InputError("priorities must be a list of at least one ems_gym.Priority")
        _checks.size_limit("priorities", len(priorities), MAX_PRIORITIES)
        if len({priority.name for priority in priorities}) < len(priorities):
            raise InputError("priorities must have different names")
        if not any(priority.share for priority in priorities):
            raise InputError("no demand: the share of every priority is 0")
        self._set(priorities=priorities)

    def _check_demand(self) -> None:
        demand = _checks.floats("demand", self.demand, 1, 2, 3)
        _checks.size_limit("entries in demand", demand.size, MAX_TABLE_ENTRIES)
        if not demand.any():
            raise InputError("no demand: give at least one location a positive weight")
        profile = self.time_profile
        if profile is not None:
            profile = _checks.floats("time_profile", profile, 1, 2)
            if not profile.any():
                raise InputError("no demand: give some period of time_profile a positive rate")
        classes = len(self.priorities)
        periods = len(demand) if profile is None or len(profile) == 1 else len(profile)
        axes = {"periods": periods, "priorities": classes, "locations": self.num_locations}
        _check_axes("demand", demand, axes, ("periods", "priorities")[: demand.ndim - 1], True)
        if profile is not None:
            _check_axes("time_profile", profile, axes, ("periods", "priorities")[: profile.ndim])
        self._set(
            demand=demand,
            time_profile=profile,
            cycle_hours=_checks.number("cycle_hours", self.cycle_hours, 1, 366 * 24),
            calls_per_hour=_checks.number(
                "calls_per_hour", self.calls_per_hour, high=MAX_CALLS_PER_HOUR, positive=True
            ),
        )
        rates = self.rates_per_hour
        _checks.size_limit("periods", len(rates), MAX_PERIODS)
        for priority, total in zip(self.priorities, rates.sum(axis=0), strict=True):
            if priority.share and not total:
                raise InputError(f"time_profile is 0 throughout for priority {priority.name!r}")
        for period, k in np.argwhere((rates > 0) & ~self.demand_maps.any(axis=2)):
            raise InputError(
                f"demand is 0 everywhere in period {period} for priority "
                f"{self.priorities[k].name!r}, which has calls then; fill it or set its rate to 0"
            )

    def _check_fleet(self) -> None:
        bases = self._sites("bases")
        if not len(bases):
            raise InputError("bases is empty: give at least one location")
        homes = _checks.indices("home_bases", self.home_bases, len(bases), "base")
        if not len(homes):
            raise InputError("home_bases is empty: give one base for each ambulance")
        _checks.size_limit("ambulances", len(homes), MAX_AMBULANCES)
        self._set(bases=bases, home_bases=homes)
        if self.base_capacities is None:
            return
        given = _checks.floats("base_capacities", self.base_capacities, 0, 1)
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
        self._set(base_capacities=_checks.read_only(capacities))

    def _check_hospitals(self) -> None:
        hospitals = self._sites("hospitals")
        transported = _checks.number("transport_probability", self.transport_probability, high=1)
        if transported and not len(hospitals):
            raise InputError("hospitals is empty: add one, or set transport_probability to 0")
        siren = _checks.flag("transport_siren", self.transport_siren)
        self._set(hospitals=hospitals, transport_probability=transported, transport_siren=siren)
        if self.hospital_probabilities is None:
            return
        chances = _checks.floats("hospital_probabilities", self.hospital_probabilities, 1, 2)
        wanted = (self.num_locations, len(hospitals))[-chances.ndim :]
        _checks.shape("hospital_probabilities", chances, wanted, "a column per hospital")
        if not np.allclose(chances.sum(axis=-1), 1, atol=1e-6):
            raise InputError("hospital_probabilities must sum to 1 (in each row)")
        self._set(hospital_probabilities=chances)

    def _check_times(self) -> None:
        optional = ("transported_scene_minutes", "lost_call_minutes")
        for convert, names in (
            (as_duration, ("dispatch_delay", "scene", "transported_scene", "handover")),
            (_minutes, ("turnout", "max_hold", "lost_call")),
        ):
            for name in (f"{stem}_minutes" for stem in names):
                if name not in optional or getattr(self, name) is not None:
                    self._set(**{name: convert(name, getattr(self, name))})

    def _sites(self, name: str) -> NDArray[np.int64]:
        sites = _checks.indices(name, getattr(self, name), self.num_locations, "location")
        _checks.size_limit(name, len(sites), MAX_SITES)
        pairs = len(sites) * self.num_locations
        _checks.size_limit(f"{name} times locations", pairs, MAX_TABLE_ENTRIES, "use larger cells")
        return sites


def _minutes(name: str, value: Any) -> float:
    return _checks.number(name, value, high=MAX_MINUTES)


def _normalised(weights: NDArray[np.float64], axis: int = -1) -> NDArray[np.float64]:
    # Dividing by the largest first keeps the sum of huge weights finite.
    largest = weights.max(axis=axis, keepdims=True)
    scaled = weights / np.where(largest > 0, largest, 1.0)
    return scaled / np.maximum(scaled.sum(axis=axis, keepdims=True), 1.0)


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


def _gather_operations(given: dict[str, Any], operations: Operations, own: tuple[str, ...]) -> None:
    """Refuse unknown names, and move the fields of Operations into ``given["operations"]``."""
    nested = [field.name for field in dataclasses.fields(Operations)]
    known = [field.name for field in dataclasses.fields(Scenario)] + nested + list(own)
    for name in given:
        _checks.choice("scenario field", name, known)
    changes = {name: given.pop(name) for name in nested if name in given}
    start = given.get("operations", operations)
    if changes and isinstance(start, Operations):
        given["operations"] = dataclasses.replace(start, **changes)
