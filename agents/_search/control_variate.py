"""A control variate for the cost of an episode: the part that is due to where its calls fell.

Each call is compared with the average over all the calls that might have come in its place, by
whether an available ambulance covers it. The differences sum to 0 on average, whatever the policy,
and account for most of the noise in a comparison of two policies.
"""

import numpy as np
from numpy.typing import NDArray

from ems_gym.agents._compiling import unchecked
from ems_gym.agents._search.geography import Geography
from ems_gym.episodes import Probe
from ems_gym.policies import scratch
from ems_gym.view import View


class ControlVariate(Probe):
    """Measures how much more each new call costs than the average call would have."""

    decisions = ("dispatch",)

    def __init__(self, geography: Geography, ring_costs: NDArray[np.float64]) -> None:
        self._geography, self._ring_costs = geography, ring_costs
        self._covered = scratch(len(geography.rings), np.int32)

    @unchecked
    def measure(self, view: View, row: NDArray[np.float64]) -> None:
        """Leave 0 for a call that has waited, or was offered before."""
        geography, call, covered, costs = (
            self._geography,
            view.call,
            self._covered,
            self._ring_costs,
        )
        if call.ready_minute != view.minute or call.was_held:
            return
        for group in range(len(covered)):
            covered[group] = 0
        least, drives = np.inf, view.from_base_minutes(call.priority)[call.location]
        for index in range(view.num_ambulances):
            ambulance = view.ambulance(index)
            if ambulance.is_available:
                idle = ambulance.stage == "idle"
                base = ambulance.base if idle else geography.zones[ambulance.next_location]
                least = min(least, geography.delay_minutes + drives[base])
                for at in range(geography.group_starts[base], geography.group_starts[base + 1]):
                    covered[np.uint32(geography.groups[np.uint32(at)])] = 1
        period = int(call.minute / geography.period_minutes) % len(geography.calls_per_hour)
        shares = geography.shares[period if len(geography.shares) > 1 else 0]
        actual = expected = costs.sum()
        for group in range(len(covered)):
            expected -= covered[group] * shares[group] * costs[np.uint32(geography.rings[group])]
        for ring in range(len(costs)):
            reach = geography.factors[ring] * view.threshold_minutes[call.priority]
            actual -= (least <= reach) * costs[ring]
        weight = view.priority_weights[call.priority]
        row[0] = weight * actual - geography.mean_weights[period] * expected
