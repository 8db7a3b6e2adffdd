import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import gassird as gs
from gassird._core.batch import Batch

PAIRS = [
    (family, scaling)
    for family in ("poisson", "negbin", "zip", "zinb")
    for scaling in ("fisher", "sqrt-fisher", "unit", "log-ratio")
    if not (family.startswith("zi") and scaling == "log-ratio")
]
FORMS = [
    {},
    {"order": (0, 0)},
    {"order": (2, [1, 4]), "exog_in": "recursion"},
    {"order": ([3], 1), "initialization": "estimated"},
    {"order": (0, [2]), "initialization": 1.5, "exog_in": "recursion"},
]


def case(family, scaling, form):
    rng = np.random.default_rng(1)
    y = oracle.series(60, const=0.3, dispersion=0.2, inflation=0.15)
    y[[0, 17, 18]] = np.nan
    x, offset = rng.normal(size=(60, 2)), 0.1 * rng.normal(size=60)
    model = gs.GAS(y, x, family=family, scaling=scaling, offset=offset, **form)
    values = {
        "const": 0.6,
        "init": 1.2,
        "x1": 0.1,
        "x2": -0.05,
        "dispersion": 0.3,
        "inflation": 0.2,
    }
    params = {n: values.get(n, 0.3 if "ar" in n else 0.06) for n in model.param_names}
    effect = x @ [0.1, -0.05]
    inside = form.get("exog_in") == "recursion"
    init = form.get("initialization")
    _, mu, terms = oracle.recursion(
        y,
        params,
        scaling=scaling,
        offset=offset + effect * (not inside),
        inside=effect * inside,
        init=init if isinstance(init, float) else None,
    )
    return model, np.array(list(params.values())), mu * (1 - params.get("inflation", 0)), terms


@pytest.mark.parametrize("form", FORMS, ids=str)
@pytest.mark.parametrize(("family", "scaling"), PAIRS)
def test_filter_and_derivatives_match_plain_numpy(family, scaling, form):
    model, params, mean, terms = case(family, scaling, form)
    assert_allclose(model.loglikeobs(params), terms, rtol=1e-10, atol=1e-11)
    assert_allclose(model.loglike(params), terms.sum(), rtol=1e-11)
    results = model.filter(params)
    assert_allclose(results.fittedvalues, mean, rtol=1e-11)
    by_date = oracle.differences(model.loglikeobs, params)
    assert_allclose(model.score_obs(params), by_date, rtol=1e-5, atol=1e-6)
    assert_allclose(model.score(params), by_date.sum(axis=0), rtol=1e-5, atol=1e-5)
    assert_allclose(model.hessian(params), oracle.differences(model.score, params), 1e-5, 1e-4)
    # Simulation has a loop of its own, which must go on from where the filter stands.
    assert_allclose(results.predict(40, 40, dynamic=True, repetitions=2), mean[40], rtol=1e-11)


@pytest.mark.parametrize(
    "form", [FORMS[0], FORMS[1], {"initialization": "estimated", "exog_in": "recursion"}], ids=str
)
@pytest.mark.parametrize(("family", "scaling"), PAIRS[:8])
def test_vector_lanes_agree_with_the_scalar_filter(family, scaling, form, monkeypatch):
    model, params, _, _ = case(family, scaling, form)
    equation = model._equations[0]
    thetas = equation.thetas(params * np.random.default_rng(0).uniform(0.5, 1.5, (21, len(params))))
    thetas[3, 0], thetas[4, -2] = 1e4, 0
    expected = [equation.kernel.loglike(theta) for theta in thetas]
    assert expected[3] == -np.inf
    assert_allclose(Batch(equation.kernel).loglike(thetas), expected, rtol=1e-12)
    monkeypatch.setenv("GASSIRD_NO_SIMD", "1")
    assert Batch(equation.kernel).width == 1
    assert_allclose(Batch(equation.kernel).loglike(thetas), expected, rtol=1e-12)


@pytest.mark.parametrize("initialization", ["unconditional", "estimated"])
@pytest.mark.parametrize(("family", "scaling"), PAIRS[:8])
def test_the_first_order_shortcut_agrees_with_the_general_pass(family, scaling, initialization):
    y = np.where(np.arange(60) % 17 == 0, np.nan, oracle.series(60))
    model = gs.GAS(y, family=family, scaling=scaling, initialization=initialization)
    chart = model._spaces({})[0].chart()
    theta = model._thetas(np.array([0.5, 0.7, 0.02, 1.5, 0.2])[: model.k_params])[0]
    short, general = chart.derivatives(theta), chart.derivatives(theta, by_date=True)
    assert_allclose(chart.kernel.loglike(theta), chart.kernel.filter(theta)[3].sum(), rtol=1e-12)
    assert_allclose(Batch(chart.kernel).loglike(theta[None]), chart.kernel.loglike(theta), 1e-12)
    for key in ("gradient", "hessian", "metric"):
        assert_allclose(short[key], general[key], rtol=1e-10)


@given(st.sampled_from(PAIRS), st.lists(st.floats() | st.floats(-3, 3), min_size=5, max_size=5))
def test_no_parameter_gives_nan(pair, values):
    model = gs.GAS(oracle.series(40, const=0.1), family=pair[0], scaling=pair[1])
    params = values[: model.k_params]
    assert model.loglike(params) < 1e-6
    assert not np.isnan(model.loglikeobs(params)).any()
    assert np.isfinite(model.score(params)).all()


def test_overflow_is_minus_infinity():
    model = gs.GAS(oracle.series())
    assert model.loglike([900, 0.5, 0.1]) == model.loglike([0.5, 0.99, 400]) == -np.inf
    assert model.filter([900, 0.5, 0.1]).llf == -np.inf
    with pytest.raises(ValueError, match="overflows"):
        model.filter([900, 0.5, 0.1]).forecast(2)


@pytest.mark.parametrize("dispersion", [0, 1e-12, 1e-7, 1e-3, 0.1, 0.11, 5, 1e3])
@pytest.mark.parametrize("mean", [0.3, 20, 1e5])
def test_negative_binomial_is_exact_down_to_no_dispersion(mean, dispersion):
    y = np.random.default_rng(0).poisson(mean, 30).astype(float)
    model = gs.GAS(y, family="negbin", order=(0, 0))
    # The product form of the density loses no digits as the dispersion vanishes.
    rising = [np.log1p(dispersion * np.arange(count)).sum() for count in y]
    rest = mean - (y + 1 / dispersion) * np.log1p(dispersion * mean) if dispersion else 0
    expected = stats.poisson.logpmf(y, mean) + rising + rest
    assert_allclose(model.loglikeobs([np.log(mean), dispersion]), expected, rtol=1e-7, atol=1e-8)
    equation = model._equations[0]
    lanes = Batch(equation.kernel).loglike(equation.thetas(np.array([[np.log(mean), dispersion]])))
    assert_allclose(lanes, expected.sum(), rtol=1e-8)


def test_lyapunov_exponent_is_the_mean_log_slope():
    y, params = oracle.series(), {"const": 0.5, "ar.L1": 0.8, "score.L1": 0.3}
    mu = oracle.recursion(y, params)[1]
    equation = gs.GAS(y)._equations[0]
    found = equation.kernel.lyapunov(equation.thetas(np.array(list(params.values()))))
    assert_allclose(found, np.log(np.abs(0.8 - 0.3 * y / mu)).mean())
