import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gassird as gs


def outbreak(counts, cumulative):
    series = pd.Series(counts, pd.date_range("2021-01-01", periods=len(counts)), dtype=float)
    return gs.Outbreak(series.cumsum() if cumulative else series, cumulative=cumulative)


@pytest.mark.parametrize("cumulative", [True, False])
@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([90, 100, 0, 0, 300, 80], [100, 100, 100, 100, 80]),
        ([90, 100, *[0] * 6, 700, *[0] * 6, 1400], [100] * 8 + [200] * 7),
        ([90, 100, 110, 0, 0], [100, 110, np.nan, np.nan]),
        ([1, 2, 0, 0, 3, 0], [2, 0, 0, 3, 0]),
        ([0, 0, 0, 500, 600], [0, 0, 500, 600]),
    ],
)
def test_backlogs_are_shared_with_the_zeros_before_them(counts, expected, cumulative):
    data = outbreak(counts, cumulative)
    spread = data.spread_backlogs()
    assert_allclose(spread.counts["confirmed"][-len(expected) :], expected)
    assert any("were spread" in note for note in spread.notes) == (counts[1:] != expected)
    assert data.counts["confirmed"].tolist()[-4:] == counts[-4:]


def test_a_gap_in_totals_is_spread_but_a_missing_count_stays_missing():
    counts = [90, 100, np.nan, 200, 80]
    assert_allclose(
        outbreak(counts, True).spread_backlogs().counts["confirmed"], [100, 100, 100, 80]
    )
    assert_allclose(outbreak(counts, False).spread_backlogs().counts["confirmed"], counts)
    with pytest.raises(ValueError, match="smoothed"):
        outbreak(counts, True).smooth(2).spread_backlogs()


@given(st.lists(st.sampled_from([0, 0, 5, 400]), min_size=2, max_size=30))
def test_spreading_loses_no_case(counts):
    assert_allclose(outbreak(counts, False).spread_backlogs().counts.sum(), sum(counts))
