"""Trees of quickest paths on a road graph, laid out so that any point of a trip is found at once.

Each tree is cut into *branches*, which run towards its root and end with the node at which they
join a busier one (Sleator and Tarjan, 1983). A trip thus uses only a few. The nodes of a branch
lie side by side, and a table of equal steps of time says where among them to start looking.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym._compiled.blocks import Ints, Ints2, Tables, lined_up
from ems_gym._compiled.jit import compiled, inline
from ems_gym._compiled.lanes import LANES, bits_of, load, lowest_bit
from ems_gym._compiled.tables import prefetch

_ARCS_PER_STEP = 4
_LAST_TICKS, _NEXT_BRANCH, _FIRST_STEP = range(3)

_Array = NDArray[Any]


class Trees(Tables):
    """A tree for each base. Times are in ticks, between a node and the root."""

    count: int  # 0 where there are no trees
    step_bits: int  # a step of time is 2 to this power
    places: Ints2  # by node: its branch and time in each tree
    branches: Ints2  # the columns above; 0 stands for none
    steps: Ints  # the first entry of a branch that is no further out than each step of time
    nodes: Ints  # the entries of all branches, as is the next
    ticks: Ints


def trees_of(ticks: _Array, parents: _Array, traffic: _Array) -> Trees:
    """Lay out trees, given each node's time and parent, shape (trees, nodes).

    A root's parent is negative. Trips are quickest to follow from the nodes with most ``traffic``.
    """
    ticks, parents, count = ticks.astype(np.int32), parents.astype(np.int32), ticks.shape[1]
    leaves = arc_ticks = 0
    for times, above in zip(ticks, parents, strict=True):
        leaves += int((np.bincount(above[above >= 0], minlength=count) == 0).sum())
        arc_ticks += int((times - times[above.clip(0)])[above >= 0].sum())
    step_bits = (_ARCS_PER_STEP * arc_ticks // ticks.size).bit_length()
    sizes: dict[str, Any] = {
        "branches": (leaves + 1, 3),
        "steps": (arc_ticks >> step_bits) + 2 * leaves,
        "nodes": ticks.size + leaves,
        "ticks": ticks.size + leaves,
    }
    tables = {name: lined_up(np.zeros(size, np.int32)) for name, size in sizes.items()}
    used, places = np.array([1, 0, 0]), lined_up(np.zeros((count, 2 * len(ticks)), np.int32))
    for tree, (times, above) in enumerate(zip(ticks, parents, strict=True)):
        own, below = np.zeros((count, 2), np.int32), np.array(traffic, np.float64)
        _lay_out(times, above, np.argsort(times), below, step_bits, used, own, *tables.values())
        places[:, 2 * tree : 2 * tree + 2] = own
    return Trees(count=len(ticks), step_bits=step_bits, places=places, **tables)


@compiled
def _lay_out(
    times: _Array,
    parents: _Array,
    order: _Array,
    below: _Array,
    step_bits: int,
    used: _Array,
    places: _Array,
    branches: _Array,
    steps: _Array,
    nodes: _Array,
    ticks: _Array,
) -> None:
    """Add a tree. ``used`` counts the branches, steps and entries so far."""
    busiest = places[:, 1]  # until a node is laid out: its busiest child plus 1
    for at in range(len(order) - 1, 0, -1):
        node, parent = order[at], parents[order[at]]
        below[parent] += below[node]
        if not busiest[parent] or below[node] > below[busiest[parent] - 1]:
            busiest[parent] = node + 1
    for top in order:
        if places[top, 0]:
            continue
        node, last = top, parents[top] if parents[top] >= 0 else top
        while busiest[node]:
            node = busiest[node] - 1
        branch, step, entry = used[0], times[node] >> step_bits, used[2]
        first_step = used[1] - (times[last] >> step_bits)
        used[0], used[1] = branch + 1, first_step + step + 1
        while True:
            nodes[entry], ticks[entry] = node, times[node]
            while step >= times[node] >> step_bits:
                steps[first_step + step], step = entry, step - 1
            entry += 1
            if not places[node, 0]:
                places[node, 0], places[node, 1] = branch, times[node]
            if node == last:
                break
            node = parents[node]
        used[2] = entry
        branches[branch, _LAST_TICKS], branches[branch, _FIRST_STEP] = times[last], first_step
        branches[branch, _NEXT_BRANCH] = places[last, 0]


@inline
def place_of(trees: Trees, tree: int, node: int) -> tuple[int, int]:
    """Return a node's branch and time."""
    return trees.places[node, 2 * tree], trees.places[node, 2 * tree + 1]


@inline
def widest(trees: Trees, inner: int, outer: int) -> tuple[int, int]:
    """Return the tree in which one node is furthest out from another, and by how much."""
    best, most = 0, -1
    for tree in range(trees.count):
        ticks = place_of(trees, tree, outer)[1] - place_of(trees, tree, inner)[1]
        if ticks > most:
            best, most = tree, ticks
    return best, most


@inline
def crossing(trees: Trees, branch: int, ticks: int) -> tuple[int, int]:
    """Follow a branch towards the root, to the arc on which the time falls below ``ticks``.

    Return the branch and the entry of the arc's outer end; the next entry is its inner end.
    ``ticks`` must be at least 1, and no more than the time of a node on the branch.
    """
    while trees.branches[branch, _LAST_TICKS] >= ticks:
        branch = trees.branches[branch, _NEXT_BRANCH]
    entry = trees.steps[trees.branches[branch, _FIRST_STEP] + (ticks >> trees.step_bits)]
    prefetch(trees.nodes, entry)
    while True:
        nearer = bits_of(load(trees.ticks, entry, 0) < ticks)
        if nearer:
            return branch, entry + lowest_bit(nearer) - 1
        entry += LANES
