"""Sphinx settings."""

import sys
from pathlib import Path

import statsmodels_lca

sys.path.insert(0, str(Path(__file__).parent))

project = "statsmodels-lca"
author = "The statsmodels-lca developers"
copyright = "2026, the statsmodels-lca developers"
release = statsmodels_lca.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx_gallery.gen_gallery",
    "sphinxcontrib.bibtex",
    "public_pages",
]
exclude_patterns = ["_build"]
default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

add_module_names = False
autodoc_typehints = "none"
numpydoc_show_class_members = False

bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"
bibtex_reference_style = "author_year"

sphinx_gallery_conf = {
    "examples_dirs": "../examples/worked",
    "gallery_dirs": "worked",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "capture_repr": (),
    "download_all_examples": False,
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = "statsmodels-lca"
html_show_sourcelink = False
html_sidebars = {"index": []}
# Printed tables need the width that a second sidebar would take.
html_theme_options = {"secondary_sidebar_items": []}
