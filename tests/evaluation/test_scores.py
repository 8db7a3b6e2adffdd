import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gassird.evaluation import coverage, crps, diebold_mariano, pit, pit_histogram, wis
from gassird.exceptions import InferenceWarning
from gassird.forecasting.results import HUB_LEVELS

counts = st.integers(0, 10**9)


def test_wis_by_hand():
    # The 50% interval is 2 to 6, so its score at 10 is 4 + 4 * 4. The median is 7 off.
    assert wis(10, [2, 3, 6], [0.25, 0.5, 0.75]) == pytest.approx((7 / 2 + 20 / 4) / 1.5)
    assert wis([1, 7], [[4], [4]], [0.5]).tolist() == [3, 3]


def test_against_scoringrules():
    rules = pytest.importorskip("scoringrules")
    rng = np.random.default_rng(0)
    y, paths = rng.poisson(20, 30) * 1.0, rng.negative_binomial(5, 0.2, (30, 400)) * 1.0
    assert crps(y, paths) == pytest.approx(rules.crps_ensemble(y, paths, estimator="nrg"))
    levels = np.array(HUB_LEVELS)
    q = np.quantile(paths, levels, axis=1).T
    parts = [
        a * rules.interval_score(y, q[:, i], q[:, -1 - i], 2 * a) for i, a in enumerate(levels[:11])
    ]
    assert wis(y, q, levels) == pytest.approx((abs(y - q[:, 11]) / 2 + sum(parts)) / 11.5)
    assert wis(y, q, levels) == pytest.approx(rules.crps_quantile(y, q, levels))


@given(counts, st.lists(counts, min_size=1, max_size=30))
def test_crps_is_its_definition(y, paths):
    x = np.array(paths, dtype=float)
    expected = np.abs(x - y).mean() - np.abs(x[:, None] - x).mean() / 2
    assert crps(y, paths) == pytest.approx(expected, abs=1e-5)


def test_missing_outcomes():
    assert np.isnan([crps(np.nan, [1, 2]), wis(np.nan, [1], [0.5]), *pit(np.nan, [1, 2])]).all()
    assert coverage([1, 3, 4, np.nan], 1, 3) == pytest.approx(2 / 3)
    assert np.isnan(pit_histogram([np.nan], [np.nan])).all()


def test_pit_by_hand():
    assert pit(1, [0, 1, 1, 5]) == (0.25, 0.75)
    assert pit_histogram([0.25], [0.75], bins=4).tolist() == [0, 0.5, 0.5, 0]
    assert pit_histogram([0, 1], [0, 1], bins=3).tolist() == [0.5, 0, 0.5]


def test_pit_is_flat_for_small_counts_only_if_the_forecast_is_right():
    rng = np.random.default_rng(0)
    paths = rng.poisson(0.8, 2000)
    assert pit_histogram(*pit(rng.poisson(0.8, 4000), paths)) == pytest.approx(0.1, abs=0.015)
    wide = pit_histogram(*pit(rng.negative_binomial(0.5, 0.5 / 1.3, 4000), paths))
    assert min(wide[0], wide[-1]) > 1.5 * wide[6]


def test_diebold_mariano_at_one_step_is_the_paired_t_test():
    a, b = np.random.default_rng(0).exponential(size=(2, 25))
    assert diebold_mariano(a, b)[:2] == pytest.approx(tuple(stats.ttest_rel(a, b)))


def test_diebold_mariano_by_hand():
    # Deviations -2, -1, 0, 1, 2: their squares sum to 10, and their first products to 4.
    found = diebold_mariano([1, 2, 3, 4, 5], np.zeros(5), horizon=2)
    assert found.statistic == pytest.approx(3 / np.sqrt(18 / 25) * np.sqrt(2.4 / 5))
    assert found.pvalue == pytest.approx(2 * stats.t.sf(found.statistic, 4))
    # Here the products are -5 against squares of 6, so Bartlett's weight of a half is needed.
    found = diebold_mariano([2, 0] * 3, np.zeros(6), horizon=2)
    assert found.statistic == pytest.approx(1 / np.sqrt(1 / 36) * np.sqrt((3 + 1 / 3) / 6))


def test_diebold_mariano_keeps_its_size_only_if_told_the_horizon():
    noise = np.random.default_rng(0).normal(size=(500, 156))
    gaps = np.lib.stride_tricks.sliding_window_view(noise, 7, axis=1).sum(axis=-1)
    rejected = {
        h: np.mean([diebold_mariano(row, 0 * row, horizon=h).pvalue < 0.05 for row in gaps])
        for h in (1, 7)
    }
    assert 0.03 < rejected[7] < 0.09
    assert rejected[1] > 0.35


def test_diebold_mariano_edges():
    assert diebold_mariano([1, 2, np.nan, 3], [1, 2, 5, 3]) == (0, 1, 0, 3)
    with pytest.warns(InferenceWarning, match="more origins"):
        assert np.isnan(diebold_mariano([1, 2, 4], [0, 0, 0], horizon=2).pvalue)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: crps([1, 2], np.ones((3, 5))), "shape of observed"),
        (lambda: wis(1, [1, 2], [0.5]), "each of the 2"),
        (lambda: wis(1, [1, 2], [0.1, 0.5]), "pairs"),
        (lambda: coverage(1, 3, 2), "lower exceeds upper"),
        (lambda: pit_histogram([0.5], [0.2]), "in that order"),
        (lambda: diebold_mariano([1], [1, 2]), "one length"),
        (lambda: diebold_mariano([np.inf], [1]), "infinite"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
