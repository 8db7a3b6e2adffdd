"""The core's functions of a value for each path, against NumPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gassird._core.simulation import vectors


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
def test_normal_draws_are_numpys_and_leave_the_same_state(bits):
    ours, theirs = (np.random.Generator(bits(3)) for _ in range(2))
    for size in (0, 1, 200_000):
        assert_array_equal(vectors.normal(ours, size), theirs.standard_normal(size))
        assert ours.integers(100, dtype=np.int32) == theirs.integers(100, dtype=np.int32)


def test_exp_and_log_are_numpys_up_to_rounding():
    x = np.r_[np.linspace(-720, 720, 1001), np.nan, np.inf, -np.inf, 0, 1e-310]
    with np.errstate(all="ignore"):
        assert_allclose(vectors.exp(x), np.exp(x), rtol=1e-14)
        assert_allclose(vectors.log(x), np.log(x), rtol=1e-14)
