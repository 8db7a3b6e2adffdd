"""Sphinx's settings. CONTRIBUTING.md says how to build the manual."""

import os
from pathlib import Path

import gassird

project = "gassird"
author = "The gassird developers"
copyright = author
release = gassird.__version__

# The last one copies MathJax into the site, so that formulas show without a network.
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc", "sphinx-mathjax-offline"]
exclude_patterns = ["_build", "jupyter_execute"]
html_theme = "furo"
html_title = f"gassird {release}"
html_static_path = ["_static"]
html_css_files = ["outputs.css"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_mock_imports = ["sktime"]
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
autodoc_inherit_docstrings = False
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"
default_role = "literal"

nb_execution_mode = "force"
nb_execution_in_temp = True  # The guides write files.
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True
# The guides' kernels inherit these.
os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
os.environ["PYTHONSTARTUP"] = str(Path(__file__).with_name("kernel_setup.py"))
