"""The city as an image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._compiled.places import places_of
from ems_gym.features._feature import Feature
from ems_gym.policies import compiled
from ems_gym.scenarios import ScenarioLike
from ems_gym.scenarios._map import map_positions
from ems_gym.view import NOBODY, View

_CHANNELS = ("demand", "bases", "hospitals", "idle", "moving", "inbound", "busy", "calls", "focus")
_CHANNEL = places_of(_CHANNELS)


class MapImage(Feature):
    """The city as an image for convolutional networks, of shape (channels, cells, cells).

    Rows follow y and columns x, at one scale. A scenario without coordinates is laid out from its
    travel times. A count n is seen as n / (n + 1).

    Parameters
    ----------
    scenario
        The scenario that it is for.
    cells
        The length of a side. Stable-Baselines3's own network needs at least 36.

    Attributes
    ----------
    channels
        Their names. ``demand`` is this period's call rate over that of the busiest cell. ``bases``
        and ``hospitals`` count those. ``idle``, ``moving`` and ``busy`` count ambulances at their
        locations, and ``inbound`` counts the moving ones at their bases. ``calls`` counts those
        that wait. ``focus`` is 1 at the call, the freed ambulance or the emptied base.
    """

    name = "map"
    low, high = 0.0, 1.0
    channels = _CHANNELS

    def __init__(self, scenario: ScenarioLike, cells: int = 36) -> None:
        super().__init__(scenario)
        cells = _checks.integer("cells", cells, 1, 1024)
        positions = map_positions(self.scenario)
        positions = positions - positions.min(axis=0)
        scaled = positions * cells / (positions.max() or 1)
        self._columns, self._rows = np.minimum(scaled.astype(np.int64), cells - 1).T
        self.shape = len(_CHANNELS), cells, cells

    @compiled
    def observe(self, view: View, out: NDArray[np.float32]) -> None:
        """Write the image of ``view`` to ``out``."""
        out.fill(0)
        self._draw_demand(view, out[_CHANNEL.demand])
        for location in view.base_locations:
            self._count(out[_CHANNEL.bases], location)
        for location in view.hospital_locations:
            self._count(out[_CHANNEL.hospitals], location)
        for number in range(view.num_ambulances):
            ambulance = view.ambulance(number)
            stage = ambulance.stage
            if stage == "idle":
                self._count(out[_CHANNEL.idle], ambulance.location)
            elif stage == "moving":
                self._count(out[_CHANNEL.moving], ambulance.location)
                self._count(out[_CHANNEL.inbound], ambulance.destination)
            elif ambulance.scene != NOBODY:
                self._count(out[_CHANNEL.busy], ambulance.location)
        for rank in range(view.num_waiting):
            self._count(out[_CHANNEL.calls], view.waiting_call(rank).location)
        if view.decision in ("dispatch", "backup"):
            focus = view.call.location
        elif view.decision == "redeploy":
            focus = view.ambulance(view.freed_ambulance).location
        elif view.decision == "reallocate":
            focus = view.base_locations[view.emptied_base]
        else:
            return
        out[_CHANNEL.focus, self._rows[focus], self._columns[focus]] = 1

    @compiled(inline=True)
    def _count(self, layer: NDArray[Any], location: int) -> None:
        row, column = self._rows[location], self._columns[location]
        layer[row, column] = 1 / (2 - float(layer[row, column]))  # from n / (n + 1) to the next

    @compiled
    def _draw_demand(self, view: View, layer: NDArray[Any]) -> None:
        most = np.float32(0)
        for priority in range(view.num_priorities):
            rate, shares = view.calls_per_hour[priority], view.demand(priority)
            for location in range(len(shares)):
                row, column = self._rows[location], self._columns[location]
                layer[row, column] += np.float32(rate * shares[location])
                most = max(most, layer[row, column])
        if most > 0:
            layer /= most
