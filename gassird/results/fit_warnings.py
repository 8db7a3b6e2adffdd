"""What a reader must know before trusting a fit's standard errors."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from gassird._types import Array
from gassird.estimation.covariance import Covariance
from gassird.estimation.equation import Equation, Filtered
from gassird.exceptions import InferenceWarning, SpecificationWarning
from gassird.results.interface import Reportable

# A sentence, and the class to warn with if the summary is not enough.
Doubt = tuple[str, type[Warning] | None]

# On white noise, a score term passes this z-value, and the likelihood ratio against a constant
# rate this value, in about one fit in a hundred.
_CHANCE_Z, _CHANCE_RATIO = 3, 10
# Below this z-value of the score term or this many counts, Wald intervals of AR terms fall short.
_CLEAR_Z, _FEW_COUNTS = 5, 100


def pearson(equation: Equation, filtered: Filtered) -> Array:
    """Return the residuals in units of their standard deviation."""
    with np.errstate(all="ignore"):
        return (equation.observed - filtered.counts.mean) / np.sqrt(filtered.counts.variance)


def dispersion(equation: Equation, filtered: Filtered, k_free: int) -> float:
    """Return Pearson's statistic over its degrees of freedom, or weighted as the fit is."""
    counts, used = filtered.counts, equation.used
    used = used[equation.skip :] if isinstance(used, np.ndarray) else used
    with np.errstate(all="ignore"):
        misses = (equation.observed - counts.mean)[used]
        scaled = misses / counts.family.variance(counts)[used]
        if equation.weight is None:
            return float(scaled.dot(misses)) / max(len(misses) - k_free, 1)
        weights = equation.weights[equation.skip :][used]
        return float((scaled * misses) @ weights / max(weights.sum(), 1e-300))


def of_dispersion(model: Reportable, values: list[float], cov_type: str | None) -> Iterator[Doubt]:
    """Say where the noise is not the size that the family allows. A posterior has no cov_type."""
    off, misfit, serious = [], None, False
    for equation, value in zip(model._equations, values, strict=True):
        count = int(np.count_nonzero(equation.weights)) or 1
        if not np.count_nonzero(equation.y[equation.used]):
            continue
        # Three standard errors of a normal sample's variance, and at least a half.
        limit = 1 + max(0.5, 3 * (2 / count) ** 0.5)
        if not 1 / (limit + 0.5) < value < limit:
            off.append(f"{value:.3g}" + (f" for {equation.name}" if equation.name else ""))
            misfit = misfit or model._misfit(equation, value)
            serious |= value > limit + 0.5 and equation.family.wider is not None
    if misfit:
        yield misfit, SpecificationWarning
    if not off:
        return
    text = f"The residual dispersion is {', '.join(off)}, where the model expects 1, so "
    category = InferenceWarning if serious and not misfit else None
    # Looking for a moving average in one noisy series would slow every such fit down.
    if (not model._single or min(values) < 1) and of_preparation(model, cov_type):
        yield (
            text + "standard errors and intervals are doubtful. The summary's note on how the "
            "counts were prepared says what to use instead.",
            category,
        )
        return
    if cov_type in ("robust", "HAC"):
        yield text + "prediction intervals are doubtful; these standard errors allow for it.", None
        return
    ways_out = ["cov_type='HAC'"] if cov_type else []
    wider = model._equations[0].family.wider
    if model._has_families and wider and max(values) > 1:
        ways_out.append(f"family={wider!r}")
    advice = f"Use {' or '.join(ways_out)}." if ways_out else "Compare other models."
    yield f"{text}standard errors and intervals are doubtful. {advice}", category


def of_structure(equation: Equation, fixed: Mapping[str, float]) -> Iterator[Doubt]:
    """Say if the form of the model leaves its AR terms, or another component, open."""
    columns, slots = {}, equation.layout.slots
    if len(equation.layout.coefficients):
        used = np.flatnonzero(equation.weights)
        rows = slice(used[0], used[-1] + 1) if len(used) else slice(0)
        for slot in (slots[i] for i in equation.layout.coefficients):
            if slot.name not in fixed and slot.name not in equation.penalties:
                columns[slot.name] = equation.x[rows, slot.column]
    for component in equation.components:
        if caution := component.caution(columns):
            yield caution, SpecificationWarning
    if {*equation.idle_ar(equation.by_slot(fixed))} & {*equation.level.ar}:
        yield (
            f"The AR terms of {equation.target} are not identified: they act on the log mean, "
            "which only score terms move. Their values say nothing of the data. Add a score "
            "term, as in order=(1, 1).",
            InferenceWarning,
        )


def of_covariance(model: Reportable, cov: Covariance, values: Array) -> Iterator[Doubt]:
    """Say which estimates lie on a bound, or where the likelihood has no curvature."""
    if not (cov.on_bound or cov.flat):
        return
    params, stopped, persistent = dict(zip(model.param_names, values, strict=True)), [], []
    for equation in model._equations:
        ar, score = equation.names_of(equation.level.ar), equation.names_of(equation.level.score)
        if any(name in cov.on_bound and params[name] == 0 for name in score):
            stopped += [name for name in ar + score if name in cov.on_bound and params[name] == 0]
        if abs(sum(params[name] for name in ar)) > 1 - 1e-6:
            persistent += [name for name in ar if name in cov.on_bound]
    if stopped:
        yield (
            f"{' and '.join(stopped)} stopped at 0: below it the likelihood rises only towards "
            "filters that never forget their start. The counts show no score-driven variation, "
            "and these terms' standard errors do not apply. Consider a constant rate.",
            InferenceWarning,
        )
    if persistent:
        yield (
            f"The estimate of {', '.join(persistent)} is on the stationarity bound, so a shock to "
            "the level hardly ever fades. There, standard errors, tests and the long-run mean "
            "are doubtful. gassird.bayes.sample does not rely on them.",
            InferenceWarning,
        )
    if others := [name for name in cov.on_bound if name not in persistent + stopped]:
        yield (
            f"The estimate of {', '.join(others)} is on a bound of its range. Its own test and "
            "interval do not apply there, and the other standard errors take it as known.",
            None,
        )
    if cov.flat:
        yield (
            f"The likelihood does not curve down in {', '.join(cov.flat)}, so the standard errors "
            "are unreliable: the data may not determine these parameters. Try a smaller model.",
            InferenceWarning,
        )


def of_regressors(equation: Equation, params: Array, errors: Array) -> Iterator[Doubt]:
    """Say where a coefficient has run off, because its regressor picks out only zeros."""
    for name, slot, value, error in zip(
        equation.param_names, equation.slots, params, errors, strict=True
    ):
        if equation.layout.slots[slot].column >= 0 and error > 0:
            column = equation.x[:, equation.layout.slots[slot].column]
            reach = np.fmax.reduce(column) - np.fmin.reduce(column)
            if error * reach > 100 and abs(value) * reach > 1:
                yield (
                    f"{name} has no finite estimate: it picks out dates whose counts are all 0, or "
                    "is all but collinear. Its value and error mean nothing. Drop or merge it, or "
                    "sample with a prior on it.",
                    InferenceWarning,
                )
                return


def of_preparation(model: Reportable, cov_type: str | None) -> list[str]:
    """Say what smoothing or weekly sums spoil. A posterior has no cov_type."""
    prepared, equations = model._prepared, model._equations
    if prepared is None or not any(map(prepared.distorts, equations)):
        return []
    text = prepared.describe()
    if any(prepared.smoothed(equation) and equation.level.score for equation in equations):
        text += " The AR and score terms describe the averaging as much as the rate."
    errors = "standard errors, even with HAC," if cov_type else "credible intervals"
    return [
        f"{text} The parameters' {errors} and the forecasts' intervals can be far off. These "
        f"allow for it: rates_conf_int, test_time_variation and {'' if cov_type else 'in a fit '}"
        "conf_int(method='profile')."
    ]


def of_evenness(model: Reportable, equation: Equation, value: float) -> str | None:
    """Say if counts with this residual dispersion may have been averaged in an unknown way."""
    if value < 0.3 and np.nanmean(equation.y) > 3 and not model._prepared:
        return (
            f"The counts of {equation.target} vary only {value:.2g} times as much as the family "
            "allows. If they were smoothed, the filter takes their noise for a moving rate, and "
            "this result is wrong. Use the counts as they were reported."
        )
    return None


def of_bands(model: Reportable, fixed: Mapping[str, float], values: list[float]) -> str | None:
    """Say if the delta method fails on these series, which have these residual dispersions."""
    for equation, value in zip(model._equations, values, strict=True):
        count = np.count_nonzero(~np.isnan(equation.y))
        if model._prepared or not {*equation.names_of(equation.layout.gains)} - {*fixed}:
            continue
        if count < _FEW_COUNTS:
            return (
                f"{equation.target} has {count} counts. With fewer than {_FEW_COUNTS}, these bands "
                "are too narrow. Use those of gassird.bayes.sample(model)."
            )
        if not equation.skip and (doubt := of_evenness(model, equation, value)):
            return doubt
    return None


def of_identification(
    equation: Equation, z: pd.Series, ratio: Callable[[], float], way_out: str
) -> Iterator[str]:
    """Say where the likelihood of the AR terms is far from a parabola.

    `z` has each estimate over its error, NaN where fixed. `ratio` gives the likelihood ratio
    against a constant rate, and is called only where the z-values leave a doubt.
    """
    if equation.penalties:  # they determine what the data don't
        return

    def free(slots: range) -> list[str]:
        return [name for name in equation.names_of(slots) if not np.isnan(z[name])]

    count, weak = np.count_nonzero(equation.weights), []
    for r in equation.layout.recursions:
        ar, score = free(r.ar), free(r.score)
        if not (ar and score):
            continue
        size = np.abs(z[score]).max()
        if size < _CHANCE_Z and (r is not equation.level or ratio() < _CHANCE_RATIO):
            yield (
                f"{', '.join(ar)} may not be identified: AR terms act only through the score "
                f"terms, and the data allow {', '.join(score)} to be 0. However large its z-value, "
                f"it is no evidence of persistence. {way_out}"
            )
        elif size < _CLEAR_Z or count < _FEW_COUNTS:
            weak += ar
    if weak:
        yield (
            f"The series is too short or too quiet to determine {', '.join(weak)} well, and the "
            f"intervals of such terms and of their const can miss too often. {way_out}"
        )
    for r in equation.layout.recursions[1:]:
        decays = free(equation.level.ar) + free(r.ar)
        if {*r.score} & {*equation.level.drivers} and len(decays) > len(free(r.ar)) > 0:
            yield (
                f"{' and '.join(decays)} can trade places with little change in the fit, so their "
                "errors and those of their score terms are too small, even in long series. "
                f"{way_out}"
            )
