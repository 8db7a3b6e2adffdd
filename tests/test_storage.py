"""What a release stored opens in every later one."""

import json
import pickle

import pytest
import store
import zoo
from numpy.testing import assert_allclose

from gassird import _storage

FILES = sorted(store.FOLDER.glob("*.pickle"))
pytestmark = pytest.mark.filterwarnings("ignore::gassird.exceptions.GassirdWarning")


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_stored_files_give_the_same_numbers(path):
    found = store.numbers(path.name.split(".")[0], pickle.loads(path.read_bytes()))
    assert_allclose(found, json.loads(path.with_suffix(".json").read_text()), rtol=1e-8)


def test_every_model_has_a_file_of_the_current_format():
    assert {f"{name}.v{_storage.FORMAT_VERSION}" for name in zoo.NAMES} <= {f.stem for f in FILES}


def test_a_newer_format_asks_for_an_upgrade():
    with pytest.raises(ValueError, match="Upgrade gassird"):
        _storage.restore(_storage.FORMAT_VERSION + 1, "GAS", None)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    target = tmp_path / "fit.pickle"
    target.write_text("old")
    with pytest.raises(OSError, match="full"), _storage.replacing(target) as partial:
        partial.write_text("half")
        raise OSError("the disk is full")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
