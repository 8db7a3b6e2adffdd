"""The results of PanelGAS and AutoGAS take their arguments, and name things, as GAS's do."""

import inspect

import numpy as np
import pandas as pd
import panels
import pytest

import gassird as gs
from gassird.exceptions import ConvergenceWarning, DataError

Y = panels.poisson(0, dates=24, count=4)
Y.iloc[5, 0] = np.nan
MODELS = {
    "PanelGAS": (gs.PanelGAS, Y),
    "AutoGAS": (gs.AutoGAS, Y["s0"]),
    "AutoGAS on a panel": (gs.AutoGAS, Y),
}


@pytest.fixture(scope="module", params=MODELS)
def case(request):
    model, y = MODELS[request.param]
    return model, y, model(y[:20]).fit()


def arguments(method):
    every = inspect.signature(method).parameters.values()
    by_position = [(p.name, p.default) for p in every if p.kind is p.POSITIONAL_OR_KEYWORD]
    return by_position, {p.name for p in every if p.kind is p.KEYWORD_ONLY}


def test_methods_take_the_arguments_of_gas_in_the_same_places(case):
    ours, theirs = case[2], gs.GAS(Y["s0"], order=(0, 0)).fit()
    shared = [name for name in dir(ours) if name[0] != "_" and name in dir(theirs)]
    methods = [name for name in shared if inspect.ismethod(getattr(ours, name))]
    assert {"append", "forecast", "get_forecast", "summary"} <= {*methods}
    for name in methods:
        (first, options), (usual, known) = (arguments(getattr(r, name)) for r in (ours, theirs))
        assert first == usual[: len(first)], name
        assert options <= known, name


def test_nobs_counts_dates_and_a_summary_takes_a_title(case):
    _, y, results = case
    assert (results.nobs, results.nobs_effective) == (20, np.sum(y[:20].count()))
    assert "Sales" in str(results.summary(title="Sales"))
    assert results.notes[0][:30] in str(results.summary())


def test_a_refit_is_a_new_fit_and_alone_takes_options(case):
    model, y, results = case
    refitted = results.append(y[20:], None, True, {"n_jobs": 1})
    assert refitted.fittedvalues.equals(model(y).fit().fittedvalues)
    with pytest.raises(ValueError, match="needs refit=True"):
        results.append(endog=y[20:], fit_kwargs={"n_jobs": 1})
    with pytest.raises(TypeError, match="njobs"):
        results.append(y[20:], refit=True, fit_kwargs={"njobs": 1})


@pytest.mark.parametrize("model", [gs.PanelGAS, gs.AutoGAS])
def test_apply_with_a_refit_takes_any_dates(model):
    results, other = model(Y[:12]).fit(), Y.iloc[6:, 1:]
    found = results.apply(endog=other, refit=True)
    pd.testing.assert_frame_equal(found.fittedvalues, model(other).fit().fittedvalues)
    with pytest.raises(DataError, match="exposure"):
        results.apply(other, refit=True, exposure=2.0)


def test_fit_kwargs_reach_the_search():
    with pytest.warns(ConvergenceWarning):
        found = gs.PanelGAS(Y).fit().apply(Y, refit=True, fit_kwargs={"maxiter": 1})
    assert found.mle_retvals == {"converged": False, "iterations": 1}
