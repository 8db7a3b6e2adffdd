import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gassird as gs

pytest.importorskip("sktime", reason='The forecaster needs pip install "gassird[sktime]".')
from sktime.utils.estimator_checks import check_estimator

from gassird.sktime import AutoGASForecaster

pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")
MONTHS = pd.period_range("2022-01", periods=33, freq="M", name="month")
SALE = pd.DataFrame(np.random.default_rng(0).random((33, 3)) < 0.3, MONTHS, ["z", "a", "m"])
SALE.iloc[30:] = np.eye(3, dtype=bool)
MEANS = [40, 100, 400] * (1 + 2 * SALE)
WIDE = pd.DataFrame(np.random.default_rng(1).poisson(MEANS), MONTHS, SALE.columns)


def stacked(wide, name):
    return wide.rename_axis(columns="shop").unstack().astype(float).to_frame(name)


def test_some_of_sktimes_own_checks():
    """All of them take minutes, and are run by tests/benchmarks/check_sktime.py."""
    checks = ["test_constructor", "test_clone", "test_valid_estimator_class_tags"]
    checks += ["test_fit_predict", "test_hierarchical_with_exogenous", "test_cutoff"]
    checks += ["test_unequal_length_hierarchical_fit_predict"]
    assert len(check_estimator(AutoGASForecaster(repetitions=20), True, checks, verbose=False)) > 3


def test_one_series_is_forecast_as_by_autogas():
    y = WIDE["a"]
    forecaster = AutoGASForecaster().fit(y[:30], fh=[1, 3])
    fit = gs.AutoGAS(y[:30], horizon=3).fit()
    expected = fit.get_forecast(3)
    assert_allclose(forecaster.predict(), expected.predicted_mean.iloc[[0, 2]])
    assert_allclose(forecaster.predict_interval(coverage=0.8), expected.conf_int(0.2).iloc[[0, 2]])
    assert_allclose(forecaster.predict_var()["a"], expected.var_pred_mean.iloc[[0, 2]])
    later = pickle.loads(pickle.dumps(forecaster)).update(y[28:], update_params=False).predict()
    assert_allclose(later, fit.append(y[30:]).forecast(3).iloc[[0, 2]])
    assert later.index[0] == MONTHS[-1] + 1


def test_each_series_of_a_panel_gets_its_own_regressors():
    y = stacked(WIDE[:30], "sold").assign(twice=lambda table: 2 * table["sold"])
    forecaster = AutoGASForecaster().fit(y, stacked(SALE[:30], "sale"), fh=[1, 2, 3])
    future, expected = stacked(SALE[30:], "sale"), stacked(MEANS[30:], "sold")
    found = forecaster.predict_quantiles(X=future, alpha=[0.05, 0.5]).loc[expected.index]
    assert_allclose(found["sold", 0.5], expected["sold"], rtol=0.15)
    assert_allclose(found["twice", 0.5], 2 * expected["sold"], rtol=0.15)
    assert (found["sold", 0.05] < found["sold", 0.5]).all()


def test_an_exposure_is_a_column_of_x():
    size = (1.0 + 2 * SALE[["a"]]).set_axis(["size"], axis=1)
    forecaster = AutoGASForecaster(exposure="size").fit(WIDE["a"][:30], size[:30])
    assert_allclose(forecaster.predict([1, 2, 3], size[30:]), MEANS["a"][30:], rtol=0.1)
    with pytest.raises(ValueError, match="not a column of X"):
        forecaster.predict([1, 2, 3])


@pytest.mark.parametrize("freq", ["MS", "W-SAT", "D"])
def test_a_panel_whose_dates_carry_no_frequency(freq):
    dates = pd.date_range("2022-01-01", periods=33, freq=freq)
    y = stacked(WIDE[:30].set_axis(pd.DatetimeIndex(list(dates[:30]))), "sold")
    forecaster = AutoGASForecaster().fit(y, fh=[1, 3])
    expected = gs.AutoGAS(WIDE[:30].set_axis(dates[:30]), horizon=3).fit().forecast(3)
    found = forecaster.predict()["sold"].unstack(0)[WIDE.columns]
    assert list(found.index) == [dates[30], dates[32]]
    assert_allclose(found, expected.iloc[[0, 2]])


def test_missing_future_regressors_are_asked_for_by_sktimes_name():
    forecaster = AutoGASForecaster().fit(WIDE["a"][:30], SALE[["a"]][:30].astype(float), fh=[1])
    with pytest.raises(ValueError, match="Give X for the future"):
        forecaster.predict()
