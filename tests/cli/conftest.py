import shlex
from typing import NamedTuple

import pandas as pd
import pytest

import gassird as gs
from gassird.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def words(self):
        return " ".join(self.out.split())


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(command, status=0):
        outcome = Outcome(main(shlex.split(command)), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def refused(run):
    """Run a command that must fail, and return its one line."""

    def refused(command, status=1):
        _, out, err = run(command, status)
        assert not out
        assert err.startswith("gassird: error: ") and err.count("\n") == 1
        return err

    return refused


@pytest.fixture
def totals(tmp_path):
    """Write cases.csv, with 70 days of totals."""
    frame = gs.datasets.simulated_outbreak().totals.iloc[:70].astype(int).rename_axis("date")
    frame.to_csv(tmp_path / "cases.csv")
    return frame


@pytest.fixture
def counts(tmp_path):
    """Write counts.csv, with the columns t, y and law."""
    frame = gs.datasets.simulated_counts().set_axis(pd.RangeIndex(1, 241, name="t"))
    frame.to_csv(tmp_path / "counts.csv")
    return frame


@pytest.fixture
def regions(tmp_path, totals):
    """Write regions.csv. One region is too short for any model, and the names are awkward."""
    frames = {"=1+1": totals, "../Łódź": 2 * totals, "Tiny": totals.iloc[:1]}
    pd.concat(frames, names=["region"]).to_csv(tmp_path / "regions.csv")
    return frames
