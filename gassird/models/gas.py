"""The score-driven model of one count series."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
import pandas as pd

from gassird._checks import one_of
from gassird._types import Array
from gassird.estimation.equation import Equation
from gassird.exceptions import DataError
from gassird.families.response import Response
from gassird.forecasting.simulation import Run
from gassird.inputs import arrays, frames, samples
from gassird.inputs.arrays import Regressors
from gassird.inputs.formula import Formula
from gassird.models import specification
from gassird.models.base import ScoreDrivenModel
from gassird.models.specification import Calendar
from gassird.results.base import ScoreDrivenResults

# What files of format version 1 lack.
_ADDED_OPTIONS = {
    "link": "log",
    "update": "linear",
    "trend": None,
    "varying_dispersion": False,
    "harmonics": None,
    "varying_seasonal": False,
}


class GASResults(ScoreDrivenResults):
    """The results of a `GAS` model.

    `rates` has one column, "rate": the mean without offset, exposure or seasonal effects. In a
    family with trials, it is the probability of a success.

    Examples
    --------
    >>> import gassird as gs
    >>> results = gs.GAS(gs.datasets.simulated_counts()["y"], family="negbin").fit()
    >>> list(results.rates.columns), results.nobs
    (['rate'], 240)
    """


class GAS(ScoreDrivenModel):
    """A score-driven (generalised autoregressive score) model of one count series.

    The mean moves after each count: up if the count was higher than expected, and down if it was
    lower. The log of the mean is f[t] + offset[t] + x[t]'b, where the level f follows::

        f[t] = const + ar.L1 * f[t-1] + score.L1 * s[t-1]

    The score s measures the surprise in a count. It is the gradient of the count's log-probability
    with respect to f, after scaling.

    Parameters
    ----------
    endog : array_like
        Counts. NaN is a missing count, which keeps its time step. An index of dates or integers
        is sorted, and its gaps become missing counts. A frame of pandas, polars or Arrow may have
        its dates in a column.
    exog : array_like, optional
        Regressors. A constant column is absorbed by ``const``.
    family : str, default "poisson"
        The distribution of a count around its mean mu. The manual has the whole table.

        - "poisson" has the variance mu.
        - "negbin" has mu (1 + dispersion * mu), and "negbin1" has mu (1 + dispersion).
        - "genpoisson" has mu (1 + dispersion)^2, which may also be less than mu.
        - "zip" and "zinb" are 0 with the probability ``inflation``, and otherwise Poisson or
          negative binomial.
        - "binomial" and "betabinomial" count the successes among `trials`.
    order : tuple, default (1, 1)
        The autoregressive (AR) lags and the score lags, each a number or a list of lags. With
        (0, 0) the model is a regression without dynamics.
    scaling : {"fisher", "sqrt-fisher", "unit", "log-ratio"}, default "fisher"
        How the score is scaled: by the inverse Fisher information, by its square root, or not at
        all. "log-ratio" is log((y + 1) / (mu + 1)), which is not a true score but is hardly moved
        by outliers.
    link : {"log", "identity", "logit"}, optional
        The function of the mean that the level, the regressors and the seasons add up to. The
        default is the log of the mean, or the logit of the probability in a family with trials.
        "identity" models the mean itself, as INGARCH does.
    update : {"linear", "conjugate"}, default "linear"
        How a surprise moves the level. The linear update adds ``score.L1 * s``, which can throw
        the mean far past a large count. The conjugate one moves the mean to a weighted average of
        itself and the count. Use it for sparse or spiky series.
    trend : {"damped", "linear"}, optional
        A slope for the level. A "damped" slope follows the surprises and decays towards 0, and a
        "linear" one is constant. By default there is none.
    varying_dispersion : bool, default False
        Whether the log of the dispersion follows a first-order recursion of its own.
    exog_in : {"mean", "recursion"}, default "mean"
        Where the regressors' effect x'b enters. "mean" adds it to the log mean of its own date.
        "recursion" adds it to f, so that the effect builds up over the next dates.
    offset : array_like, optional
        A known term that is added to the log mean, or to the logit, without a coefficient.
    exposure : array_like, optional
        A size to which the mean is proportional, such as the population or the time at risk.
    trials : array_like or int, optional
        The number of trials behind each count, for the binomial families. A date with no trials
        counts as missing.
    seasonal : float or list of float, optional
        The steps in a season, or in each of several, such as ``[7, 365.25]`` for daily counts.
        With dates, the parameter ``seasonal.1`` is the effect of Monday, January or midnight.
        Without dates, it is that of the first step.
    harmonics : int or list of int, optional
        The number of pairs of a cosine and a sine that make up each season. Fewer give a smoother
        pattern. By default a season of up to 400 whole steps has an effect for each step, and any
        other has 6 pairs.
    varying_seasonal : bool or list of bool, default False
        Whether each season's effects follow the surprises.
    initialization : "unconditional", "estimated" or float, default "unconditional"
        Where the level f starts: at its long-run mean, at an estimated parameter ``init``, or at
        the number that is given.
    enforce_stationarity : bool, default True
        Whether the estimated AR terms must be stationary.
    missing : {"none", "raise"}, default "none"
        Whether missing counts are kept as such or refused. They cannot be dropped.
    dates : array_like, optional
        The date of each count, in place of an index.
    freq : str, optional
        The step between the dates, such as "D", "W" or "MS". By default the dates show it.

    References
    ----------
    Creal, D., Koopman, S. J. and Lucas, A. (2013). "Generalized autoregressive score models with
    applications". Journal of Applied Econometrics 28(5), 777-795.

    Examples
    --------
    >>> import gassird as gs
    >>> frame = gs.datasets.simulated_counts()
    >>> results = gs.GAS(frame["y"], frame[["law"]], family="negbin").fit()
    >>> list(results.params.index)
    ['const', 'ar.L1', 'score.L1', 'law', 'dispersion']
    """

    _results_class = GASResults
    _single = _has_families = True

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        family: str = "poisson",
        order: tuple[Any, Any] = (1, 1),
        scaling: str = "fisher",
        link: str | None = None,
        update: str = "linear",
        trend: str | None = None,
        varying_dispersion: bool = False,
        exog_in: str = "mean",
        offset: Any = None,
        exposure: Any = None,
        trials: Any = None,
        seasonal: float | Sequence[float] | None = None,
        harmonics: int | Sequence[int | None] | None = None,
        varying_seasonal: bool | Sequence[bool] = False,
        initialization: str | float = "unconditional",
        enforce_stationarity: bool = True,
        missing: str = "none",
        dates: Any = None,
        freq: Any = None,
    ) -> None:
        response = Response.of(family, scaling, link, update)
        specification.check_inputs(response, exposure, trials, missing)
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        sample = samples.read(endog, given | {"dates": dates, "freq": freq})
        if missing == "raise":
            what = f"{sample['name']} is missing"
            arrays.refuse(np.isnan(sample["y"]), sample["dates"], what, "Use missing='none'.")
        options = specification.gas_options(
            len(sample["y"]),
            family=family,
            order=order,
            scaling=scaling,
            link=link,
            update=update,
            trend=trend,
            varying_dispersion=varying_dispersion,
            exog_in=exog_in,
            seasonal=seasonal,
            harmonics=harmonics,
            varying_seasonal=varying_seasonal,
            initialization=initialization,
            enforce_stationarity=enforce_stationarity,
        )
        self._build(sample, options)

    def _build(
        self,
        sample: dict[str, Any],
        options: dict[str, Any],
        formula: Formula | None = None,
        x_mean: Array | None = None,
        calendar: Calendar | None = None,
    ) -> Self:
        """Make the equation. `x_mean` and `calendar` come from the sample unless given."""
        self._sample, self._options, self._formula = sample, options, formula
        self.__dict__.update(options)
        self.formula = formula and formula.text
        x, dates, names = sample["x"], sample["dates"], sample["regressors"].names
        response, inside = specification.response_of(options), options["exog_in"] == "recursion"
        arrays.check_counts(sample["y"], dates, sample["name"], response.family)
        y = samples.usable_counts(sample, inside)
        self._calendar = calendar or Calendar.learn(options, dates, y == y)
        self._components = specification.components_of(options, names, self._calendar.seasons)
        if x_mean is None:
            x_mean = x.mean(axis=0) if inside else np.empty(0)
        equation = Equation(
            name="",
            target=sample["name"],
            y=y,
            offset=sample["offset"],
            x=self._columns(sample, dates, 0),
            response=response,
            components=self._components,
            pinned={} if sample.get("has_const", True) else {"const": 0.0},
            x_mean=x_mean,
            **specification.tuning_of(options, len(y)),
        )
        exog = pd.DataFrame(x, dates, list(names)) if names else None
        self._setup([equation], dates, exog=exog, stationary=options["enforce_stationarity"])
        return self

    def _columns(self, sample: dict[str, Any], labels: pd.Index, start: int) -> Array:
        x = self._calendar.design(self._components, sample["x"], labels, start)
        return x if sample.get("trials") is None else np.c_[x, sample["trials"]]

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: list[str] | None = None,
        *,
        eval_env: int | Mapping[str, Any] = 0,
        **options: Any,
    ) -> Self:
        """Make a model from a formula, with the engine that statsmodels is set to use.

        Parameters
        ----------
        formula : str
            Such as ``"y ~ law + C(month)"``. Its intercept is ``const``, which ``- 1`` removes.
            A term such as ``offset(log(population))`` is added without a coefficient.
        data : DataFrame
            Of pandas, polars or Arrow. Rows with missing counts keep their time step.
        subset : array_like, optional
            The rows to use, as booleans or labels.
        drop_cols : list of str, optional
            Columns of the design to leave out.
        eval_env : int or dict, default 0
            Where to look up names in the formula that are not columns of `data`: a dict, or how
            many calls up to look, where 0 is the code that calls this method.
        **options
            As for `GAS`. `offset`, `exposure`, `trials` and `dates` may also name a column.

        Returns
        -------
        GAS
            Its forecasts take a frame of the formula's columns as ``exog``, and their ``offset``,
            ``exposure`` and ``trials`` may name a column of that frame.

        Examples
        --------
        >>> import gassird as gs
        >>> frame = gs.datasets.simulated_counts()
        >>> results = gs.GAS.from_formula("y ~ law", frame, family="negbin").fit()
        >>> bool(results.params["law"] < 0)
        True
        """
        given, data = data, pd.DataFrame(frames.to_pandas(data))
        if subset is not None:
            data = data.loc[frames.to_pandas(subset)]
        if "unique_id" in data and "ds" in data and data["ds"].duplicated().any():
            raise DataError(
                "data is a long table of several series, and GAS takes one. Choose it with "
                "subset=, or use PanelGAS, AutoGAS or fit_many."
            )
        if options.get("dates") is None:
            index, data = (
                data.index,
                frames.in_time_order(data, indexed=frames.to_pandas(given) is given),
            )
            for key in samples.EXTRAS:
                options[key] = samples.labelled_like(options.get(key), index, data.index)
        scope: Any = eval_env
        if isinstance(eval_env, int):
            caller = sys._getframe(eval_env + 1)
            scope = ChainMap(dict(caller.f_locals), caller.f_globals) if eval_env >= 0 else {}
        parsed = Formula.parse(formula, data, scope)
        endog, exog, offset = parsed.matrices()
        for name in drop_cols or ():
            one_of(name, "Each of drop_cols", list(exog))
        for key in (*samples.EXTRAS, "dates"):
            if isinstance(options.get(key), str):
                options[key] = data[one_of(options[key], key, list(data))]
        if offset is not None:
            arrays.refuse_unused("the formula has an offset", offset=options.get("offset"))
            options["offset"] = offset
        model = cls(endog, exog.drop(columns=drop_cols or []), **options)
        if "Intercept" not in exog and not model._sample["regressors"].constants:
            return model._build(model._sample | {"has_const": False}, model._options, parsed)
        model._formula, model.formula = parsed, formula
        return model

    def _state(self) -> dict[str, Any]:
        return {
            "sample": self._sample | {"regressors": asdict(self._sample["regressors"])},
            "options": self._options,
            "x_mean": self._equations[0].x_mean,
            "formula": self._formula and self._formula.state(),
            "calendar": self._calendar.state(),
            "skip": self._skip,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        sample = state["sample"] | {"regressors": Regressors(**state["sample"]["regressors"])}
        formula = state["formula"] and Formula.from_state(state["formula"])
        options = _ADDED_OPTIONS | state["options"]
        calendar = Calendar.from_state(state.get("calendar"), options["seasonal"])
        model = cls.__new__(cls)._build(sample, options, formula, state["x_mean"], calendar)
        return model._hiding(state["skip"])

    @property
    def notes(self) -> list[str]:
        """What was filled in or left out of the data."""
        notes = list(self._sample["notes"])
        if missing := np.isnan(self._equations[0].observed).sum():
            notes.append(f"Missing counts, which keep their time step: {missing:,}.")
        notes += self._calendar.notes()
        absorbed = {*dict(self._sample["regressors"].constants)} - {"Intercept", "const"}
        if absorbed:
            notes.append(f"Constant regressors, absorbed by const: {', '.join(sorted(absorbed))}.")
        return notes

    def _describe(self) -> tuple[str, list[tuple[str, str]]]:
        equation, options = self._equations[0], self._options
        order = [
            len(lags) if lags == tuple(range(1, len(lags) + 1)) else list(lags)
            for lags in self._options["order"]
        ]
        return "GAS Model", [
            ("Dep. Variable:", equation.target),
            ("Model:", f"GAS({order[0]}, {order[1]})"),
            ("Family:", options["family"]),
            ("Scaling:", options["scaling"]),
            *[("Link:", options["link"])] * (options["link"] != "log"),
            *[("Update:", options["update"])] * (options["update"] != "linear"),
            *[("Trend:", options["trend"])] * bool(options["trend"]),
            ("Initialization:", str(options["initialization"])),
            *[("Regressors in:", options["exog_in"])] * bool(self._sample["regressors"].names),
        ]

    def _given(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Return users' inputs, with any formula applied to their exog."""
        if self._formula is None:
            return dict(given)
        dated = not isinstance(self._dates, pd.RangeIndex)
        if named := [key for key in samples.EXTRAS if isinstance(given.get(key), str)]:
            table = self._formula.frame(given.get("exog"), dated)
            if not isinstance(table, pd.DataFrame):
                raise DataError(f"{named[0]} names a column, so exog must be a frame that has it.")
            given = {**given, **{k: table[one_of(given[k], k, list(table))] for k in named}}
        exog, offset = self._formula.regressors(given.get("exog"), dated)
        if offset is not None:
            arrays.refuse_unused("the formula's offset comes from exog", offset=given.get("offset"))
        elif self._formula.has_offset and given.get("offset") is None:
            raise DataError(
                f"The formula {self.formula!r} has an offset, so it needs exog=: a frame with its "
                "columns for the new steps."
            )
        return {**given, "exog": exog} | ({} if offset is None else {"offset": offset})

    def _future(self, labels: pd.Index, **given: Any) -> tuple[Array, Array]:
        if not len(labels):
            arrays.refuse_unused(**given)
            return np.empty(0), self._equations[0].x[:0]
        future = samples.future(self._sample, labels, self._given(given))
        return future["offset"], self._columns(future, labels, len(self._all_dates))

    def _inputs(
        self, labels: pd.Index, start: int, given: Mapping[str, Any]
    ) -> tuple[Array, Array]:
        if start >= len(self._dates) or all(value is None for value in given.values()):
            return super()._inputs(labels, start, given)
        found = samples.replayed(self._sample, labels, start + self._skip, self._given(given))
        return found["offset"], self._columns(found, labels, start + self._skip)

    def _advance(self, run: Run, future: tuple[Array, Array]) -> None:
        equation = self._equations[0]
        rows = slice(run.anchor, run.anchor + run.steps - len(future[0]))
        offset = np.concatenate([equation.offset[rows], future[0]])
        run.step(0, 0, offset[:, None], np.vstack([equation.x[rows], future[1]])[:, None])

    def _rate_table(
        self, log_rates: Mapping[str, Array], context: Mapping[str, Array]
    ) -> dict[str, Array]:
        return {"rate": self._equations[0].response.link.rate(log_rates[""])}

    def _rebuilt(self, sample: dict[str, Any], refit: bool) -> Self:
        fitted = () if refit else (self._equations[0].x_mean, self._calendar)
        return type(self).__new__(type(self))._build(sample, self._options, self._formula, *fitted)

    def _appended(self, endog: Any, given: dict[str, Any], refit: bool) -> Self:
        return self._rebuilt(samples.appended(self._sample, endog, self._given(given)), refit)

    def _applied(self, endog: Any, given: dict[str, Any], refit: bool) -> Self:
        samples.check_extras(self._sample, given := self._given(given))
        sample = samples.read(endog, given, self._sample["regressors"])
        sample["has_const"] = self._sample.get("has_const", True)
        undated = [isinstance(dates, pd.RangeIndex) for dates in (sample["dates"], self._dates)]
        if self._options["seasonal"] and not refit and undated[0] != undated[1]:
            raise DataError(
                "Seasonal effects follow the calendar on dates, and else count from the first "
                "step. Give the new counts the same kind of index as the old, or use refit=True."
            )
        return self._rebuilt(sample, refit)
