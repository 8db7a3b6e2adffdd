import numpy as np
from scipy.signal import find_peaks

from gassird.datasets import simulated_counts, simulated_outbreak
from gassird.datasets.simulated import _true_rates


def test_two_waves_labelled_as_simulated():
    data = simulated_outbreak()
    assert len(find_peaks(data.smooth().counts["confirmed"], prominence=300)[0]) == 2
    assert "Simulated" in data.name
    assert ["simulated" in note for note in data.notes] == [True]
    assert data.totals.equals(simulated_outbreak().totals)
    assert not data.totals.equals(simulated_outbreak(rng=1).totals)


def test_counts_are_poisson_around_the_true_rates():
    data = simulated_outbreak()
    before = data.totals.to_numpy()[:-1]
    means = _true_rates().to_numpy()[1:] * (before @ [1, -1, -1])[:, None]
    means[:, 0] *= 1 - before[:, 0] / data.population
    residuals = (data.counts.to_numpy() - means) / np.sqrt(means)
    assert np.abs(residuals.mean(axis=0)).max() < 0.2
    assert np.abs(residuals.std(axis=0) - 1).max() < 0.15


def test_raw_reports():
    data = simulated_outbreak(raw=True)
    cases = data.counts["confirmed"]
    by_day = cases.groupby(cases.index.day_of_week).sum()
    assert list(data.counts) == ["confirmed", "deaths"]
    assert by_day[6] < 0.8 * by_day[2]
    assert "backlog" in set(data._oddities["kind"])


def test_the_law_lowers_the_monthly_counts():
    frames = [simulated_counts(rng=seed) for seed in range(20)]
    assert (frames[0].shape, frames[0].index.freqstr) == ((240, 2), "MS")
    means = sum(frame.groupby("law")["y"].mean() for frame in frames)
    assert abs(np.log(means[1] / means[0]) + 0.4) < 0.07
