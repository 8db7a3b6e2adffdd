"""The SIRD accounting that joins three equations: offsets from stocks, and stocks from counts."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gassird._core.simulation.compartments import ROUNDING, advance
from gassird._types import Array
from gassird.estimation.equation import Equation
from gassird.exceptions import DataError
from gassird.forecasting.simulation import Run
from gassird.inputs import arrays, timeline
from gassird.models.epidemic import OutbreakModel, first_and_count
from gassird.models.sird.stocks import RATE_ADVICE, stocks
from gassird.results.prepared import Prepared

_TARGETS = {"beta": "confirmed", "gamma": "recovered", "nu": "deaths"}
_MEANINGS = {"beta": "Infection rate", "gamma": "Recovery rate", "nu": "Death rate"}


class Compartments(OutbreakModel):
    """New cases have the mean beta S I / N, recoveries gamma I, and deaths nu I."""

    _needs_deaths: ClassVar[bool] = False  # whether nu needs at least one death

    def _series(
        self, recovery_rate: float | None, underreporting: float | None = None
    ) -> Iterator[dict[str, Any]]:
        """Work out the stocks, and yield each equation's name, target, counts and offset."""
        data = self.outbreak
        if recovery_rate is not None and not (
            isinstance(recovery_rate, int | float | np.number) and 0 < recovery_rate <= 1
        ):
            raise ValueError(
                "recovery_rate is the share of active cases that recover in one step, above 0 and "
                f"up to 1, such as 1 / 7 on daily data for 7 days. It cannot be {recovery_rate!r}."
            )
        if len(data) < 2:
            raise DataError(
                "The data have one date, which only sets the stocks (the numbers of susceptible "
                "people and of active cases). Give more dates."
            )
        self._recovery_rate, self._underreporting = recovery_rate, underreporting
        self._stocks = stocks(data, recovery_rate, underreporting)
        counts = data.counts.iloc[1 - len(data) :]
        self._count_dates, self._left_out = counts.index, []
        active, reported = self._stocks.active[:-1], self._stocks.reported[1:]
        for name, target in _TARGETS.items():
            if name == "gamma" and recovery_rate is not None:
                continue
            y = counts[target].to_numpy() if target in counts else None
            if y is None:
                continue
            if name == "nu" and self._needs_deaths and not (y > 0).any():
                self._left_out.append("The data show no deaths, so nu is 0 and is not forecast.")
                continue
            offset = self._offset(name, active, self._stocks.susceptible[:-1], reported)
            if (stranded := (offset == -np.inf) & (y > ROUNDING)).any():
                self._left_out.append(
                    f"{target} rises with nobody active or at risk the step before, "
                    f"{first_and_count(counts.index, stranded)}. The model cannot explain that, "
                    "so such counts are left out; trim(min_confirmed=) starts the data later."
                )
            # Differences of smoothed totals leave rounding errors below 0.
            y = np.where((y < -ROUNDING) | (offset == -np.inf), np.nan, np.maximum(y, 0))
            yield {"name": name, "target": target, "y": y, "offset": offset}

    def _offset(self, name: str, active: Array, susceptible: Array, reported: Any) -> Array:
        exposed = active if name == "nu" else active * reported
        if name == "beta" and self.outbreak.population is not None:
            exposed = exposed * (susceptible / self.outbreak.population)
        with np.errstate(divide="ignore"):
            return np.log(exposed)

    @property
    def stocks(self) -> pd.DataFrame:
        """The active cases, and with a population the susceptible, at the end of each date.

        With ``underreporting=`` they allow for unreported cases.
        """
        columns = {"active": self._stocks.active}
        if self.outbreak.population is not None:
            columns["susceptible"] = self._stocks.susceptible
        return pd.DataFrame(columns, index=self.outbreak.totals.index).iloc[self._skip :]

    @cached_property
    def _prepared(self) -> Prepared | None:
        return Prepared.find(self._equations, self.outbreak)

    def _cautions(self) -> list[str]:
        cautions = list(self._left_out)
        if self.outbreak._step_days == 7 and (self._recovery_rate or 1) < 0.2:
            cautions.append(
                f"The data are weekly, so recovery_rate={self._recovery_rate:.3g} means "
                f"{1 / (self._recovery_rate or 1):.0f} weeks of illness. For one week, give 1."
            )
        for equation in self._equations:
            # Only the end matters: a forecast would take the silence at its word.
            if not (equation.y[-3:] > 0).any():
                odd = self.outbreak._oddities
                dates = odd["date"][(odd["column"] == equation.target) & (odd["kind"] == "stops")]
                if len(dates):
                    advice = RATE_ADVICE if equation.name == "gamma" else "use RobustSIRD"
                    cautions.append(
                        f"{equation.target} seems not to be reported from "
                        f"{timeline.label(dates.iloc[0])} on, which distorts {equation.name}. "
                        f"Trim the data with end=, or {advice}."
                    )
        return cautions

    @property
    def notes(self) -> list[str]:
        """Each oddity of the data, and how the model treats it."""
        notes = [*self._cautions(), *self.outbreak.notes]
        if "deaths" not in self.outbreak.counts:
            notes.append("The data have no column of deaths, so nu is 0 and is not forecast.")
        if self._recovery_rate is not None:
            notes.append(
                f"gamma is set to {self._recovery_rate:.4g}, and reported recoveries are not used. "
                "R0 and Rt depend on that choice."
            )
        return notes

    def _heading(self, equation: Equation) -> tuple[str | None, dict[str, str]]:
        return f"{_MEANINGS[equation.name]} {equation.name} ({equation.target})", {}

    def _headline(self, latest: pd.Series, band: pd.Series) -> list[tuple[str, str]]:
        return [*self._with_interval("R0", latest, band), ("Latest Rt:", f"{latest['Rt']:.3f}")]

    def _share(self, susceptible: Array) -> Array:
        population = self.outbreak.population
        return np.ones_like(susceptible) if population is None else susceptible / population

    def _context(self) -> dict[str, Array]:
        share = self._share(self._stocks.susceptible[:-1])
        return {"susceptible": share[:, None], "reported": self._stocks.reported[1:, None]}

    def _rate_table(
        self, log_rates: Mapping[str, Array], context: Mapping[str, Array]
    ) -> dict[str, Array]:
        nothing = np.zeros((1, 1))
        rates = {"beta": nothing, "gamma": nothing + (self._recovery_rate or 0), "nu": nothing}
        with np.errstate(all="ignore"):
            rates |= {name: np.exp(values) for name, values in log_rates.items()}
            rates["R0"] = rates["beta"] / (rates["gamma"] + rates["nu"])
            rates["Rt"] = rates["R0"] * context["susceptible"]
        if self._underreporting is not None:
            rates["delta"] = 1 - context["reported"]
        return rates

    def _reported_shares(self) -> Array | None:
        if self._underreporting is None:
            return None
        return np.array(
            [1 if e.name == "nu" else self._stocks.reported[-1] for e in self._equations]
        )

    def _future(self, labels: pd.Index, **given: Any) -> list[Array]:
        arrays.refuse_unused("this model has none", **given)
        return [np.empty((len(labels), 0)) for _ in self._equations]

    def _advance(self, run: Run, future: list[Array]) -> None:
        own = slice(run.anchor, run.anchor + run.steps - len(future[0]))
        flows = {
            e.name: (run.paths[i], np.concatenate([e.x[own], new]), run.caps[i], run.out[:, i])
            for i, (e, new) in enumerate(zip(self._equations, future, strict=True))
        }
        # Past the sample, the last share that was reported holds.
        dates = np.arange(run.anchor + 1, run.anchor + 1 + run.steps)
        reported = self._stocks.reported.take(dates, mode="clip")
        active, shares = advance(
            flows,
            reported,
            active=self._stocks.active[run.anchor],
            susceptible=self._stocks.susceptible[run.anchor],
            population=self.outbreak.population or np.inf,
            recovery_rate=self._recovery_rate or 0,
            rng=run.rng,
        )
        run.context = {"susceptible": shares, "reported": reported[:, None], "active": active}.copy
