"""Run a suite: ``python -m benchmarks {speed,reproduce} [--quick] [module ...]``."""

import argparse
import os
import pkgutil
from importlib import import_module
from unittest.mock import patch

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["speed", "reproduce"])
    parser.add_argument("modules", nargs="*", help="default: all in the suite")
    parser.add_argument("--quick", action="store_true", help="fewer runs and smaller data")
    arguments = parser.parse_intermixed_args()
    suite = import_module(f"benchmarks.{arguments.suite}")
    found = [m.name for m in pkgutil.iter_modules(suite.__path__) if not m.name.startswith("_")]
    for name in arguments.modules or found:
        # A Dask cluster leaves settings for malloc and threads, which would slow later processes.
        with patch.dict(os.environ):
            import_module(f"{suite.__name__}.{name}").run(arguments.quick)
