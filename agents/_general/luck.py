"""A control variate for the cost of an episode: the part that is due to where its calls fell.

Each call is compared with a sample of the calls that might have come in its place, by whether an
available ambulance is in time for it. The differences are 0 on average, whatever the policy, and
account for most of the noise in a comparison of two policies. Unlike that of ``search``, this one
follows ambulances on the road.
"""

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._compiling import unchecked
from ems_gym.agents._general.city import City, evenly
from ems_gym.agents._general.lanes import count_bits
from ems_gym.episodes import Probe
from ems_gym.policies import scratch
from ems_gym.scenarios import Scenario
from ems_gym.view import View

_SAMPLE = 2048
_MOST_STOPS = 1200  # beyond so many locations, an ambulance counts at the nearest post
_LAGS, _LAG_REACHES = 5, 0.06  # steps of the time that an ambulance needs to its next stop


class Luck(Probe):
    """Measures what a new call's minutes of response cost, less its lateness beyond the average."""

    decisions = ("dispatch",)

    def __init__(self, scenario: Scenario, city: City, seed: int, minute_cost: float) -> None:
        random, everywhere = np.random.default_rng(seed), np.arange(scenario.num_locations)
        self._importances, self._minute_cost = city.geography.importances, minute_cost
        # The sample stands for every call only if calls are drawn alike at all times.
        self._is_fair = (
            scenario.call_source == "random"
            and scenario.operations.surges is None
            and city.shares.shape[1] == 1
        )
        weights = (scenario.demand_shares * self._importances[:, None]).ravel()
        priorities, places = np.divmod(evenly(weights, _SAMPLE, random.uniform()), len(everywhere))
        self._sirens = np.array([priority.siren for priority in scenario.priorities])
        limits = np.array([priority.threshold_minutes for priority in scenario.priorities])
        shares = (random.uniform() + 0.618034 * np.arange(_SAMPLE)) % 1
        limits = limits[priorities] - scenario.dispatch_delay_minutes.quantile(shares)

        stops = everywhere if len(everywhere) <= _MOST_STOPS else city.post_locations[city.posts]
        self._stops, self._stop_of = np.unique(stops, return_inverse=True)
        self._bases, self._turnout_minutes = scenario.bases, scenario.turnout_minutes
        self._lag_minutes = _LAG_REACHES * city.reach_minutes
        origins = np.append(scenario.bases, self._stops)
        sampled, columns = np.unique(places, return_inverse=True)
        drives = [scenario.travel.table(origins, sampled, siren=siren) for siren in (False, True)]
        slack = limits - np.where(self._sirens[priorities], *(d[:, columns] for d in drives[::-1]))
        slack[: len(scenario.bases)] -= scenario.turnout_minutes
        reached = [np.packbits(slack >= lag * self._lag_minutes, axis=1) for lag in range(_LAGS)]
        self._reached = np.ascontiguousarray(np.stack(reached, axis=1)).view(np.int64)
        self._covered = scratch(_SAMPLE // 64, np.int64)

    @unchecked
    def measure(self, view: View, row: NDArray[np.float64]) -> None:
        """Leave out the lateness of a call that has waited, or was offered before."""
        call, covered, least = view.call, self._covered, np.inf
        siren = self._sirens[call.priority]
        for word in range(len(covered)):
            covered[word] = 0
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            if not ambulance.is_available:
                continue
            origin, lag = ambulance.base, 0
            place, minutes = self._bases[origin], self._turnout_minutes
            if not ambulance.responds_from_base:
                ahead = ambulance.next_location
                minutes = ambulance.minutes_to(ahead, call.priority)
                minutes -= view.drive_minutes(ahead, ahead, siren)
                lag = int(min(max(minutes / self._lag_minutes + 0.5, 0), _LAGS - 1))
                origin = len(self._bases) + self._stop_of[ahead]
                place, minutes = self._stops[self._stop_of[ahead]], lag * self._lag_minutes
            least = min(least, minutes + view.drive_minutes(place, call.location, siren))
            reached = self._reached[origin, lag]
            for word in range(len(covered)):
                covered[word] |= reached[word]
        if call.was_held or least == np.inf:
            return
        row[0] = self._minute_cost * (call.waited_minutes + least)
        if self._is_fair and call.ready_minute == view.minute:
            count = 0
            for word in range(len(covered)):
                count += count_bits(covered[word])
            is_late = call.waited_minutes + least > view.threshold_minutes[call.priority]
            row[0] += 1 - count / _SAMPLE - self._importances[call.priority] * is_late
