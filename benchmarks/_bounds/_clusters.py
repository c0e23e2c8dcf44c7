"""Grouping of alike periods or sites. It decides how tight a bound is, never whether it holds."""

import numpy as np
from numpy.typing import NDArray

_SAME = 1e-24
_LANDMARKS = 32


def landmarks(locations: int) -> NDArray[np.int64]:
    """Return a few locations, whose driving times tell where a site is."""
    return np.random.default_rng(0).permutation(locations)[:_LANDMARKS]


def cluster(points: NDArray[np.float64], limit: int) -> list[NDArray[np.int64]]:
    """Split the rows of ``points`` into at most ``limit`` compact groups; equal rows share one.

    Each new group forms around the row farthest from those before.
    """
    labels = np.zeros(len(points), dtype=np.int64)
    distances = np.full(len(points), np.inf)
    for label in range(limit):
        centre = distances.argmax()
        if distances[centre] <= _SAME:
            break
        offsets = points - points[centre]
        squares = np.einsum("ij,ij->i", offsets, offsets)
        labels[squares < distances] = label
        np.minimum(distances, squares, out=distances)
    return [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
