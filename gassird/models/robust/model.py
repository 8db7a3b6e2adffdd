"""A weekly model of cases and deaths as they are published."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from gassird._core.weekly.steadiness import SURVIVAL
from gassird._types import Array
from gassird.data import frames, periods
from gassird.data.joining import joined
from gassird.data.outbreak import Outbreak
from gassird.estimation.equation import Equation
from gassird.exceptions import DataError
from gassird.forecasting.simulation import Run
from gassird.forecasting.tables import bands, interval_levels, rate_quantiles
from gassird.inputs import arrays
from gassird.models.epidemic import OutbreakModel, first_and_count
from gassird.models.robust import cautions, equations, paths, weeks
from gassird.models.robust.generation import GenerationTime
from gassird.results import rates
from gassird.results.base import ScoreDrivenResults


class RobustSIRDResults(ScoreDrivenResults):
    """The results of a `RobustSIRD` model.

    A row of `rates` is dated by its week's last day, and holds the rates as they stood when that
    week began. Those after the last week are the first row of ``get_forecast().rates``. The
    first row has only one week before it, so its growth comes from its own week too.

    growth
        The growth of the log of new cases, per day.
    doubling_time
        log(2) / growth, in days. A negative one is a halving time.
    Rt
        The reproduction number, by the Euler-Lotka equation: 1 / Rt is the mean of
        exp(-growth * T) over the generation times T.
    fatality_ratio
        The expected deaths over the mean cases of the three weeks before, if the data have deaths.
        It is 0 if no death was ever reported.

    Examples
    --------
    >>> import gassird as gs
    >>> results = gs.RobustSIRD(gs.datasets.simulated_outbreak()).fit()
    >>> bool(results.rates["Rt"].iloc[-1] < 1)  # the second wave is receding
    True
    """

    model: "RobustSIRD"

    def rates_conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return bands for the rates, which allow for the parameters and for a week's noise.

        Where the band of the growth includes 0, that of the doubling time is open at one end.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the confidence level.

        Returns
        -------
        DataFrame
            By date, with the columns (rate, "lower" or "upper").

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.RobustSIRD(gs.datasets.simulated_outbreak()).fit()
        >>> list(results.rates_conf_int()["Rt"].columns)
        ['lower', 'upper']
        """
        model = self.model
        own = np.linalg.norm(model._objective.level_roots(self._values, self._cov.root), axis=2)
        errors = np.hypot(own, model._rate_noise(self._thetas))[..., None]

        def quantiles(levels: Array) -> dict[str, Array]:
            moved = self._log_rates()[..., None] + errors * special.ndtri(levels)
            return {name: values.T for name, values in rates.table(model, moved).items()}

        return bands(rate_quantiles(quantiles, interval_levels(alpha)), model._dates)


class RobustSIRD(OutbreakModel):
    """A weekly score-driven model that takes cases and deaths as they are published.

    Cases are negative binomial around last week's level times a growth factor, which follows the
    surprises and decays, unless it has been steady for some weeks. Deaths follow earlier cases, by
    a ratio that follows its own surprises.
    Pauses in reporting, backlogs, corrections and missing days are handled, and listed in `notes`.
    Where the latest reports may be either a real change or an artefact, `fit` warns.
    `fit` maximises a likelihood that favours recent weeks, under penalties that the summary names.

    Parameters
    ----------
    data : Outbreak
        Daily or weekly, not smoothed, with three whole weeks or more. Recoveries are not used.
    week_ending : str, optional
        The last day of a week, such as "SAT". The default is the weekday of the last date. Days
        after the last whole week count toward a forecast's first week, and narrow its interval.
    generation_time : float, pair, sequence, dict, Series or distribution, default 5
        The days from one infection to the next. Only Rt depends on it. One number makes every
        generation equally long. Two, as in ``(5, 2)``, are the mean and standard deviation of a
        gamma distribution, unless they add up to 1. A longer sequence holds the weights of day 1,
        day 2 and so on, and a dict or Series those of the days that label it. A frozen
        distribution of `scipy.stats` is taken as it is.

    Examples
    --------
    >>> import gassird as gs
    >>> results = gs.RobustSIRD(gs.datasets.simulated_outbreak()).fit()
    >>> list(results.rates.columns)
    ['growth', 'doubling_time', 'Rt', 'fatality_ratio']

    With generations of 5 days on average, and a standard deviation of 2 days:

    >>> spread = gs.RobustSIRD(results.model.outbreak, generation_time=(5, 2)).fit()
    >>> bool((spread.rates["Rt"] <= results.rates["Rt"]).all())
    True
    """

    _results_class = RobustSIRDResults
    # Fits that version 0.1.0 stored keep its equations, which know no steady growth or decline.
    _first_form = False

    def __init__(
        self, data: Outbreak, *, week_ending: str | None = None, generation_time: Any = 5
    ) -> None:
        self._generation = GenerationTime.of(generation_time)
        self._keep(data, {"week_ending": week_ending, "generation_time": self._generation.plain})
        self._weeks = weeks.prepare(data, week_ending, self._first_form)
        series, dates = self._weeks.series, self._weeks.index[1:]
        self._past = equations.Past.by_week(series["confirmed"], self._first_form)
        parts = [equations.growth_equation(series["confirmed"], self._past, self._first_form)]
        if "deaths" in series:
            parts.append(equations.fatality_equation(series["deaths"], self._past))
        for equation in parts:
            arrays.check_counts(equation.y, dates, equation.target, equation.family)
        self._setup(parts, dates, stationary=False)

    @property
    def notes(self) -> list[str]:
        """The penalties, each oddity of the data, and how the model treats it."""
        notes = [*self._cautions(), *self._weeks.notes()]
        broken = equations.breaks(self._weeks.series["confirmed"], self._past, self._first_form)
        if broken.any():
            notes.append(
                f"confirmed: changes over {equations.BREAK} times in the week that ends "
                f"{first_and_count(self._all_dates, broken)}. Forecasts start from the new "
                "level without carrying that growth on; the next row of rates may mislead."
            )
        chance, pace = self._past.steady[-1], self._past.pace[-1]
        if chance > 0.5 and abs(pace) > 0.1:
            notes.append(
                f"Cases have been {'doubling' if pace > 0 else 'halving'} about every "
                f"{7 * np.log(2) / abs(pace):.1f} days. A forecast gives that pace a chance of "
                f"{chance:.0%} to hold next week, and {SURVIVAL:.0%} for each week after that."
            )
        notes += [*self.outbreak._parts.notes, _LATEST, *[_FIRST_FORM] * self._first_form]
        return [*notes, *map(_penalties, self._equations), _WEIGHTS]

    def _cautions(self) -> list[str]:
        doubts, cases = dict(self._weeks.doubts), self._weeks.series["confirmed"]
        if equations.breaks(cases, self._past, self._first_form)[-1]:
            before, last = self._weeks.index[-2:]
            what = f"the week to {last.date()} comes to"
            end = frames.day_number(before, "end")
            text = cautions.either(what, cases.full[-1], self._past.level[-2], end)
            doubts["confirmed"] = (
                f"{doubts.get('confirmed', text)} The last week changes over "
                f"{equations.BREAK} times, and forecasts do not carry that pace on: if it "
                "is a new outbreak or a collapse, they understate it. The latest Rt predates it."
            )
        found = [f"{name}: {text}" for name, text in doubts.items()]
        if self.outbreak._window > 1:
            found.append(
                "The data are smoothed, which delays the rates and narrows the intervals. Give "
                "RobustSIRD the counts as they were published."
            )
        return found

    def _describe(self) -> tuple[str, list[tuple[str, str]]]:
        return "Robust SIRD Model", [
            ("Model:", "RobustSIRD"),
            *self._data_rows(),
            ("Family:", "negbin"),
            ("Scaling:", "log-ratio"),
            ("Weeks end on:", self._weekday),
            ("Generation time:", str(self._generation)),
        ]

    @property
    def _weekday(self) -> str:
        return periods.WEEKDAYS[self._all_dates[-1].weekday()]

    def _heading(self, equation: Equation) -> tuple[str | None, dict[str, str]]:
        return f"{equation.name.capitalize()} ({equation.target})", {}

    def _headline(self, latest: pd.Series, band: pd.Series) -> list[tuple[str, str]]:
        days = latest["doubling_time"]
        shown = f"{abs(days):.1f} days" if abs(days) < 365 else "over a year"
        pace = "Doubling time:" if days > 0 else "Halving time:", shown
        began = self._all_dates[-1] - pd.Timedelta(days=6)
        return [*self._with_interval("Rt", latest, band), ("  as of:", str(began.date())), pace]

    def _observed(self) -> list[Array]:
        return [series.observed[1:] for series in self._weeks.series.values()]

    def _future(self, labels: pd.Index, **given: Any) -> None:
        arrays.refuse_unused("this model has none", **given)

    def _advance(self, run: Run, future: None) -> None:
        series = list(self._weeks.series.values())
        paths.advance(run, self._equations, series, self._past, self.outbreak.population)

    def _context(self) -> dict[str, Array]:
        context = self._past.context()
        if not self._first_form:  # no week comes before the first, so it takes its own growth
            context["last_growth"][0] = context["last_growth"][1]
        return {key: values[:-1, None] for key, values in context.items()}

    def _rate_table(
        self, log_rates: Mapping[str, Array], context: Mapping[str, Array]
    ) -> dict[str, Array]:
        expected = log_rates["growth"] + context["kept"]
        growth = (expected + context["restored"] + context["last_growth"]) / 2 / 7
        with np.errstate(all="ignore"):
            table = {
                "growth": growth,
                "doubling_time": np.log(2) / growth,
                "Rt": self._generation.reproduction_number(growth),
            }
            if "fatality" in log_rates:
                ratio = np.exp(log_rates["fatality"]) / context["cases"]
                table["fatality_ratio"] = np.minimum(
                    ratio, 0 if self._weeks.series["deaths"].empty else 1
                )
        return table

    def _smoothed_table(
        self, log_rates: Mapping[str, Array], context: Mapping[str, Array]
    ) -> dict[str, Array]:
        # A smoothed f has seen its own week, so with the kept pace it is the whole growth.
        plain = {"restored": np.zeros(1), "last_growth": log_rates["growth"] + context["kept"]}
        return self._rate_table(log_rates, {**context, **plain})

    def _rate_noise(self, thetas: Sequence[Array]) -> Array:
        counts = [e.filter(theta).counts for e, theta in zip(self._equations, thetas, strict=True)]
        means, dispersions = np.array([c.mu for c in counts]), [[c.dispersion] for c in counts]
        return equations.noise(means, np.array(dispersions))

    def _appended(self, endog: Any, given: dict[str, Any], refit: bool) -> Self:
        arrays.refuse_unused("this model has none", **given)
        # Without a new fit the weeks stay as they were, whichever day the new data end on.
        ending = self._options["week_ending"] if refit else self._weekday
        options = self._options | {"week_ending": ending}
        return self._of(joined(self.outbreak, endog), options, self._first_form and not refit)

    def _applied(self, endog: Any, given: dict[str, Any], refit: bool) -> Self:
        arrays.refuse_unused("this model has none", **given)
        return self._of(self._as_outbreak(endog), self._options, self._first_form and not refit)

    @classmethod
    def _of(cls, data: Outbreak, options: dict[str, Any], first_form: bool) -> Self:
        model = cls.__new__(cls)
        model._first_form = first_form
        cls.__init__(model, data, **options)
        return model

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"first_form": self._first_form}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = cls._of(state["data"], state["options"], state.get("first_form", True))
        return model._hiding(state["skip"])

    def _hiding(self, skip: int) -> Self:
        if skip >= len(self._all_dates):
            raise DataError("The new data complete no week. Give more dates, or use append.")
        return super()._hiding(skip)


_LATEST = (
    "The latest Rt is that of the start of the last week. The rates after that week are the first "
    "row of a forecast's rates."
)
_FIRST_FORM = (
    "This model was stored by gassird 0.1.0 and keeps its equations, which misstate the first "
    "rates, steady growth and the end of an outbreak. To use today's, fit "
    "RobustSIRD(results.model.outbreak)."
)
_WEIGHTS = (
    f"A week's weight in the fit falls by {1 - equations.DISCOUNT:.0%} per week of age, "
    "and further where cases change over threefold. "
    "The log-likelihood, AIC and BIC have no weights or penalties."
)


def _penalties(equation: Equation) -> str:
    terms = (
        f"{'log ' * (name == 'dispersion')}{name} {center:.3g} ({spread:g})"
        for name, (center, spread) in equation.penalties.items()
    )
    return (
        f"Normal penalties on {equation.name}, as centre (standard deviation): {', '.join(terms)}."
    )
