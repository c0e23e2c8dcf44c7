"""Exact quickest paths from any node of a road graph to any location, by hub labelling.

Junctions, and the nodes where locations join the road, are *labelled*. Each lists a few dozen
*hubs* with its time to them, and a few dozen with their time to it, such that every quickest path
passes a hub that both of its ends list. The lists are built by pruned
searches (Akiba, Iwata and Yoshida, 2013), in the significant-path order of Li et al. (2017). The
order decides how long they are, never whether they are right.
"""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ems_gym import _checks
from ems_gym._checks import InputError
from ems_gym._compiled.blocks import Ints, Ints2, Shorts2, Tables, lined_up
from ems_gym._compiled.jit import compiled, inline, inner, optional
from ems_gym._compiled.lanes import LANES
from ems_gym._compiled.tables import largest_rise, least_matching_sum, prefetch
from ems_gym.scenarios._road_graph import (
    MAX_PATH_MINUTES,
    TICKS_PER_MINUTE,
    RoadGraph,
    quickest_arcs,
)

_FAR = 2**40
_END = 2**31 - 2  # fills up each list of hubs ahead; one more fills up each list of hubs behind
_MAX_TICKS = MAX_PATH_MINUTES * TICKS_PER_MINUTE
_MARGIN_TICKS = TICKS_PER_MINUTE // 1000  # for a trip whose times were written down rounded
_FIRST_ROOM = 8
_USUAL_BLOCKS = 5

_Array = NDArray[Any]


class Labels(Tables):
    """A road graph at one speed."""

    arc_starts: Ints  # by node, into the next two
    arc_heads: Ints
    arc_ticks: Ints
    # By node, to be read in one go: the head and time of its first and last arc, or -1 if there
    # are more than two.
    only_arcs: Ints2
    # By node, for each of two ways on: where the hubs ahead of the next labelled node start in
    # `entries`, or -1, and the time to that node.
    exits: Ints2
    approaches: Ints  # by location: where the hubs behind it start
    entries: Ints  # blocks of LANES hubs, in rising order, and then their times
    # By location and then by node: the time from each of LANES outlying nodes, and minus the time
    # to each.
    potentials: Shorts2
    potential_ticks: int  # their unit


@functools.lru_cache(maxsize=8)
def labels_of(graph: RoadGraph, siren: bool) -> Labels:
    """Return a graph's tables."""
    ticks = graph._ticks(siren)
    labelled = np.diff((ticks + ticks.T).indptr) != 2
    labelled[graph.location_nodes] = True
    numbers = labelled.cumsum() - 1
    tails, ends, lengths = _stretches(ticks, labelled)
    whole = labelled[tails]
    starts, entries = _lists(
        quickest_arcs(numbers[tails[whole]], numbers[ends[whole]], lengths[whole], numbers[-1] + 1)
    )
    if not len(entries) or lengths.max(initial=0) >= _MAX_TICKS:
        raise InputError(
            f"the road graph has trips of over {MAX_PATH_MINUTES:,} minutes; check its unit of time"
        )
    _checks.size_limit("entries of road labels", len(entries), _END, "simplify the roads")
    exits = np.tile([-1, 0], (len(labelled), 2, 1))
    exits[labelled, 0, 0] = starts[::2]
    tails, ends, lengths = tails[~whole], ends[~whole], lengths[~whole]
    second = np.diff(tails, prepend=-1) == 0
    exits[tails, 1 * second] = np.column_stack([starts[2 * numbers[ends]], lengths])
    potentials, unit = _potentials(ticks)
    outer = np.column_stack([ticks.indptr[:-1], ticks.indptr[1:] - 1])
    only_arcs = np.append(np.column_stack([ticks.indices, ticks.data]), [[-1, -1]], axis=0)[outer]
    only_arcs[np.diff(ticks.indptr) > 2] = -1
    return Labels(
        arc_starts=ticks.indptr,
        arc_heads=ticks.indices,
        arc_ticks=ticks.data,
        only_arcs=lined_up(only_arcs.reshape(-1, 4).astype(np.int32)),
        exits=lined_up(exits.reshape(-1, 4).astype(np.int32)),
        approaches=starts[2 * numbers[graph.location_nodes] + 1],
        entries=lined_up(entries),
        potentials=lined_up(np.vstack([potentials[graph.location_nodes], potentials])),
        potential_ticks=unit,
    )


def _potentials(ticks: Any) -> tuple[_Array, int]:
    """Return the table of :func:`least_ticks` (Goldberg and Harrelson, 2005), and its unit."""
    from scipy.sparse import csgraph

    backward, columns = ticks.T.tocsr(), []
    nearest = csgraph.dijkstra(ticks, indices=0)
    for turn in range(2 * LANES):
        times = csgraph.dijkstra(backward if turn % 2 else ticks, indices=nearest.argmax())
        nearest = np.minimum(nearest, times) if turn else times
        columns.append(times.clip(max=_MAX_TICKS) * (-1 if turn % 2 else 1))
    table = np.column_stack(columns)
    unit = int(np.abs(table).max()) // 32_000 + 1
    return np.floor(table / unit).astype(np.int16), unit


def _stretches(ticks: Any, labelled: NDArray[np.bool_]) -> tuple[_Array, _Array, _Array]:
    """Extend each arc to the next labelled node. Return the tails, those nodes, and the times.

    An arc that leads only to a one-way street against it is left out.
    """
    heads, lengths = ticks.indices, ticks.data
    tails = np.repeat(np.arange(len(labelled)), np.diff(ticks.indptr))
    onward = ticks.indptr[heads]
    onward += heads[onward] == tails
    blocked = ~labelled[heads] & (onward == ticks.indptr[heads + 1])
    last = np.arange(len(heads))
    onward = np.where(labelled[heads] | blocked, last, onward)
    lengths = np.where(onward == last, 0, lengths)
    while (onward[onward] != onward).any():
        lengths, onward = lengths + lengths[onward], onward[onward]
    kept = ~blocked[onward]
    return tails[kept], heads[onward][kept], (lengths + ticks.data[onward])[kept]


def _lists(ticks: Any) -> tuple[_Array, _Array]:
    """Label a graph. List 2n has the hubs ahead of node n, and list 2n + 1 those behind it."""
    sides = ticks, ticks.T.tocsr()
    degrees = np.column_stack([np.diff(side.indptr) for side in sides]).astype(np.int64)
    lists = [np.repeat(np.arange(k, degrees.size, 2), degrees[:, k]) for k in range(2)]
    order = np.argsort(np.concatenate(lists), kind="stable")
    heads = np.concatenate([side.indices for side in sides]).astype(np.int64)[order]
    times = np.concatenate([side.data for side in sides]).astype(np.int64)[order]
    by_degree = np.argsort(-degrees.sum(axis=1), kind="stable")
    return _label(np.append(0, degrees.cumsum()), heads, times, by_degree)


@inner
def path_ticks(labels: Labels, origin: int, destination: int) -> int:
    """Return the time of the quickest path from a node to where a location joins the road."""
    entries, least = labels.entries, _FAR
    expect_paths_to(labels, destination)
    expect_paths_from(labels, origin)
    for way in range(0, 4 if labels.exits[origin, 2] >= 0 else 2, 2):
        out, into = labels.exits[origin, way], labels.approaches[destination]
        lead = labels.exits[origin, way + 1]
        while True:
            least = min(least, lead + least_matching_sum(entries, out, into))
            ahead, behind = entries[out + LANES - 1], entries[into + LANES - 1]
            if min(ahead, behind) >= _END:
                break
            out += 2 * LANES * (ahead <= behind)
            into += 2 * LANES * (behind <= ahead)
    return least


@inline
def least_ticks(labels: Labels, origin: int, destination: int) -> int:
    """Return at once a time that no path between two stops beats, by the triangle inequality."""
    return (largest_rise(labels.potentials, origin, destination) - 1) * labels.potential_ticks


@inline
def expect_location(labels: Labels, location: int) -> None:
    """Start to fetch what :func:`least_ticks` and :func:`expect_paths_to` will read."""
    prefetch(labels.potentials, 2 * LANES * location)
    prefetch(labels.approaches, location)


@inline
def expect_paths_to(labels: Labels, location: int) -> None:
    """Start to fetch what :func:`path_ticks` will read of its destination."""
    for line in range(2 * _USUAL_BLOCKS):
        prefetch(labels.entries, labels.approaches[location] + line * LANES)


@inline
def expect_stop(labels: Labels, stop: int) -> None:
    """Start to fetch what :func:`least_ticks` and :func:`expect_paths_from` will read."""
    prefetch(labels.potentials, 2 * LANES * stop)
    prefetch(labels.exits, 4 * (stop - len(labels.approaches)))


@inline
def expect_paths_from(labels: Labels, node: int) -> None:
    """Start to fetch what :func:`path_ticks` will read of its origin."""
    for way in range(0, 4 if labels.exits[node, 2] >= 0 else 2, 2):
        for line in range(2 * _USUAL_BLOCKS):
            prefetch(labels.entries, labels.exits[node, way] + line * LANES)


@inline
def next_node(
    labels: Labels, previous: int, node: int, location: int, ticks: float
) -> tuple[int, int]:
    """Return the node that follows on a quickest path to a location, and the time to it.

    The path came from ``previous``, and is known to take ``ticks`` more.
    """
    one, other = labels.only_arcs[node, 0], labels.only_arcs[node, 2]
    if (one >= 0) & ((one == other) | (one == previous) | (other == previous)):
        column = 2 * (one == previous)
        return labels.only_arcs[node, column], labels.only_arcs[node, column + 1]
    arc = _next_arc(labels, previous, node, location, ticks)
    return labels.arc_heads[arc], labels.arc_ticks[arc]


@optional("graph")
def _next_arc(labels: Labels, previous: int, node: int, location: int, ticks: float) -> int:
    """Return the first arc that fits. Bounds rule out most, and the last needs no timing."""
    first, stop = labels.arc_starts[node], labels.arc_starts[node + 1]
    best = first
    prefetch(labels.arc_ticks, first)
    for arc in range(first, stop):
        expect_stop(labels, len(labels.approaches) + labels.arc_heads[arc])
    untimed, least = -1, _FAR
    for arc in range(first, stop):
        head = labels.arc_heads[arc]
        bound = least_ticks(labels, len(labels.approaches) + head, location)
        if head == previous or labels.arc_ticks[arc] + bound > ticks + _MARGIN_TICKS:
            continue
        if untimed >= 0:
            whole = _ticks_by(labels, untimed, location)
            if whole <= ticks:
                return untimed
            if whole < least:
                best, least = untimed, whole
        untimed = arc
    if untimed < 0:
        return best
    near_tie = least <= ticks + _MARGIN_TICKS
    return best if near_tie and least <= _ticks_by(labels, untimed, location) else untimed


@inline
def _ticks_by(labels: Labels, arc: int, location: int) -> int:
    return labels.arc_ticks[arc] + path_ticks(labels, labels.arc_heads[arc], location)


@compiled
def _label(arcs: _Array, heads: _Array, times: _Array, by_degree: _Array) -> tuple[_Array, _Array]:
    """Return the start of each list, and their entries; none if a path is too long for them."""
    nodes = len(by_degree)
    # A list that is full moves to the end of the pool, with twice the room.
    starts, sizes = np.empty(2 * nodes, np.int64), np.zeros(2 * nodes, np.int64)
    for at in range(2 * nodes):
        starts[at] = _FIRST_ROOM * at
    used = 2 * nodes * _FIRST_ROOM
    pool = np.empty((4 * used, 2), np.int32)
    ticks, via_hub = np.empty(nodes, np.int64), np.empty(nodes, np.int64)
    for node in range(nodes):
        ticks[node] = via_hub[node] = _FAR
    parents, reached = np.zeros(nodes, np.int64), np.zeros(nodes, np.int64)
    heap, work = np.zeros(len(heads) + 2, np.int64), np.zeros((3, nodes), np.int64)
    done, fallback, root = work[0], 0, -1
    for rank in range(nodes):
        while root < 0 or done[root]:
            root, fallback = by_degree[fallback], fallback + 1
        done[root] = True
        for turn in range(2):
            side = (rank + turn) % 2  # 0 searches along the arcs, and 1 against them
            own = 2 * root + side
            for at in range(starts[own], starts[own] + sizes[own]):
                via_hub[pool[at, 0]] = pool[at, 1]
            ticks[root], parents[root], heap[0], heap[1] = 0, root, 1, root
            seen = count = 0
            work[1, 0] = root
            while heap[0]:
                time, node = divmod(_pop(heap), nodes)
                other = 2 * node + 1 - side
                if time > ticks[node] or _is_known(
                    pool, starts[other], sizes[other], via_hub, time
                ):
                    continue
                if time >= _MAX_TICKS:
                    return starts, np.empty(0, np.int32)
                size = sizes[other]
                if size >= _FIRST_ROOM and size & (size - 1) == 0:
                    if used + 2 * size > len(pool):
                        larger = np.empty((2 * len(pool), 2), np.int32)
                        _copy(pool, 0, larger, 0, used)
                        pool = larger
                    _copy(pool, starts[other], pool, used, size)
                    starts[other], used = used, used + 2 * size
                pool[starts[other] + size, 0], pool[starts[other] + size, 1] = rank, time
                sizes[other] += 1
                reached[count], count = node, count + 1
                for arc in range(arcs[2 * node + side], arcs[2 * node + side + 1]):
                    head = heads[arc]
                    if time + times[arc] < ticks[head] and not done[head]:
                        if ticks[head] == _FAR:
                            seen += 1
                            work[1, seen] = head
                        ticks[head], parents[head] = time + times[arc], node
                        _push(heap, ticks[head] * nodes + head)
            for at in range(seen + 1):
                ticks[work[1, at]] = _FAR
            for at in range(starts[own], starts[own] + sizes[own]):
                via_hub[pool[at, 0]] = _FAR
        root = _most_significant(arcs, parents, reached[:count], work[1], work[2])

    used = 0
    for at in range(2 * nodes):
        used += 2 * LANES * (sizes[at] // LANES + 1)
    entries = np.empty(used, np.int32)
    _write_blocks(pool, starts, sizes, entries)
    return starts, entries


@inner
def _write_blocks(pool: _Array, starts: _Array, sizes: _Array, entries: _Array) -> None:
    """Copy the lists, each filled up by at least one entry, and note where they start now."""
    used = 0
    for own in range(len(starts)):
        start, starts[own] = starts[own], used
        for first in range(0, sizes[own] + 1, LANES):
            for at in range(first, first + LANES):
                is_hub = at < sizes[own]
                entries[used] = pool[start + at, 0] if is_hub else _END + own % 2
                entries[used + LANES] = pool[start + at, 1] if is_hub else 0
                used += 1
            used += LANES


@inline
def _is_known(pool: _Array, start: int, size: int, via_hub: _Array, ticks: int) -> bool:
    """Return whether the hubs so far give a path that is as quick."""
    # The latest hubs are the nearest, and so the likeliest.
    for at in range(start + size - 1, start - 1, -1):
        if via_hub[pool[at, 0]] + pool[at, 1] <= ticks:
            return True
    return False


@inner
def _most_significant(
    arcs: _Array, parents: _Array, tree: _Array, below: _Array, heaviest: _Array
) -> int:
    """Follow a search tree's largest branches; return the node at which most of it turns off."""
    for node in tree:
        below[node], heaviest[node] = 1, -1
    for at in range(len(tree) - 1, 0, -1):
        node, parent = tree[at], parents[tree[at]]
        below[parent] += below[node]
        if heaviest[parent] < 0 or below[node] > below[heaviest[parent]]:
            heaviest[parent] = node
    best, most, node = -1, 0, heaviest[tree[0]]
    while node >= 0:
        onward = below[heaviest[node]] if heaviest[node] >= 0 else 0
        score = (arcs[2 * node + 2] - arcs[2 * node]) * (below[node] - onward)
        score *= min(below[node], len(tree) - onward)
        if score > most:
            best, most = node, score
        node = heaviest[node]
    return best


@inner
def _copy(source: _Array, start: int, target: _Array, to: int, count: int) -> None:
    for at in range(count):
        target[to + at, 0], target[to + at, 1] = source[start + at, 0], source[start + at, 1]


@inline
def _push(heap: _Array, key: int) -> None:
    """Add a key to a binary heap, whose size is its entry 0."""
    heap[0] += 1
    at = heap[0]
    while at > 1 and heap[at >> 1] > key:
        heap[at], at = heap[at >> 1], at >> 1
    heap[at] = key


@inline
def _pop(heap: _Array) -> int:
    least, last, at = heap[1], heap[heap[0]], 1
    heap[0] -= 1
    while 2 * at <= heap[0]:
        child = 2 * at + (2 * at < heap[0] and heap[2 * at + 1] < heap[2 * at])
        if heap[child] >= last:
            break
        heap[at], at = heap[child], child
    heap[at] = last
    return least
