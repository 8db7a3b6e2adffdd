"""Score-driven (GAS) models of count time series and epidemics, for statsmodels."""

from importlib import import_module as _import_module

__version__ = "0.1.0"

# Names load on first use, so that the command line starts at once.
_HOMES = {
    "GAS": "models.gas",
    "SIRD": "models.sird",
    "TVPSIRD": "models.tvpsird",
    "RobustSIRD": "models.robust",
    "select_order": "models.selection",
    "Outbreak": "data.outbreak",
    "read_outbreak": "data.read",
    "ForecastResults": "forecasting.results",
    "backtest": "evaluation.backtesting",
    "fit_many": "evaluation.regions",
}
_SUBMODULES = ("bayes", "datasets", "evaluation", "exceptions")


def __getattr__(name: str) -> object:
    if name in _SUBMODULES:
        return _import_module(f"{__name__}.{name}")
    if name in _HOMES:
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
