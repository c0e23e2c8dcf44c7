"""Shrinking a road graph without changing the quickest paths between the nodes in use."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ems_gym.scenarios._road_graph import quickest_arcs

# Bypassing a two-way junction of three roads adds as many arcs as it removes.
_MAX_BYPASSES = 9
_LEAST_GAIN = 0.01


def contract(
    graph: sparse.csr_matrix, used: NDArray[np.int64]
) -> tuple[sparse.csr_matrix, NDArray[np.int64]]:
    """Bypass unused nodes that have few arcs. Return the new graph, and ``used`` renumbered."""
    while True:
        nodes = graph.shape[0]
        outs = np.diff(graph.indptr).astype(np.int64)
        tails, heads = np.repeat(np.arange(nodes), outs), graph.indices
        gone = outs * np.bincount(heads, minlength=nodes) <= _MAX_BYPASSES
        gone[used] = False
        # Of two neighbours only one can go in a round. Scrambled ranks thin out a chain quickly.
        ranks = np.arange(nodes) * 2_654_435_761 % 2**32
        gone[np.where(ranks[tails] < ranks[heads], tails, heads)[gone[tails] & gone[heads]]] = False
        if gone.sum() <= _LEAST_GAIN * nodes:
            return graph, used

        entering = np.flatnonzero(gone[heads])
        counts = outs[heads[entering]]
        first = np.repeat(entering, counts)
        place = np.arange(len(first)) - np.repeat(counts.cumsum() - counts, counts)
        second = graph.indptr[heads[first]] + place
        stay = ~gone[tails] & ~gone[heads]
        numbers = np.cumsum(~gone) - 1
        graph = quickest_arcs(
            numbers[np.concatenate([tails[stay], tails[first]])],
            numbers[np.concatenate([heads[stay], heads[second]])],
            np.concatenate([graph.data[stay], graph.data[first] + graph.data[second]]),
            nodes - int(gone.sum()),
        )
        used = numbers[used]
