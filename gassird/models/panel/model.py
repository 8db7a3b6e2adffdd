"""The score-driven model of many count series."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from gassird._checks import one_of
from gassird._storage import Stored
from gassird.exceptions import DataError
from gassird.families.response import Response
from gassird.inputs import arrays
from gassird.models import specification
from gassird.models.panel import sample as samples
from gassird.models.panel.form import EFFECTS, Form
from gassird.models.panel.results import PanelGASResults, estimate
from gassird.models.panel.sample import Sample

_USUAL_EFFECTS = ("level", "start", "dispersion", "season", "loading")
_CAUTION = 3.0  # The priors of the dynamics are this much wider than those of AutoGAS.


class PanelGAS(Stored):
    """A score-driven model of many count series, which share their dynamics.

    Each series follows the equation of `GAS`, from its own first count. Its level, dispersion and
    season are its own, but are shrunk toward the panel's by an amount that is estimated. So a
    short or sparse series borrows from the others.

    Parameters
    ----------
    data : DataFrame or dict
        A wide frame with a column for each series, a dict of Series, or a long table with the
        columns unique_id, ds and y. Series may start and end at different dates and have gaps. One
        that cannot be used is listed in the results' ``failures``, and the others go on.
    exog : optional
        Regressors: a frame by date, which all series share; a long table; a dict of panels by the
        regressor's name; or names of columns of `data`, if that is long.
    common : bool, default False
        Whether the series share a common level. It moves by the common surprise, and has a slope
        and shocks of its own in forecasts. Use it where the series rise and fall together, and
        whenever you will add up their forecasts.
    effects : list of str, optional
        The parameters that differ between the series, among those that the model has. The default
        is "level", "start" (with ``initialization="estimated"``), "dispersion", "season" and
        "loading" (on the common level). "score" and "exog" may be added.
    columns : tuple or dict, optional
        A long table's columns of series, dates and counts, if they have other names.
    family, order, scaling, link, update, trend, varying_dispersion, exog_in
        As for `GAS`. Sparse series need ``update="conjugate"``.
    offset, exposure, trials : optional
        As for `GAS`: a number, a value for each series, one series by date, a panel, or the name
        of a column of a long `data`.
    seasonal, harmonics, varying_seasonal, initialization, enforce_stationarity, missing
        As for `GAS`.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import gassird as gs
    >>> rng = np.random.default_rng(0)
    >>> means = np.exp(rng.normal(1, 1, 20) + rng.normal(0, 0.2, (60, 20)).cumsum(axis=0) / 2)
    >>> frame = pd.DataFrame(rng.poisson(means), pd.date_range("2020", periods=60, freq="MS"))
    >>> results = gs.PanelGAS(frame, family="negbin1", update="conjugate").fit()
    >>> list(results.params.index), list(results.effects)
    (['const', 'ar.L1', 'score.L1', 'dispersion'], ['level', 'dispersion'])
    >>> results.forecast(6).shape
    (6, 20)
    """

    def __init__(
        self,
        data: Any,
        exog: Any = None,
        *,
        common: bool = False,
        effects: Sequence[str] | None = None,
        columns: Any = None,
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
    ) -> None:
        response = Response.of(family, scaling, link, update)
        specification.check_inputs(response, exposure, trials, missing)
        self._common = common = specification.flag(common, "common")
        if effects is None:
            effects = _USUAL_EFFECTS
        listed = [effects] if isinstance(effects, str) else effects
        chosen = tuple(one_of(name, "Each of effects", EFFECTS) for name in listed)
        given = {"exog": exog, "offset": offset, "exposure": exposure, "trials": trials}
        self._sample = sample = samples.read(data, given, columns, whole=response.family.whole)
        if missing == "raise" and (gaps := np.isnan(sample.y)).any():
            i = int(gaps.any(axis=1).argmax())
            what = f"{sample.names.tolist()[i]!r} is missing"
            arrays.refuse(gaps[i], sample.index, what, "Use missing='none'.")
        if common and (len(sample.names) < 2 or len(sample.index) < 3):
            raise DataError("common=True needs at least two series and three dates. Leave it out.")
        options = specification.gas_options(
            len(sample.index),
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
        self._form = Form.learn(sample, options, chosen, common=common, caution=_CAUTION)

    def _state(self) -> dict[str, Any]:
        return {"sample": self._sample.state(), "form": self._form.state(), "common": self._common}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        model = cls.__new__(cls)
        model._sample, model._form = Sample(**state["sample"]), Form.from_state(state["form"])
        model._common = state["common"]
        return model

    def __repr__(self) -> str:
        return (
            f"<PanelGAS: {len(self._sample.names):,} series of {len(self._sample.index):,} steps>"
        )

    def fit(self, *, maxiter: int = 200, n_jobs: int | None = None) -> PanelGASResults:
        """Estimate the shared parameters, each series' effects, and how far those differ.

        Parameters
        ----------
        maxiter : int, default 200
            The greatest number of iterations of Newton's method.
        n_jobs : int, optional
            The threads that work on blocks of series, here and in forecasts; -1 for one on each
            core. Inside ``joblib.parallel_config(backend="dask")`` the blocks go to a cluster.
            The results are the same either way.

        Returns
        -------
        PanelGASResults

        Examples
        --------
        >>> import gassird as gs
        >>> shops = {s: gs.datasets.simulated_counts(rng=i)["y"] for i, s in enumerate("ABC")}
        >>> results = gs.PanelGAS(shops, family="negbin").fit()
        >>> results.mle_retvals["converged"]
        True
        """
        fitted = estimate(self._sample, self._form, self._common, maxiter=maxiter, n_jobs=n_jobs)
        return PanelGASResults(fitted)
