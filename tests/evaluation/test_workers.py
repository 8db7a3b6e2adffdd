"""Results do not depend on who computes them."""

import os
import warnings

import joblib
import pytest
from pandas.testing import assert_frame_equal

import gassird as gs

pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")

Y = gs.datasets.simulated_counts()["y"][:80]


def tables(before_fit=lambda y: None, n_jobs=1):
    def model(y):
        before_fit(y)
        return gs.GAS(y * (len(y) != 60))  # Counts that are all 0 fail.

    options = {"n_jobs": n_jobs, "repetitions": 100, "progress": False}
    replay = gs.backtest({"gas": model}, Y, horizons=2, start=54, search_every=4, **options)
    regions = {n: Y[:n].rename("region") for n in range(58, 66)}
    many = gs.fit_many(model, regions, steps=2, **options)
    return [replay.table, replay.rates, replay.failures, replay.warnings, *vars(many).values()]


@pytest.fixture(scope="module")
def serial():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = tables()
    assert len(found[2]) == 1
    assert len(found[3]) > 10
    return found


def assert_same(found, expected):
    for left, right in zip(found, expected, strict=True):
        assert_frame_equal(left, right, check_exact=True)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_two_workers(serial, backend):
    shown = warnings.showwarning
    with joblib.parallel_config(backend):
        assert_same(tables(n_jobs=2), serial)
    assert warnings.showwarning is shown


def test_a_dask_cluster_that_loses_a_worker_in_each_call(serial, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    own_process = os.getpid()

    def die_once(y):
        mark = tmp_path / f"died in {y.name}"
        if len(y) == 63 and os.getpid() != own_process and not mark.exists():
            mark.touch()
            os._exit(1)

    # Workers and their replacements then share one slow import.
    settings = pytest.importorskip("dask.config").get("distributed.worker")
    monkeypatch.setitem(settings, "multiprocessing-method", "forkserver")
    distributed.utils.get_mp_context().set_forkserver_preload(["distributed", "gassird.evaluation"])
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        local_directory=tmp_path,
        silence_logs=50,
    )
    with cluster, distributed.Client(cluster), joblib.parallel_config("dask"):
        assert_same(tables(die_once), serial)
    assert sorted(mark.name for mark in tmp_path.glob("died*")) == ["died in region", "died in y"]
