"""The chance of being in time."""

import math

import numpy as np
import pytest
from scipy import stats

from ems_gym.scenarios._reach import chance_within

MEANS = np.array([0.5, 4.0, 9.0, 30.0])


@pytest.mark.parametrize("variation", [0.05, 0.3, 2.0])
def test_the_chance_is_that_of_a_lognormal_with_this_mean_and_variation(variation):
    squared = 1 + variation**2
    drives = stats.lognorm(math.sqrt(math.log(squared)), scale=MEANS / math.sqrt(squared))
    assert drives.mean() == pytest.approx(MEANS)
    assert drives.std() == pytest.approx(variation * MEANS)
    assert chance_within(MEANS, 8.0, variation) == pytest.approx(drives.cdf(8.0), abs=1e-12)


def test_fixed_drives_and_limits_that_have_passed():
    assert chance_within(MEANS, 9.0, 0).tolist() == [1, 1, 1, 0]
    assert chance_within(np.zeros(2), [-1.0, 1e-9], 0.3).tolist() == [0, 1]
