"""Sphinx settings."""

import statsmodels_lca

project = "statsmodels-lca"
author = "The statsmodels-lca developers"
copyright = "2026, the statsmodels-lca developers"
release = statsmodels_lca.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "code"
myst_heading_anchors = 3
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme_options = {"page_width": "1100px"}
add_module_names = False
