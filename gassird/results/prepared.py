"""Counts that were smoothed, added up or spread before the fit, and what that does to their noise.

The likelihood takes each count's noise as new. In a moving average most of it is the noise of the
counts before, so the filter follows it as if the rate had moved.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from gassird._types import Array
from gassird.data import oddities
from gassird.data.outbreak import Outbreak
from gassird.data.replay import with_raw_counts
from gassird.estimation.equation import Equation

_LONGEST_WINDOW = 28  # that is looked for in counts without a record
_TRIALS = 20  # simulated series that show how rough Poisson noise is once it is prepared


def _nearby(values: Array, reach: int) -> Array:
    """Average the finite values around each date. Near the ends, as many dates are used."""
    known = np.isfinite(values)
    sums, counts = (np.r_[0, np.cumsum(v)] for v in (np.where(known, values, 0), known))
    size = min(2 * reach + 1, len(values))
    first = (np.arange(len(values)) - reach).clip(0, len(values) - size)
    total, count = ((v[first + size] - v[first]).clip(0) for v in (sums, counts))
    return np.where(count > 0, total / count.clip(1), sums[-1] / max(counts[-1], 1))


def _tamed(changes: Sequence[Array]) -> Array:
    """Centre each series, cut its outliers down and scale it. A missing value becomes 0."""
    values = np.nan_to_num(changes - np.nanmedian(changes, axis=1, keepdims=True))
    limit = 2 * np.quantile(np.abs(values), 0.8, axis=1, keepdims=True)
    values = values.clip(-limit, limit)
    return values / np.linalg.norm(values, axis=1, keepdims=True).clip(1e-300)


def _correlation(tamed: Array, lag: int) -> float:
    return float((tamed[:, lag:] * tamed[:, :-lag]).sum() / len(tamed))


def _gaps_in_spectrum(tamed: Array, windows: Array) -> Array:
    """Return for each window a z-value of the lack of those waves that its average removes."""
    size = tamed.shape[1]
    half = np.pi * np.arange(1, size // 2) / size
    power = np.square(np.abs(np.fft.rfft(tamed)[:, 1 : size // 2]))
    shapes = np.log(np.sin(half[:, None] * windows) ** 2 + 0.5 * windows / size)
    # Raw counts have a smooth spectrum, so that much of each shape says nothing.
    smooth = np.linalg.qr(np.c_[half**0, np.log(np.sin(half)), half])[0]
    shapes -= smooth @ (smooth.T @ shapes)
    variance = np.pi**2 / 6 / len(tamed)  # of a log periodogram
    return np.log(power + 1e-12).mean(axis=0) @ shapes / np.sqrt(variance * (shapes**2).sum(axis=0))


def guessed_window(series: Sequence[Array]) -> int:
    """Return the length of the moving average that these counts seem to be, or 1.

    A count enters a moving average and later leaves it, so the average's changes have a
    correlation of -1/2 at that lag, and none of the -1/2 at lag 1 that fresh noise gives.
    """
    series = [y[-2000:] for y in series if (np.abs(np.diff(y[-2000:], 2)) > 1e-9).sum() >= 20]
    if not series:
        return 1
    counts = np.array(series)
    roots = np.sqrt(counts + 0.375)
    # The root of a Poisson count has the variance 1/4, and its second difference six times that.
    # The median of a squared normal is 0.455 of its variance.
    roughness = np.nanmedian(np.square(np.diff(roots, 2))) / (0.455 * 1.5)
    plain = (np.nanmean(counts) > 3 and roughness < 0.1) or np.mean(counts % 1 > 0) > 0.3
    if _correlation(_tamed(np.diff(roots)), 1) < (-0.4 if plain else -0.3):
        return 1
    bends = _tamed(np.diff(roots, 2))
    windows = np.arange(2, min(_LONGEST_WINDOW, bends.shape[1] // 3) + 1)
    z = _gaps_in_spectrum(bends, windows)
    window = int(windows[np.argmax(z)])
    notch = -_correlation(bends, window)
    if plain:
        return window if notch > 0.15 else 1
    # A season's half period looks alike, but then the whole period stands out too.
    others = max(
        _correlation(bends, lag) for lag in {*range(2, 2 * windows[-1])} - {window - 1, window + 1}
    )
    needed = np.clip(0.4 * np.sqrt(bends.size), 3.3, 5)  # a true window's z grows as that root
    return window if z.max() > needed and notch > max(0.25, others) else 1


@dataclass(frozen=True, eq=False)
class Prepared:
    """How a model's counts came from those that were published."""

    window: int  # the number of steps whose noise enters one count
    data: Outbreak | None = None  # with the record of its steps; None for a plain moving average
    guessed: bool = False

    @classmethod
    def find(cls, equations: Sequence[Equation], data: Outbreak | None = None) -> "Prepared | None":
        """Read the record of `data`, or else look at the counts. None means as they happened."""
        if data is not None and data._raw._window > 1:
            return cls(data._window)
        if data is not None and data._steps:
            found = cls(data._window, data)
            if (
                found.window > 1
                or found.summed
                or any(found._held[e.target].any() for e in equations)
            ):
                return found
        plain = [e.y for e in equations if e.weight is None and not e.response.link.has_trials]
        window = guessed_window(plain)
        return cls(window, guessed=True) if window > 1 else None

    def describe(self) -> str:
        """Say what was done to the counts, and why it matters."""
        if self.window > 1:
            what = "seem to be" if self.guessed else "are"
            return f"The counts {what} means of {self.window} steps, so they share their noise."
        if self.summed:
            return (
                "The counts are weekly sums, which vary more since cases cause cases within a week."
            )
        return "Backlogs were spread over the dates before them, which therefore share their noise."

    @cached_property
    def _raw(self) -> pd.DataFrame:
        assert self.data is not None
        return self.data._raw.counts

    @property
    def summed(self) -> bool:
        """Whether days were added up to weeks."""
        return self.data is not None and self.data._step_days > self.data._raw._step_days

    @cached_property
    def _held(self) -> dict[str, Array]:
        """By column, the raw dates without a report, whose counts came with the next one."""
        found = {}
        for name, counts in self._raw.items():
            found[name] = np.zeros(len(counts), bool)
            for row, zeros in zip(*oddities.late_reports(counts.to_numpy()), strict=True):
                found[name][row - zeros : row] = True
        return found

    def span(self, equation: Equation) -> Array:
        """Return the number of steps over which each count is an average."""
        spans = np.full(len(equation.y), float(self.window))
        if self.data is None or self.summed:
            return spans
        held = self._held[equation.target] | self._raw[equation.target].isna().to_numpy()
        reports = np.cumsum(np.r_[True, ~held[:-1]])
        rows = self._raw.index.get_indexer(self.data.totals.index[1:])
        return np.maximum(spans, np.bincount(reports)[reports][rows])

    def smoothed(self, equation: Equation) -> bool:
        """Whether the counts are averages of so many steps that their own noise is out of sight."""
        return self.window > 1 or bool(np.median(self.span(equation)) > 3)

    def distorts(self, equation: Equation) -> bool:
        """Whether the likelihood is wrong about the noise. A dispersion takes in weekly sums."""
        return self.smoothed(equation) or (self.summed and equation.family.wider is not None)

    def _padded(self, values: Array) -> Array:
        """Stretch a value for each of the model's dates over the raw ones."""
        known = np.isfinite(values)
        if self.data is None:
            steps = np.arange(len(values))
            return np.interp(np.arange(1 - self.window, len(values)), steps[known], values[known])
        days, raw_days = self.data._days[1:], self.data._raw._days[-len(self._raw) :]
        return np.interp(raw_days, days[known], values[known]) / (7 if self.summed else 1)

    def _through(self, equation: Equation, raw: Array, *, late: bool = True) -> Array:
        """Report raw counts as late as the real ones were, and prepare them in the same way."""
        if self.data is None:
            return np.convolve(raw, np.full(self.window, 1 / self.window), "valid")
        if late and (held := self._held[equation.target]).any():
            totals = np.maximum.accumulate(np.where(held, 0, np.cumsum(raw)))
            raw = np.diff(totals, prepend=0)
        data = with_raw_counts(self.data, pd.DataFrame({equation.target: raw}, self._raw.index))
        return data._parts.counts[1:, data._parts.columns.index(equation.target)]

    def spread(self, equation: Equation, y: Array) -> Array:
        """Put counts simulated on the model's own dates through the same late reports."""
        if self.summed or not np.isfinite(y).any():
            return y
        return np.where(np.isnan(y), np.nan, self._through(equation, self._padded(y)).clip(0))

    def replicates(
        self, equation: Equation, mean: Array, count: int, rng: np.random.Generator
    ) -> Iterator[Array]:
        """Yield prepared counts around `mean`, from raw ones as noisy as the real ones were.

        The size of that noise is the one that makes the result as rough as the real counts.
        """
        mean = np.where(np.isnan(equation.y), np.nan, mean)
        raw_mean = self._padded(mean)
        with np.errstate(all="ignore"):
            # The preparation delays a mean that has been through it already, so undo that.
            undo = mean / self._through(equation, raw_mean, late=False)
        undo = np.where(np.isfinite(undo) & (undo > 0) | np.isnan(mean), undo, 1)

        def prepared(raw: Array) -> Array:
            return (undo * self._through(equation, raw)).clip(0)

        def roughness(y: Array, center: Array) -> Array:
            with np.errstate(all="ignore"):
                bends = np.square(np.diff((y - center) / np.exp(equation.offset), 2))
                bends *= (np.exp(2 * equation.offset) / mean)[1:-1]
            bends[: self.window] = np.nan  # over fewer dates at the start
            return _nearby(np.r_[np.nan, bends, np.nan], self._reach)

        center = prepared(raw_mean)
        trials = (prepared(rng.poisson(raw_mean).astype(float)) for _ in range(_TRIALS))
        usual = np.mean([roughness(y, center) for y in trials], axis=0)
        with np.errstate(all="ignore"):
            # The fitted mean is rough itself, so only the late reports' pattern is taken off.
            excess = np.nan_to_num(roughness(equation.y, center - mean) / usual, posinf=0) - 1
        excess = (self._padded(excess) * (7 if self.summed else 1)).clip(1e-6)
        for _ in range(count):
            yield prepared(rng.poisson(rng.gamma(raw_mean / excess, excess)).astype(float))

    def widening(self, equation: Equation, theta: Array) -> tuple[float, float, Array]:
        """Return what a band needs: what `stretch` returns, and by date an error to add."""
        spans = self.span(equation)
        if not (theta[equation.layout.gains].any() and spans.max() > 1):
            return *self.stretch(equation, theta), np.zeros(len(spans) - equation.skip)
        filtered = replace(equation, skip=0).filter(theta)
        # The share of a count's noise that its neighbours have too.
        shared = 1 - 1 / _nearby(spans, self._reach) if self.window == 1 else np.ones(1)
        with np.errstate(all="ignore"):
            variance = self._tracking(
                equation, filtered.log_rate, filtered.counts.mean, spans, shared
            )
        # That error includes the same share of the parameters' own.
        return float(np.sqrt(1 - shared.mean())), 0.0, np.sqrt(variance[equation.skip :])

    @property
    def _reach(self) -> int:
        """The dates on each side of one over which its noise is measured."""
        return max(4 * self.window, 14)

    def stretch(self, equation: Equation, theta: Array) -> tuple[float, float]:
        """Return the residuals' long-run spread over the likelihood's, and the log rate's bias.

        The spread comes from their slowest cosine waves, widened as Student's t is for so few.
        """
        from scipy.fft import dct

        counts = replace(equation, skip=0).filter(theta).counts
        with np.errstate(all="ignore"):
            weights = np.where(np.isnan(equation.y), np.nan, counts.mean / counts.variance)
            scores, information = (equation.y - counts.mean) * weights, counts.mean * weights
        if not np.nansum(information) > 0:
            return 1.0, 0.0
        # The first averages are over fewer dates, which biases the estimate.
        bias = float(np.nansum(scores[: self.window - 1]) / np.nansum(information))
        known = np.isfinite(scores) & (np.arange(len(scores)) >= self.window - 1)
        waves = int(np.clip(known.sum() // (2 * self.window), 2, 30))
        if known.sum() <= waves:
            return 1.0, bias
        variance = np.square(dct(scores[known], norm="ortho")[1 : waves + 1]).mean()
        ratio = np.sqrt(variance / information[known].mean())
        ratio *= special.stdtrit(waves, 0.975) / special.ndtri(0.975)
        return float(np.fmax(ratio, 1)), bias

    def _tracking(
        self, equation: Equation, log_rate: Array, mean: Array, spans: Array, shared: Array
    ) -> Array:
        """Return the filter's squared distance from the true rate, in the units of its link.

        The filter follows the last average, which is both noisy and late. The average that is
        centred on a date is as noisy, half of it anew, and not late. So the squared distance
        between the two is about the filter's own squared error, whatever the raw noise was.
        """
        link, size = equation.response.link, len(mean)
        rate, ahead = link.rate(log_rate), round((np.median(spans) - 1) / 2 + 0.01)
        # The first averages are over fewer dates, which biases them. Compare with a later one.
        centred = np.maximum(np.arange(size) + ahead, self.window - 1)
        usable = centred < size
        centred = centred.clip(max=size - 1)
        expected = mean[centred] * rate / rate[centred]
        squares = np.log((equation.y[centred] + 0.5) / (expected + 0.5)) ** 2
        squares[~usable] = np.nan
        # The start, and a miss as large as a backlog's, say nothing of the dates around them.
        start, typical = np.arange(size) <= self.window, np.minimum(squares, 1)
        typical[start] = np.nan
        # Small counts are noisier for their size. Past a hundred, size says little of the error.
        usual = 1 / (mean + 0.5) + 0.01
        variance = shared * usual * _nearby(typical / usual, self._reach)
        variance += np.where(start | (squares > 1), np.nan_to_num(squares).clip(max=25), 0)
        known = np.flatnonzero(np.isfinite(variance))
        if not len(known):
            return np.zeros(size)
        variance = np.interp(np.arange(size), known, variance[known])
        return variance * (rate**2 if link.positive else 1)
