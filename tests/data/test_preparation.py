import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from preparations import PREPARATIONS, outbreak, published

import gassird as gs
from gassird.data.joining import joined
from gassird.data.replay import as_of, with_raw_counts

every_preparation = pytest.mark.parametrize("name", PREPARATIONS)
both_forms = pytest.mark.parametrize("cumulative", [True, False])


def assert_same(found, expected):
    assert_frame_equal(found.totals, expected.totals)
    assert_frame_equal(found.counts, expected.counts)
    assert found._window == expected._window


def without_record(data):
    state = data._state()
    del state["preparation"]
    return gs.Outbreak._from_state(state)


@every_preparation
@both_forms
def test_the_steps_are_redone_on_the_data_until_a_date(name, cumulative):
    counts, prepare = published(), PREPARATIONS[name]
    data = pickle.loads(pickle.dumps(prepare(outbreak(counts, cumulative))))
    for end in (60, 61, 62, 63, 90):
        found = as_of(data, counts.index[end])
        expected = prepare(outbreak(counts[: end + 1], cumulative))
        assert_same(found, expected)
        assert found.notes == expected.notes


@every_preparation
@both_forms
def test_other_counts_go_through_the_same_steps(name, cumulative):
    counts, prepare = published(), PREPARATIONS[name]
    data, other = prepare(outbreak(counts, cumulative)), counts.copy()
    other.iloc[40:, 0] = published(1).iloc[40:, 0]
    found = with_raw_counts(data, other.iloc[40:, :1])
    assert_same(found, prepare(outbreak(other, cumulative)))
    assert_same(with_raw_counts(data, data._raw.counts), data)
    assert found.population == data.population


@both_forms
@given(st.floats(0.1, 10), st.integers(30, 80))
def test_other_counts_keep_the_dates_and_the_gaps(cumulative, factor, gap):
    frame = published().cumsum() if cumulative else published()
    frame.iloc[gap] = np.nan
    data = gs.Outbreak(frame, cumulative=cumulative).smooth(3).trim(min_confirmed=2000)
    found = with_raw_counts(data, factor * data._raw.counts.fillna(5))
    assert_frame_equal(found.counts.isna(), data.counts.isna())


def test_counts_for_other_dates_are_refused():
    data = outbreak(published()).trim(end="2021-02-01").smooth()
    with pytest.raises(ValueError, match="lack"):
        with_raw_counts(data, published())


def test_what_is_attached_later_is_kept():
    counts = published()
    data = outbreak(counts).smooth().with_positivity(pd.Series(0.1, counts.index))
    early = as_of(data._noted(["A note."])._with(population=10**7), counts.index[50])
    assert (early.positivity.iloc[-1], early.population, early.notes[0]) == (0.1, 10**7, "A note.")


@every_preparation
def test_appended_data_keep_their_record(name):
    counts, prepare = published(), PREPARATIONS[name]
    whole = prepare(outbreak(counts))
    for early in (prepare(outbreak(counts[:67])), whole.trim(end=counts.index[66])):
        other = published(1)[40:]
        assert_same(with_raw_counts(joined(early, whole), other), with_raw_counts(whole, other))


@both_forms
@pytest.mark.parametrize(("before", "after"), [(0, 0), (9, 0), (0, 20), (9, 12), (9, 30)])
def test_smoothing_is_recovered_from_a_file_without_a_record(cumulative, before, after):
    counts, other = published(), published(1)[40:]
    data = outbreak(counts, cumulative).trim(start=counts.index[before]).smooth(7)
    data = data.trim(start=counts.index[after])
    assert_same(with_raw_counts(without_record(data), other), with_raw_counts(data, other))


def test_steps_that_cannot_be_recovered_are_never_guessed():
    data = outbreak(published())
    twice = without_record(data.smooth(3).smooth(3))
    with pytest.raises(gs.exceptions.DataError, match="Prepare them again"):
        with_raw_counts(twice, twice.counts)
    models = {"last": gs.evaluation.last_value}
    with pytest.warns(gs.exceptions.DataWarning, match="after its origin"):
        gs.backtest(models, without_record(data.spread_backlogs()), horizons=1, start=-3)
