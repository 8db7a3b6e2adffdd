"""A backtest's long table, and the scores made from it."""

import math
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from gassird._checks import fraction, one_of, warn
from gassird._storage import Stored
from gassird._text import listed
from gassird.evaluation import scores
from gassird.exceptions import InferenceWarning
from gassird.inputs.timeline import label

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TABLES = ("table", "rates", "failures", "warnings")
_SETTINGS = ("models", "origins", "horizons", "weekly", "step")
_LOSSES = ("squared", "absolute", "wis", "crps")


class BacktestResults(Stored):
    """What `backtest` returns.

    A target is a series that was forecast. The methods score one target, by default the first that
    all models forecast. The series of a panel are pooled by default, and ``target="all"`` pools the
    targets of any backtest. The scores use only the cases in which every model has a forecast and
    the count is known.

    Attributes
    ----------
    table : DataFrame
        A row for each model, target, origin and horizon, with the date, the ``observed`` count,
        the point ``forecast`` and its ``error`` (observed - forecast); mean, plug_in, median,
        lower_50, upper_50, lower_95 and upper_95; wis, crps, pit_lower and pit_upper; and whether
        the fit ``converged``.
    rates : DataFrame
        The latest rates of each fit, as they would have been estimated in real time. The columns
        are model, origin, rate and value.
    failures : DataFrame
        The fits that failed: model, origin, error and message.
    warnings : DataFrame
        Every warning of every fit and forecast: model, origin, category and message. If some
        model was given a panel's series one by one, the last three tables have a target too.

    Examples
    --------
    >>> import gassird as gs
    >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
    >>> models["last"] = gs.evaluation.last_value
    >>> y = gs.datasets.simulated_counts()["y"]
    >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
    >>> scores.table["origin"].nunique(), len(scores.failures)
    (8, 0)
    """

    table: pd.DataFrame
    rates: pd.DataFrame
    failures: pd.DataFrame
    warnings: pd.DataFrame
    _models: list[str]
    _origins: pd.Index
    _horizons: list[int]
    _weekly: bool  # whether horizons are weeks while origins are days
    _step: int
    _pooled: bool  # whether the targets are the series of a panel

    def __init__(self) -> None:
        raise TypeError("BacktestResults come from gassird.backtest.")

    def _state(self) -> dict[str, Any]:
        tables = {key: getattr(self, key) for key in _TABLES}
        return tables | {key: getattr(self, f"_{key}") for key in (*_SETTINGS, "pooled")}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        self = cls.__new__(cls)
        vars(self).update({key: state[key] for key in _TABLES})
        vars(self).update({f"_{key}": state[key] for key in _SETTINGS})
        self._pooled = state.get("pooled", False)
        return self

    def __repr__(self) -> str:
        return (
            f"<BacktestResults of {', '.join(map(str, self._models))}: {len(self._origins):,} "
            f"origins from {label(self._origins[0])}, up to {self._horizons[-1]} "
            f"{'weeks' if self._weekly else 'steps'} ahead; {len(self.table):,} rows in .table, "
            f"{len(self.failures):,} in .failures>"
        )

    def _target(self, target: Any) -> str | None:
        """Return the target to score, or None for all."""
        counts = self.table.groupby("target", sort=False)["model"].nunique()
        if target is None:
            return None if self._pooled else counts.idxmax()
        if str(target) in counts.index:
            return str(target)
        if target != "all":
            names = listed([*map(repr, counts.index)])
            raise ValueError(f"target must be one of {names}, or 'all', not {target!r}.")
        return None

    def _common(self, target: str | None, *needed: str) -> pd.DataFrame:
        """The rows of one target, or of all, that the models share."""
        if not set(needed) <= set(self.table):
            raise ValueError("This score needs simulated paths. Backtest with repetitions above 0.")
        target = self._target(target)
        rows = self.table if target is None else self.table[self.table["target"] == target]
        models = rows["model"].nunique()
        rows = rows[rows["observed"].notna()]
        rows = rows[
            rows.groupby(["target", "origin", "horizon"])["model"].transform("size") == models
        ]
        if rows.empty:
            warn(
                "No origin has a known count and a forecast from every model, so the scores are "
                "NaN. Look at .failures, and leave out the models that fail.",
                InferenceWarning,
            )
        return rows

    def _losses(self, loss: str, target: str | None) -> tuple[pd.DataFrame, pd.Series]:
        if loss in ("wis", "crps"):
            rows = self._common(target, loss)
            return rows, rows[loss]
        rows = self._common(target)
        return rows, rows["error"] ** 2 if loss == "squared" else rows["error"].abs()

    def _means(self, rows: pd.DataFrame, values: pd.Series) -> pd.DataFrame:
        means = values.astype(float).groupby([rows["horizon"], rows["model"]]).mean().unstack()
        index = pd.Index(self._horizons, name="horizon")
        return means.reindex(index=index, columns=pd.Index(self._models, name="model"))

    def _model(self, name: Any, option: str) -> Any:
        if name not in self._models:
            raise ValueError(f"{option} must be one of the models {self._models}, not {name!r}.")
        return name

    def _relative(self, table: pd.DataFrame, relative_to: str | None) -> pd.DataFrame:
        if relative_to is None:
            return table
        return table.div(table[self._model(relative_to, "relative_to")], axis=0)

    def nobs(self, *, target: str | None = None) -> pd.Series:
        """Return the number of forecasts behind each horizon's scores, for a `target`.

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> scores.nobs().tolist()
        [8, 8]
        """
        cases = self._common(target).drop_duplicates(["target", "origin", "horizon"])
        counts = cases.groupby("horizon").size()
        return counts.reindex(self._horizons, fill_value=0).rename("nobs")

    def rmsfe(self, *, relative_to: str | None = None, target: str | None = None) -> pd.DataFrame:
        """Return the root mean squared error of the point forecasts.

        Parameters
        ----------
        relative_to : str, optional
            The name of a benchmark model. Each score is divided by the benchmark's, so a value
            below 1 means that the model is more accurate.
        target : str, optional
            The series to score.

        Returns
        -------
        DataFrame
            By horizon, with a column for each model. A model without any forecast has NaN.

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> scores.rmsfe(relative_to="last").round(1).to_dict("list")
        {'GAS': [1.1, 0.9], 'last': [1.0, 1.0]}
        """
        return self._relative(self._means(*self._losses("squared", target)) ** 0.5, relative_to)

    def mae(self, *, relative_to: str | None = None, target: str | None = None) -> pd.DataFrame:
        """Return the mean absolute error of the point forecasts. The options are as for `rmsfe`.

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> scores.mae().round(1).to_dict("list")
        {'GAS': [6.0, 6.7], 'last': [4.6, 7.6]}
        """
        return self._relative(self._means(*self._losses("absolute", target)), relative_to)

    def wis(self, *, relative_to: str | None = None, target: str | None = None) -> pd.DataFrame:
        """Return the mean weighted interval score of the 23 quantiles that forecast hubs use.

        Lower is better. The options and the table are as for `rmsfe`.

        References
        ----------
        Bracher, J., Ray, E. L., Gneiting, T. and Reich, N. G. (2021). "Evaluating epidemic
        forecasts in an interval format". PLOS Computational Biology 17(2), e1008618.

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> list(scores.wis(relative_to="last").columns)
        ['GAS', 'last']
        """
        return self._relative(self._means(*self._losses("wis", target)), relative_to)

    def crps(self, *, relative_to: str | None = None, target: str | None = None) -> pd.DataFrame:
        """Return the mean continuous ranked probability score of the forecast distributions.

        Lower is better. The options and the table are as for `rmsfe`.

        References
        ----------
        Gneiting, T. and Raftery, A. E. (2007). "Strictly proper scoring rules, prediction, and
        estimation". Journal of the American Statistical Association 102(477), 359-378.

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> list(scores.crps().index)  # the horizons
        [1, 2]
        """
        return self._relative(self._means(*self._losses("crps", target)), relative_to)

    def coverage(self, level: float = 0.95, *, target: str | None = None) -> pd.DataFrame:
        """Return the share of counts inside the central prediction intervals, ends included.

        Counts are whole numbers, so a 95% interval of small counts holds more than 95% of them even
        if the model is right. `pit` allows for that.

        Parameters
        ----------
        level : float, default 0.95
            The intervals' probability.
        target : str, optional
            The series to score.

        Returns
        -------
        DataFrame
            By horizon, with a column for each model.

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> scores.coverage(0.8).shape  # horizons by models
        (2, 2)
        """
        tail = (1 - fraction(level, "level")) / 2
        rows = self._common(target, "pit_lower")
        inside = (rows["pit_upper"] > tail - 1e-12) & (rows["pit_lower"] < 1 - tail - 1e-12)
        return self._means(rows, inside)

    def pit(
        self, *, bins: int = 10, horizon: int | None = None, target: str | None = None
    ) -> pd.DataFrame:
        """Return histograms of the probability integral transform, in the form made for counts.

        Parameters
        ----------
        bins : int, default 10
            The number of equal bins from 0 to 1.
        horizon : int, optional
            The default pools all horizons.
        target : str, optional
            The series to score.

        Returns
        -------
        DataFrame
            A row for each bin, labelled by its middle, and a column of shares for each model. The
            shares are equal for calibrated forecasts, and U-shaped for ones that are too narrow.

        References
        ----------
        Czado, C., Gneiting, T. and Held, L. (2009). "Predictive model assessment for count data".
        Biometrics 65(4), 1254-1261.

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> scores.pit(bins=5).sum().round(6).tolist()
        [1.0, 1.0]
        """
        rows = self._common(target, "pit_lower")
        if horizon is not None:
            if horizon not in self._horizons:
                raise ValueError(f"horizon must be one of {self._horizons}, not {horizon!r}.")
            rows = rows[rows["horizon"] == horizon]
        own = (rows[rows["model"] == name] for name in self._models)
        shares = [scores.pit_histogram(r["pit_lower"], r["pit_upper"], bins=bins) for r in own]
        index = pd.Index((np.arange(bins) + 0.5) / bins, name="pit")
        return pd.DataFrame(np.transpose(shares), index, pd.Index(self._models, name="model"))

    def diebold_mariano(
        self, benchmark: str, *, loss: str = "squared", target: str | None = None
    ) -> pd.DataFrame:
        """Test whether each model is as accurate as a benchmark, at each horizon.

        The tests allow for the overlap of forecasts from nearby origins. Pooled series move
        together, so their losses are averaged at each origin first. See
        `gassird.evaluation.diebold_mariano`.

        Parameters
        ----------
        benchmark : str
            The model to compare the others with.
        loss : {"squared", "absolute", "wis", "crps"}, default "squared"
            The loss of one forecast.
        target : str, optional
            The series to score.

        Returns
        -------
        DataFrame
            By model and horizon: statistic, pvalue (two-sided), mean_difference and nobs. A
            negative statistic means that the model beats the benchmark.

        References
        ----------
        Diebold, F. X. and Mariano, R. S. (1995). "Comparing predictive accuracy". Journal of
        Business and Economic Statistics 13(3), 253-263.

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> list(scores.diebold_mariano("last").columns)
        ['statistic', 'pvalue', 'mean_difference', 'nobs']
        """
        self._model(benchmark, "benchmark")
        rows, losses = self._losses(one_of(loss, "loss", _LOSSES), target)
        places = self._origins.get_indexer(rows["origin"])

        def series(name: str, horizon: int) -> Any:
            chosen = ((rows["model"] == name) & (rows["horizon"] == horizon)).to_numpy()
            values = np.full(len(self._origins), np.nan)
            means = losses[chosen].groupby(places[chosen]).mean()
            values[means.index] = means
            return values

        others = [name for name in self._models if name != benchmark]
        index = pd.MultiIndex.from_product([others, self._horizons], names=["model", "horizon"])
        tests = [
            scores.diebold_mariano(
                series(name, h),
                series(benchmark, h),
                horizon=math.ceil(h * (7 if self._weekly else 1) / self._step),
            )
            for name, h in index
        ]
        return pd.DataFrame(tests, index, list(scores.DieboldMariano._fields))

    def plot(
        self,
        score: str = "rmsfe",
        *,
        relative_to: str | None = None,
        target: str | None = None,
        ax: "Axes | None" = None,
        fig: "Figure | None" = None,
        figsize: tuple[float, float] | None = None,
    ) -> "Figure":
        """Draw a score against the horizon, with a line for each model.

        Parameters
        ----------
        score : {"rmsfe", "mae", "wis", "crps", "coverage"}, default "rmsfe"
            The coverage is that of the 95% intervals.
        relative_to, target
            As for `rmsfe`.
        ax : matplotlib Axes, optional
            Where to draw.
        fig : matplotlib Figure, optional
            Where to add the panel.
        figsize : tuple, optional
            The size of a new figure, in inches.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import gassird as gs
        >>> models = {"GAS": lambda y: gs.GAS(y, family="negbin")}
        >>> models["last"] = gs.evaluation.last_value
        >>> y = gs.datasets.simulated_counts()["y"]
        >>> scores = gs.backtest(models, y, horizons=2, start=-25, step=3, repetitions=200)
        >>> figure = scores.plot("wis", relative_to="last")
        """
        from gassird import plots

        one_of(score, "score", ("rmsfe", "mae", "wis", "crps", "coverage"))
        table = self._relative(getattr(self, score)(target=target), relative_to)
        ylabel = "Coverage of 95% intervals" if score == "coverage" else score.upper()
        return plots.scores(
            table,
            ylabel=ylabel if relative_to is None else f"{ylabel} relative to {relative_to}",
            title=(self._target(target) or "All series") + ", weekly totals" * self._weekly,
            relative=relative_to is not None,
            ax=ax,
            fig=fig,
            figsize=figsize,
        )
