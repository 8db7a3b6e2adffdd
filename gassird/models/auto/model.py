"""`AutoGAS`: forecasts of counts with no options to choose."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
import pandas as pd

from gassird._checks import check_jobs, warn, whole
from gassird._storage import Stored
from gassird._types import Array, Seed
from gassird.exceptions import DataError, DataWarning
from gassird.families.registry import FAMILIES
from gassird.inputs import arrays, calendar, panels, samples
from gassird.inputs import revisions as releases
from gassird.inputs.arrays import Regressors
from gassird.models import nowcast
from gassird.models.auto import ensemble, report, seasons
from gassird.models.auto.panel_results import AutoPanelResults
from gassird.models.auto.results import AutoGASResults
from gassird.models.auto.survey import survey
from gassird.models.panel import sample as panel

_LONGEST_HORIZON = 100_000


def usual_horizon(index: pd.Index) -> int:
    """Return how far ahead people usually look at this frequency."""
    periods = calendar.natural_periods(index)
    if not periods:
        return 4 if hasattr(index, "freq") else 8
    shortest = periods[0]
    return round(2 * shortest if shortest < 10 else 8 if shortest % 1 else min(shortest, 48))


class AutoGAS(Stored):
    """Forecast counts with a combination of score-driven models that it chooses itself.

    It finds the seasons, holidays and noise of the series, and fits a few `GAS` models that differ
    in how their level moves. It weights them by their errors on counts that they were not fitted
    to. The results' ``summary()`` says what it chose and why. The series of a panel share their
    dynamics and any common level, as in `PanelGAS`.

    Parameters
    ----------
    data : array_like, DataFrame or dict
        Counts. NaN is a missing count. With an index of dates, the calendar suggests the seasons
        and holidays. Without one, seasons are looked for in one series' counts. A panel is a wide
        frame, a dict of Series, or a long table with the columns unique_id, ds and y.
    exog : array_like, optional
        Regressors. Forecasts need their future values.
    exposure : array_like, optional
        A size to which the mean is proportional, such as a population. Forecasts need its future
        values.
    horizon : int, optional
        How many steps ahead the candidates are compared. Forecasts may still have any length. The
        default is 24 hours, 14 days, 8 weeks, 12 months, 8 quarters or 4 years, and 8 steps without
        dates.
    revisions : DataFrame, optional
        How the counts stood in earlier releases, with the columns date, as_of, value and, for a
        panel, series. The results then have a ``nowcast``, which estimates what the latest counts
        will be after revision, and the forecasts start from it.
    columns : tuple or dict, optional
        A long table's columns of series, dates and counts, if they have other names.

    Attributes
    ----------
    horizon : int
        The horizon that was given, or the default for these data.

    Examples
    --------
    >>> import gassird as gs
    >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"]).fit()
    >>> list(results.candidates)
    ['specification', 'error', 'weight']
    >>> results.get_forecast(12).conf_int().shape
    (12, 2)
    """

    def __init__(
        self,
        data: Any,
        exog: Any = None,
        *,
        exposure: Any = None,
        horizon: int | None = None,
        revisions: Any = None,
        columns: Any = None,
    ) -> None:
        if isinstance(data, pd.Series | np.ndarray | list | tuple) and not np.size(data):
            raise DataError("The series is empty. Give at least one count.")
        given = {"exog": exog, "exposure": exposure}
        if panels.is_panel(data, columns):
            self._setup_panel(many := panel.read(data, given, columns), horizon)
            values, names = many.y.T, many.names
        else:
            self._setup(samples.read(data, given), horizon)
            values, names = self._y[:, None], None
        if revisions is not None:
            known = releases.read(revisions, self._dates, names)
            self._revised(nowcast.estimate(values, self._dates, names, known))

    _panel: panel.Sample | None = None
    _nowcast: nowcast.Nowcast | None = None

    def _setup_panel(self, sample: panel.Sample, horizon: int | None) -> Self:
        self._panel, self._dates = sample, sample.index
        return self._aimed(horizon)

    def _revised(self, found: nowcast.Nowcast | None) -> Self:
        """Keep a nowcast. One series takes its expected counts in place of the reported ones."""
        self._nowcast = found
        if found is not None and self._panel is None:
            self._setup(self._sample | {"y": found.completed(self._y[:, None])[:, 0]}, self.horizon)
        return self

    def _setup(self, sample: dict[str, Any], horizon: int | None) -> Self:
        arrays.check_counts(sample["y"], sample["dates"], sample["name"], FAMILIES["negbin"])
        self._sample, self._dates = sample, sample["dates"]
        self._y = samples.usable_counts(sample, False)
        if np.isnan(self._y).all():
            raise DataError(
                f"{sample['name']} has no counts, only missing values. Give at least one."
            )
        return self._aimed(horizon)

    def _aimed(self, horizon: int | None) -> Self:
        horizon = usual_horizon(self._dates) if horizon is None else horizon
        self.horizon = whole(horizon, "horizon", 1, _LONGEST_HORIZON)
        return self

    def __repr__(self) -> str:
        count = 1 if self._panel is None else len(self._panel.names)
        return f"<AutoGAS: {count:,} series of {len(self._dates):,} steps>"

    def _state(self) -> dict[str, Any]:
        state = {"horizon": self.horizon, "nowcast": self._nowcast and asdict(self._nowcast)}
        if self._panel is not None:
            return state | {"panel": self._panel.state()}
        return state | {"sample": self._sample | {"regressors": asdict(self._sample["regressors"])}}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model, late = cls.__new__(cls), state.get("nowcast")
        model._nowcast = late and nowcast.Nowcast(**late)
        if "panel" in state:
            return model._setup_panel(panel.Sample(**state["panel"]), state["horizon"])
        sample = state["sample"] | {"regressors": Regressors(**state["sample"]["regressors"])}
        return model._setup(sample, state["horizon"])

    def fit(self, *, rng: Seed = 0, n_jobs: int | None = None) -> Any:
        """Fit the candidates, and weight them by their errors on held-out counts.

        Parameters
        ----------
        rng : int or numpy Generator, default 0
            The seed of the trial forecasts and of the draws of parameters. The same seed gives the
            same fit. A panel's fit is always the same.
        n_jobs : int, optional
            For a panel, the threads that work on blocks of series, here and in forecasts; -1 for
            one on each core. Inside ``joblib.parallel_config(backend="dask")`` the blocks go to a
            cluster. The results are the same either way.

        Returns
        -------
        AutoGASResults, or AutoPanelResults for a panel

        Examples
        --------
        >>> import gassird as gs
        >>> results = gs.AutoGAS(gs.datasets.simulated_counts()["y"][:36]).fit()
        >>> round(float(results.candidates["weight"].sum()), 6)
        1.0
        """
        n_jobs = check_jobs(n_jobs)
        if self._panel is not None:
            return AutoPanelResults._search(self._panel, self._nowcast, self.horizon, n_jobs=n_jobs)
        last = np.flatnonzero(np.isfinite(self._y))[-1]
        sample, y = self._latest(seasons.memory(self._dates) + len(self._y) - 1 - last)
        pilot = survey(sample, y)
        found = ensemble.fit(sample, pilot, self.horizon, rng)
        results = AutoGASResults(self, found.members, report.facts(found, pilot, self.horizon))
        for note in results._odd_counts():
            warn(note, DataWarning)
        return results

    def _latest(self, size: int) -> tuple[dict[str, Any], Array]:
        """Return the sample of the last `size` dates, and its usable counts."""
        rows = {key: self._sample[key][-size:] for key in ("dates", "y", "x", "offset")}
        return self._sample | rows, self._y[-size:]
