"""Fitting a scenario to all of a log, or to its training days."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym.importers._calls.demand import fit_demand
from ems_gym.importers._calls.hospitals import fit_hospital_choice
from ems_gym.importers._calls.layout import Layout
from ems_gym.importers._calls.log import Log
from ems_gym.importers._calls.merge import Calls
from ems_gym.importers._calls.period import DAY_MINUTES, WEEK_HOURS, Period, date_of
from ems_gym.importers._calls.service import Fits, fit_service
from ems_gym.importers._calls.speed import fit_speeds
from ems_gym.importers._places.homes import mexclp_homes
from ems_gym.scenarios import Priority, RecordedCalls, Scenario, Travel

TEST_SHARE = 0.25


@dataclass(frozen=True, kw_only=True)
class Model:
    """All that a fit needs.

    Parameters
    ----------
    travel
        From a matrix or roads. Without it, speeds are fitted.
    given, settled
        Values that replace fitted ones: the user's, and those that follow from the kind of log.
    home_bases
        Without them, MEXCLP places ``ambulances``.
    """

    calls: Calls
    priorities: NDArray[np.int64]
    priority_names: list[str]
    layout: Layout
    period: Period
    recorded: RecordedCalls | None
    travel: Travel | None
    given: dict[str, Any]
    settled: dict[str, tuple[float, str]]
    threshold_minutes: Any
    ambulances: int
    home_bases: NDArray[np.int64] | None
    capacities: NDArray[np.int64] | None

    @property
    def test_days(self) -> NDArray[np.int64]:
        """The test days, counted from 1970."""
        days = self.period.whole_days()
        return days[len(days) - (self.recorded.test_days if self.recorded else 0) :]

    def fit(self, training_only: bool, notes: list[str]) -> tuple[Scenario, Fits]:
        """Return the scenario, and where its values came from."""
        calls, period, layout = self.calls, self.period, self.layout
        if training_only:
            end = self.test_days[0] * DAY_MINUTES
            calls, period = (
                calls.first(int(np.searchsorted(calls.minutes, end))),
                period.before(end),
            )
        locations, priorities = layout.calls[: len(calls)], self.priorities[: len(calls)]
        cells = np.searchsorted(layout.cells, locations)
        demand = fit_demand(calls.minutes, cells, layout.km[layout.cells], period)
        maps = np.zeros((len(demand.maps), len(layout.km)))
        maps[:, layout.cells] = demand.maps

        fits = Fits(self.given, self.settled)
        fits.record(
            "calls_per_hour",
            demand.calls_per_hour,
            f"{len(calls):,} calls in {period.hours:,.1f} hours",
        )
        fit_service(calls, fits, notes)
        fields, travel, quiet = dict(fits.values), self.travel, list[int]()
        if travel is None:
            sites = layout.km[layout.bases], layout.km[layout.hospitals]
            travel, quiet = fit_speeds(
                calls, priorities, layout.km, sites, layout.cell_km / 2, fits
            )
        shares = np.bincount(priorities, minlength=len(self.priority_names)) / len(calls)
        for k, name in enumerate(self.priority_names if len(shares) > 1 else ()):
            sirens = "; its drives fit normal speed" * (k in quiet)
            fits.record(f"share of {name!r}", shares[k], f"{len(calls):,} calls{sirens}")
        scenario = Scenario(
            travel=travel,
            demand=maps if len(maps) > 1 else maps[0],
            bases=layout.bases,
            hospitals=layout.hospitals,
            home_bases=np.zeros(1, np.int64)
            if self.capacities is None
            else np.array([self.capacities.argmax()]),
            base_capacities=self.capacities,
            time_profile=demand.time_profile,
            cycle_hours=WEEK_HOURS,
            priorities=tuple(
                Priority(name, shares[k], siren=k not in quiet)
                for k, name in enumerate(self.priority_names)
            ),
            hospital_probabilities=fit_hospital_choice(
                calls, locations, travel, layout.hospitals, notes
            ),
            **fields,
        ).replace(threshold_minutes=self.threshold_minutes)
        homes = self.home_bases
        if homes is None:
            homes = mexclp_homes(scenario, self.ambulances, notes)
        return scenario.replace(home_bases=homes, recorded_calls=self.recorded), fits


def record_days(
    log: Log, layout: Layout, period: Period, test_share: float
) -> RecordedCalls | None:
    """Return the calls for replay, with the last whole days for testing."""
    days, minutes = period.whole_days(), log.calls.minutes
    if not len(days):
        return None
    first = int(min(days[0], minutes[0] // DAY_MINUTES))
    tests = min(max(round(test_share * len(days)), 1), len(days) - 1) if test_share else 0
    if tests and minutes[0] >= days[-tests] * DAY_MINUTES:
        tests = 0
    return RecordedCalls(
        first_date=date_of(first),
        minutes=(minutes - first * DAY_MINUTES).round(6),
        locations=layout.calls,
        priorities=log.priorities,
        days=days - first,
        test_days=tests,
    )
