"""The papers' basis functions, and the value of a fleet."""

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._adp.basis import (
    COMMITTED,
    DELAY,
    DRIVING,
    LOSS,
    MISSED,
    RESPONSE,
    UNCOVERED,
    USERS,
    Basis,
)
from ems_gym.agents._adp.fleet import Fleet
from ems_gym.agents._adp.micro import MicroSimulations
from ems_gym.agents._adp.regions import regions_of
from ems_gym.agents._adp.settings import Common
from ems_gym.agents._adp.snapshot import ARRIVED, NEXT, NOW
from ems_gym.agents._adp.users import call_at
from ems_gym.agents._compiling import inlined, unchecked
from ems_gym.agents._erlang import erlang_b
from ems_gym.policies import scratch
from ems_gym.scenarios import Scenario

MAX_UTILIZATION = 0.95  # keeps the wait finite
NO_AMBULANCE_MINUTES = 60.0  # the drive, when none is available anywhere
_MEMO_ROWS = 1024


class ValueFunction:
    """A weighted sum of basis functions. The last of its weights is a constant."""

    def __init__(
        self,
        scenario: Scenario,
        settings: Common,
        basis: tuple[Basis, ...],
        weights: NDArray[np.float64],
    ) -> None:
        self.regions = regions_of(scenario)
        periods, count = self.regions.calls_per_hour.shape
        self.period_minutes = scenario.cycle_hours * 60 / periods
        self._queue_scale, self._loss_scale = map(
            float, (settings.queue_scale, settings.loss_scale)
        )
        self._weights = weights
        self._kinds = np.array([each.kind for each in basis], np.int32)
        self._views = np.array([each.view for each in basis], np.int32)
        self._addresses = np.array([each.address for each in basis], np.int64)
        self._used_views = sum({1 << each.view for each in basis})
        self._needs_response, self._needs_loss = RESPONSE in self._kinds, LOSS in self._kinds

        self.terms = scratch(len(basis))  # the basis functions of the last fleet that was valued
        self._shown = Fleet(scenario.num_ambulances)
        self._servers, self._loads = scratch(count, np.int32), scratch(count, np.int32)
        self._nearest = scratch(count, np.float32)
        # Each region's last queue, with its response and loss. An action changes few of them.
        self._queues, self._answers = scratch(count, np.int64), scratch((count, 2))
        # The three functions of coverage are remembered, under a sum of random keys.
        most = 2**63 // (scenario.num_ambulances + 1)
        keys = np.random.default_rng(0).integers(1, most, periods + count)
        self._period_keys, self._region_keys = keys[:periods], keys[periods:]
        self._memo_keys = scratch(_MEMO_ROWS, np.int64)
        self._memo = scratch((_MEMO_ROWS, 3), np.float32)

    @inlined
    def period_at(self, minute: float) -> int:
        """Return the period of the cycle."""
        return int(minute / self.period_minutes) % len(self._period_keys)

    @unchecked
    def after(
        self, fleet: Fleet, now: float, outcomes: MicroSimulations, at: int, waiting: int
    ) -> float:
        """Return the value of a fleet after the first event of outcome ``at``.

        ``waiting`` counts the late calls in the queue.
        """
        who, minutes = outcomes.firsts[at], outcomes.first_minutes[at] / outcomes.counts[at]
        gap = outcomes.follower_minutes[at] / outcomes.counts[at] - minutes
        shown, total = self._shown, float(self._weights[-1])
        for view in (NOW, NEXT, ARRIVED):
            if not self._used_views >> view & 1:
                continue
            if view != NEXT or not self._used_views >> NOW & 1:
                shown.copy_from(fleet)
                shown.advance(minutes, who)
            minute, row = now + minutes + shown.project(view, outcomes.followers[at], gap), -1
            for term in range(len(self._kinds)):
                kind = self._kinds[term]
                if self._views[term] != view:
                    continue
                if kind <= LOSS:
                    row = self._remember_coverage(minute) if row < 0 else row
                    result = 1.0 * self._memo[np.uint32(row), np.uint32(kind)]
                elif kind == USERS:
                    result = self._ask_user(term, minute, waiting)
                elif kind == COMMITTED:
                    result = 1.0 * shown.scene_costs.sum()
                elif kind == DRIVING:
                    result = 0.0
                    for index in range(len(shown.moving)):
                        result += shown.minutes_left[index] if shown.moving[index] else 0.0
                else:
                    result = 1.0 * waiting * (kind == MISSED)
                    for overdue in shown.overdue_minutes:
                        result += overdue if kind == DELAY else overdue > 0
                total += float(self._weights[term]) * float(result)
                self.terms[term] = result
        return total

    @inlined
    def _ask_user(self, term: int, minute: float, waiting: int) -> float:
        regions, shown = self.regions, self._shown
        rates = regions.calls_per_hour[self.period_at(minute)]
        numbers = minute, regions.reach_minutes, waiting, len(rates), len(shown.available)
        city = rates.ctypes.data, regions.travel_minutes.ctypes.data
        fleet = shown.ints.ctypes.data, shown.floats.ctypes.data
        return call_at(self._addresses[term], numbers + city + fleet)

    @inlined
    def _remember_coverage(self, minute: float) -> int:
        """Return the row of the memo that holds the three functions."""
        shown, period = self._shown, self.period_at(minute)
        key = self._period_keys[period]
        for index in range(len(shown.available)):
            key += shown.available[index] * self._region_keys[np.uint32(shown.regions[index])]
        row = key & (_MEMO_ROWS - 1)
        if self._memo_keys[row] != key:
            self._memo_keys[row], results = key, self._memo[row]
            results[RESPONSE], results[UNCOVERED], results[LOSS] = self._coverage(period)
        return row

    @unchecked
    def _coverage(self, period: int) -> tuple[float, float, float]:
        """Return the rates of response minutes, of uncovered calls, and of calls lost.

        The ambulances that reach a region are its servers. The calls that each of them reaches are
        summed for its queue, as Nasrollahzadeh et al. do, and averaged for its Erlang loss.
        """
        regions, shown = self.regions, self._shown
        servers, loads, nearest = self._servers, self._loads, self._nearest
        count, rates = len(regions.service_minutes), regions.calls_per_hour[period]
        far = np.float32(np.inf if shown.available.any() else NO_AMBULANCE_MINUTES)
        for region in range(count):
            servers[region], loads[region], nearest[region] = 0, 0, far
        for index in range(len(shown.available)):
            if shown.available[index]:
                origin = shown.regions[index]
                drives, load = regions.travel_minutes[origin], regions.reached_units[period, origin]
                for region in range(count):
                    drive = drives[region]
                    nearest[region] = drive if drive < nearest[region] else nearest[region]
                for at in range(regions.reach_starts[origin], regions.reach_starts[origin + 1]):
                    reached = np.uint32(regions.reached[np.uint32(at)])
                    servers[reached] += 1
                    loads[reached] += load
        response = uncovered = lost = 0.0
        queues, answers = self._queues, self._answers
        for region in range(count):
            if not servers[region]:
                uncovered += rates[region]
                response += rates[region] * nearest[region]
                continue
            queue = np.int64(loads[region]) << 32 | servers[region]
            if queue != queues[region]:
                queues[region] = queue
                answers[region, 0], answers[region, 1] = self._queue(region)
            response += rates[region] * answers[region, 0]
            lost += rates[region] * answers[region, 1]
        return response, uncovered, lost

    @inlined
    def _queue(self, region: int) -> tuple[float, float]:
        """Return the response to a call in a covered region, and the chance that it is lost."""
        regions, crews, response, lost = self.regions, self._servers[region], 0.0, 0.0
        service = regions.service_minutes[region]
        load = regions.unit_per_hour / 60 * self._loads[region] * service
        if self._needs_loss:
            lost = erlang_b(crews, self._loss_scale * load / crews)
        if self._needs_response:
            load = min(self._queue_scale * load, MAX_UTILIZATION * crews)
            blocked = erlang_b(crews, load)
            wait = service * crews * blocked / ((crews - load * (1 - blocked)) * (crews - load))
            response = regions.wait_factors[region] * wait + regions.travel_minutes[region, region]
        return response, lost
