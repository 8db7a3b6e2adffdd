import shutil
import subprocess
import sys
from pathlib import Path

import gassird as gs


def python(code, *flags, cwd=None):
    return subprocess.run(
        [sys.executable, *flags, "-c", code], capture_output=True, text=True, cwd=cwd
    )


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    unbuilt = shutil.ignore_patterns("*.so", "*.pyd", "*.c", "__pycache__")
    shutil.copytree(Path(gs.__file__).parent, tmp_path / "gassird", ignore=unbuilt)
    assert "pip install -e ." in python("import gassird", "-S", cwd=tmp_path).stderr


def test_every_exported_name_loads():
    assert all(getattr(gs, name) for name in gs.__all__)
    assert not hasattr(gs, "nothing")


def test_fitting_loads_no_extra_and_keeps_the_users_filters():
    done = python(
        "import sys, warnings, gassird as gs\n"
        "warnings.simplefilter('ignore')\n"
        "gs.GAS([3, 1, 4, 1, 5, 9, 2, 6]).fit(maxiter=0).summary()\n"
        "print({'matplotlib', 'arviz_stats', 'requests', 'joblib', 'dask'} & set(sys.modules))"
    )
    assert (done.stdout.strip(), done.stderr) == ("set()", "")


def test_the_citation_names_this_version():
    citation = Path(__file__).parents[1] / "CITATION.cff"
    assert f"\nversion: {gs.__version__}\n" in citation.read_text("utf-8")
