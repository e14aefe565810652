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
add_module_names = False
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator, TransformerMixin, RegressorMixin, tuple",
}


def skip_generated(app, what, name, obj, skip, options):
    """Leave out what scikit-learn and Python add to every class."""
    inherited = (getattr(obj, "__module__", None) or "").startswith("sklearn.")
    return skip or inherited or name.endswith("_request")


def setup(app):
    app.connect("autodoc-skip-member", skip_generated)
