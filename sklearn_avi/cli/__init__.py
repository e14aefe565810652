"""The ``sklearn-avi`` command. Nothing heavy is imported until a command runs."""

from sklearn_avi.cli.app import main

__all__ = ["main"]
