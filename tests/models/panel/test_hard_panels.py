"""PanelGAS on huge counts, and on counts that leave a parameter at the edge of its range."""

import warnings
from dataclasses import replace

import numpy as np
import panels
import pytest

import gassird as gs
from gassird.exceptions import InferenceWarning
from gassird.models.panel.estimates import Part


def quiet_fit(y, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = gs.PanelGAS(y, **options).fit()
        assert (results.bse > 0).all()
    return results


@pytest.mark.parametrize(
    ("seed", "dates", "count", "mean", "family"),
    [(4, 60, 8, 3e6, "negbin"), (2, 120, 20, 1e3, "negbin"), (2, 120, 20, 1e3, "negbin1")],
)
def test_a_dispersion_near_zero_converges_and_keeps_poisson_noise(seed, dates, count, mean, family):
    y = panels.poisson(seed, dates, count, mean)
    results = quiet_fit(y, family=family, update="conjugate")
    paths = results.get_forecast(1, repetitions=500).paths.iloc[0].unstack(0)
    assert (paths.var() / y.mean()).between(0.7, 1.6).all()


def test_a_score_near_zero_converges():
    y = panels.poisson(0, dates=24, count=4)[:20]
    y.iloc[5, 0] = np.nan
    assert quiet_fit(y).params["score.L1"] < 0.1


@pytest.mark.parametrize("family", ["poisson", "negbin", "negbin1"])
@pytest.mark.parametrize("mean", [5e9, 1e13])
def test_huge_counts_have_the_errors_of_smaller_ones_with_the_same_surprises(family, mean):
    rng = np.random.default_rng(0)
    sizes, surprises = np.exp(rng.normal(0, 0.5, 8)), rng.normal(size=(60, 8))
    small, huge = (
        quiet_fit(panels.wide(np.round(m * sizes + np.sqrt(m * sizes) * surprises)), family=family)
        for m in (1e5, mean)
    )
    names = ["ar.L1", "score.L1"]
    assert (abs(huge.params - small.params) < 0.5 * small.bse)[names].all()
    np.testing.assert_allclose(huge.bse[names], small.bse[names], rtol=0.5)


@pytest.mark.parametrize(
    "options", [{"initialization": "estimated"}, {"trend": "damped", "common": True, "seasonal": 3}]
)
def test_moving_large_levels_into_the_offset_changes_no_derivative(options, monkeypatch):
    fitted = gs.PanelGAS(panels.poisson(1, count=4), family="negbin", **options).fit()._fitted
    form, estimates, *_ = fitted.members[0]
    part, points = Part(form, fitted.sample, fitted.offset), estimates.points(form)
    plain = part.derivatives(points)
    monkeypatch.setattr("gassird.models.panel.estimates._EXACT", 0)
    for ours, theirs in zip(part.derivatives(points), plain, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-7)


def test_errors_that_cannot_be_computed_are_nan_and_say_why():
    results = gs.PanelGAS(panels.poisson(1)).fit()
    member = results._fitted.members[0]
    spoilt = replace(member.estimates, information=member.estimates.information - 1e9 * np.eye(3))
    results = type(results)(replace(results._fitted, members=(member._replace(estimates=spoilt),)))
    with pytest.warns(InferenceWarning, match="cannot be computed"):
        assert results.bse.isna().all()
    assert "cannot be computed" in str(results.summary())
    assert "(fixed)" not in str(results.summary())


def test_errors_of_a_family_that_is_too_narrow_come_with_a_warning():
    results = gs.PanelGAS(panels.conjugate(0, dispersion=0.5)[0], update="conjugate").fit()
    with pytest.warns(InferenceWarning, match="Use family='negbin'"):
        results.conf_int()
    assert "too narrow" in results.notes[0]
