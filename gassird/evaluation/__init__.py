"""Backtests, baselines, scoring rules, and fits of many regions."""

from gassird.evaluation.backtesting import backtest
from gassird.evaluation.baselines import (
    PAPER_BASELINES,
    expanding_sird,
    last_value,
    rolling_sird,
    seasonal_last_value,
)
from gassird.evaluation.regions import FitManyResults, fit_many
from gassird.evaluation.results import BacktestResults
from gassird.evaluation.scores import coverage, crps, diebold_mariano, pit, pit_histogram, wis

__all__ = [
    "PAPER_BASELINES",
    "BacktestResults",
    "FitManyResults",
    "backtest",
    "coverage",
    "crps",
    "diebold_mariano",
    "expanding_sird",
    "fit_many",
    "last_value",
    "pit",
    "pit_histogram",
    "rolling_sird",
    "seasonal_last_value",
    "wis",
]
