"""Sphinx settings."""

import sklearn_avi

project = "sklearn-avi"
release = sklearn_avi.__version__
copyright = "The sklearn-avi developers"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
myst_heading_anchors = 3
napoleon_google_docstring = False
napoleon_use_ivar = True
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator"}


def skip_generated(app, what, name, obj, skip, options):
    """Leave out what scikit-learn and Python add to every class."""
    generated = name.endswith("_request") or name in ("set_output", "count", "index")
    return skip or generated


def setup(app):
    app.connect("autodoc-skip-member", skip_generated)
