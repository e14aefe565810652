"""Programs written against a release keep working, so the public surface is pinned in a file."""

import inspect
import subprocess
import sys
from pathlib import Path

import sklearn_avi
from sklearn_avi import datasets, plotting

PINNED = Path(__file__).with_name("public_api.txt")


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def is_ours(item):
    return getattr(item, "__module__", "").startswith("sklearn_avi")


def describe(name, item):
    if isinstance(item, type) and issubclass(item, Warning):
        yield f"{name}: {item.__base__.__name__}"
        return
    # Its constructor is that of Pipeline, which varies with scikit-learn.
    yield name if item is sklearn_avi.Monitor else f"{name}{signature(item)}"
    if isinstance(item, type):
        for member, value in inspect.getmembers(item):
            if member.startswith("_") or member.endswith("_request"):
                continue
            if isinstance(value, property) and is_ours(value.fget):
                yield f"{name}.{member}"
            elif inspect.isroutine(value) and is_ours(value):
                yield f"{name}.{member}{signature(value)}"


def public_items():
    for module in (sklearn_avi, datasets, plotting):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def command_flags():
    from typer.main import get_command

    from sklearn_avi.cli.app import app

    for name, command in sorted(get_command(app).commands.items()):
        yield " ".join(["sklearn-avi", name, *sorted(o for p in command.params for o in p.opts)])


def surface():
    described = (describe(name.removeprefix("sklearn_avi."), item) for name, item in public_items())
    return [*(line for lines in described for line in lines), *command_flags()]


def test_names_and_signatures_are_as_pinned():
    assert surface() == PINNED.read_text(encoding="utf-8").splitlines()


def test_the_top_level_offers_each_package_s_names():
    packages = ["core", "counterfactual", "dml", "panel", "placebo", "rank", "switchback"]
    names = [name for package in packages for name in getattr(sklearn_avi, package).__all__]
    assert sorted(names) == sklearn_avi.__all__


def test_heavy_libraries_load_only_when_used():
    program = (
        "import sys; from sklearn_avi import *;"
        "print(*{'xgboost', 'numba', 'matplotlib', 'dask', 'pyscipopt'} & set(sys.modules))"
    )
    assert not subprocess.check_output([sys.executable, "-c", program]).strip()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", encoding="utf-8")
