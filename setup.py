"""Build the Cython core. Everything else is in pyproject.toml."""

import sys
from glob import glob
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from setuptools import Extension, setup

NUMPY = Path(np.get_include()).parents[1]
WINDOWS = sys.platform == "win32"


def extension(name: str) -> Extension:
    """Describe one module of the core, linked to NumPy's random distributions."""
    return Extension(
        f"gassird._core.{name}",
        [f"gassird/_core/{name}.pyx"],
        depends=glob("gassird/_core/*.h"),
        include_dirs=[np.get_include(), "gassird/_core"],
        library_dirs=[str(NUMPY / "random" / "lib"), str(NUMPY / "_core" / "lib")],
        libraries=["npyrandom", "npymath", *([] if WINDOWS else ["m"])],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_2_0_API_VERSION")],
        # No -march=native, so that wheels are portable, and no fast-math, which drops NaN checks.
        extra_compile_args=[] if WINDOWS else ["-O3", "-g0", "-fno-math-errno"],
    )


setup(
    ext_modules=cythonize(
        [extension(path.stem) for path in sorted(Path("gassird/_core").glob("*.pyx"))],
        compiler_directives={
            "language_level": 3,
            "boundscheck": False,
            "wraparound": False,
            "cdivision": True,
            "initializedcheck": False,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": 2}},
)
