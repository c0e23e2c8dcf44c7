"""Home bases from the maximum expected covering model (MEXCLP) of Daskin (1983)."""

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse

from ems_gym.importers._notes import Caveat
from ems_gym.scenarios import Scenario, _coverage

_MAX_VARIABLES = 60_000
_MAX_NODES = 200
_NEGLIGIBLE_GAIN = 1e-7


def mexclp_homes(scenario: Scenario, ambulances: int, notes: list[str]) -> NDArray[np.int64]:
    """Return the home bases with the most expected coverage. The scenario's own are ignored."""
    covers, weights, _ = _coverage.cover_groups(scenario)
    busy = _coverage.busy_fraction(scenario, ambulances)
    room = np.full(len(covers), ambulances)
    if scenario.base_capacities is not None:
        room = np.minimum(room, scenario.base_capacities)
    start = np.where(room > 0, covers @ weights, -1).round(12).argmax()
    greedy = _coverage.resize_fleet(scenario.replace(home_bases=[start]), ambulances)
    counts = np.bincount(greedy, minlength=len(covers))

    def coverage(counts: NDArray[np.int64]) -> float:
        return float(weights @ (1 - busy ** (counts @ covers)))

    # What the first, second, ... ambulance in reach adds to each group of demand.
    gains = np.outer(weights, (1 - busy) * busy ** np.arange(ambulances))
    groups, levels = np.nonzero(gains > _NEGLIGIBLE_GAIN)
    if not len(groups):
        notes.append(
            Caveat("No base reaches any call in time, so the ambulances are spread evenly.")
        )
    elif len(groups) > _MAX_VARIABLES:
        notes.append("The city is large, so MEXCLP was solved greedily rather than exactly.")
    else:
        size, bases = len(groups), len(covers)
        depths = sparse.csr_matrix((np.ones(size), (groups, range(size))), (len(weights), size))
        fleet = np.concatenate([np.ones(bases), np.zeros(size)])
        # Another solver could pick another of several optima, and so change an imported city.
        result = optimize.milp(
            np.concatenate([np.zeros(bases), -1e3 * gains[groups, levels]]),
            integrality=fleet,
            bounds=optimize.Bounds(0, np.concatenate([room, np.ones(size)])),
            constraints=[
                (sparse.hstack([-sparse.csr_matrix(covers.T, dtype=float), depths]), -np.inf, 0),
                (fleet, ambulances, ambulances),
            ],
            # A limit on nodes, unlike one on time, gives the same answer on every machine.
            options={"node_limit": _MAX_NODES, "mip_rel_gap": 1e-6},
        )
        if not result.success:
            notes.append("The home bases are the best that MEXCLP found, not proved the best.")
        if result.x is not None:
            solved = result.x[:bases].round().astype(np.int64)
            # Among equals, the greedy plan is the one that spreads ambulances out.
            counts = solved if coverage(solved) > coverage(counts) + 1e-12 else counts
    return np.repeat(np.arange(len(counts)), counts)
