"""Run the command line as ``python -m sklearn_avi``."""

from sklearn_avi.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
