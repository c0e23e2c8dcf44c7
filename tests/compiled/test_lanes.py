"""Lanes give what NumPy gives, at every length, and touch nothing past an array's end."""

import numpy as np
import pytest

from ems_gym._compiled.jit import entry
from ems_gym._compiled.lanes import (
    LANES,
    bits_of,
    choose,
    convert,
    load,
    members,
    pick,
    positions,
    store,
)
from ems_gym._kernel.choosing import first_least, lower

LENGTHS = 1, LANES - 1, LANES, LANES + 1, 3 * LANES + 5


@entry
def least_picked(table, indices):
    lowest, places = load(table[:0], 0, np.inf), positions(0)
    for start in range(0, len(indices), LANES):
        own = load(indices, start, -1)
        values = choose(own >= 0, pick(table, choose(own >= 0, own, 0)), np.inf)
        lowest, places = lower(lowest, places, values, start)
    return first_least(lowest, places, len(indices))


@entry
def write_all(counts, shares, flags, odd):
    found = 0
    for start in range(0, len(counts), LANES):
        own = load(counts, start, 0)
        singles = convert(own, np.float32)
        store(shares, start, singles / (singles + 2))
        store(flags, start, own > 3)
        for place in members(bits_of((own & 1) == 1), start):
            odd[found], found = place, found + 1
    return found


@pytest.mark.parametrize("length", LENGTHS)
def test_the_first_of_the_least_is_numpys(length):
    random = np.random.default_rng(length)
    for _ in range(50):
        table = random.integers(-3, 4, 9).astype(float)
        indices = random.integers(-1, 9, length).astype(np.int32)
        values = np.where(indices < 0, np.inf, table[indices])
        assert least_picked(table, indices) == (values.argmin(), values.min())


@pytest.mark.parametrize("length", LENGTHS)
def test_stores_end_with_their_array(length):
    counts = np.random.default_rng(length).integers(0, 8, length + LANES).astype(np.int32)
    shares, flags = np.full(len(counts), -1, np.float32), np.ones(len(counts), bool)
    odd, counts = np.zeros(len(counts), int), counts[:length]
    found = write_all(counts, shares[:length], flags[:length], odd)
    singles = counts.astype(np.float32)
    assert shares.tolist() == [*(singles / (singles + 2)), *[-1] * LANES]
    assert flags.tolist() == [*(counts > 3), *[True] * LANES]
    assert odd[:found].tolist() == np.flatnonzero(counts % 2).tolist()
