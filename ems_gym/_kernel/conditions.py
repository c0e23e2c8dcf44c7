"""A scenario's operating conditions, as the tables that compiled code reads."""

import math
import statistics
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Floats, Floats2, Grid, Ints, Ints2, Tables
from ems_gym._kernel.quantiles import Quantiles, quantiles_of
from ems_gym.scenarios._durations import Duration
from ems_gym.scenarios._operations import DAY_MINUTES, MOMENTS, Shift
from ems_gym.scenarios._scenario import Scenario
from ems_gym.scenarios._tiers import VEHICLES

# Changes at the same minute happen in this order.
SHIFT_END, WAKE, SHIFT_START, SLEEP = range(4)
AT_DISPATCH, WHEN_FREED, AT_SHIFT = (1 << MOMENTS.index(m) for m in ("dispatch", "freed", "shift"))
ALS, BLS, NTV = map(VEHICLES.index, ("als", "bls", "ntv"))
_UNLIMITED = 2**30

_CHANGE = np.dtype([("minute", "i8"), ("kind", "i8"), ("ambulance", "i8")])


class Conditions(Tables):
    """An :class:`Operations` and :class:`Tiers`. An option that is off has empty tables."""

    # Whether the course of a call cannot be known when it is assigned, so each stage is an event.
    staged: int
    interrupts: int  # whether a busy ambulance can ever be dispatched

    changes: Annotated[NDArray[Any], Grid(_CHANGE)]  # of one day, in order
    shift_spans: Ints2  # by ambulance: start and length of its shift, then of its sleep
    region_minutes: float
    entry_bases: Ints  # by location: its nearest base if it is out of the region, else -1
    move_moments: int
    move_interval_minutes: float

    paces: Floats
    pace_minutes: float
    drive_factor: Quantiles
    bays: Ints
    diversion_ambulances: Ints
    release_minutes: float
    redirects: int
    redirectable: Ints2  # by the priority of an ambulance's call, and of the call that wants it

    surge_minutes: float
    surge_probability: float
    surge_factor: float
    surge_has_map: int

    vehicles: Ints
    has_non_transport: int
    signals: Floats
    worths: Floats2


def conditions_of(scenario: Scenario) -> Conditions:
    """Return a scenario's tables."""
    options, hospitals = scenario.operations, len(scenario.hospitals)
    profile, surges = options.travel_profile, options.surges
    release = options.handover_release_minutes
    interrupts = bool(options.redirects) or release is not None
    tables = Conditions(
        staged=bool(options._staging()),
        interrupts=interrupts,
        changes=_changes(options.shifts),
        shift_spans=np.reshape([shift._spans() for shift in options.shifts], (-1, 4)),
        move_moments=sum(1 << MOMENTS.index(moment) for moment in options.move_moments),
        move_interval_minutes=options.move_interval_minutes or math.inf,
        drive_factor=quantiles_of(_lognormal(options.travel_variation)),
        bays=np.broadcast_to(_or_unlimited(options.handover_bays), hospitals),
        diversion_ambulances=np.broadcast_to(
            _or_unlimited(options.diversion_ambulances), hospitals
        ),
        release_minutes=math.inf if release is None else release,
        redirects=bool(options.redirects),
        redirectable=options._redirectable([priority.name for priority in scenario.priorities]),
        surge_minutes=60 * surges.hours if surges else math.inf,
    )
    if profile is not None:
        tables.paces, tables.pace_minutes = profile, 60 * scenario.cycle_hours / len(profile)
    if options.out_of_region_minutes is not None:
        minutes = scenario.travel.table(range(scenario.num_locations), scenario.bases, siren=False)
        nearest, tables.region_minutes = minutes.argmin(axis=1), options.out_of_region_minutes
        inside = minutes.min(axis=1) <= tables.region_minutes
        inside |= scenario.bases[nearest] == np.arange(len(nearest))
        tables.entry_bases = np.where(inside, -1, nearest)
    if surges:
        tables.surge_probability, tables.surge_factor = surges.probability, surges.factor
        tables.surge_has_map = surges.demand is not None
    if (tiers := scenario.tiers) is not None:
        tables.vehicles = tiers._codes(scenario.num_ambulances)
        tables.has_non_transport = NTV in tables.vehicles
        tables.signals, tables.worths = tiers.signals, np.asarray(tiers.utility)
    return tables


def _or_unlimited(counts: NDArray[np.int64] | None) -> Any:
    return _UNLIMITED if counts is None else counts


def _changes(shifts: tuple[Shift, ...]) -> NDArray[Any]:
    changes = []
    for ambulance, shift in enumerate(shifts):
        kinds = (SHIFT_START, SHIFT_END), (SLEEP, WAKE)
        for (start, length), (begins, ends) in zip(shift._spans(), kinds, strict=True):
            if 0 < length < DAY_MINUTES:
                # Midnight counts as the day's end: an episode starts with it already done.
                changes.append((start or DAY_MINUTES, begins, ambulance))
                changes.append(((start + length) % DAY_MINUTES or DAY_MINUTES, ends, ambulance))
    return np.array(sorted(changes), _CHANGE)


def _lognormal(variation: float) -> Duration:
    """Return the distribution of a factor with mean 1."""
    if not variation:
        return Duration.constant(1.0)
    variance = math.log1p(variation**2)
    logarithm = statistics.NormalDist(-variance / 2, math.sqrt(variance))
    return Duration.from_quantiles(lambda ps: np.exp([logarithm.inv_cdf(p) for p in ps.tolist()]))
