"""Programs written against a release keep working.

``released/`` holds each release's surface, and is never edited. ``public_api.txt`` holds today's,
so that every addition shows in a diff; running this module rewrites that file only.
"""

import ast
import hashlib
import inspect
import re
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import pytest

import sklearn_avi
from sklearn_avi import datasets, plotting

PINNED = Path(__file__).with_name("public_api.txt")
RELEASED = PINNED.with_name("released")
DIGESTS = {"0.1.0": "d4fc0672cea9ac0e", "0.2.0": "3f80972ad417b098"}


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def is_ours(item):
    return getattr(item, "__module__", "").startswith("sklearn_avi")


def describe(name, item):
    if isinstance(item, type) and issubclass(item, Exception):
        yield f"{name}: {item.__bases__[-1].__name__}"
        return
    # Its constructor is that of Pipeline, which varies with scikit-learn.
    yield name if item is sklearn_avi.Monitor else f"{name}{signature(item)}"
    if isinstance(item, type):
        for member, value in inspect.getmembers(item):
            if member.startswith("_") or member.endswith("_request"):
                continue
            if isinstance(value, property | cached_property):
                if is_ours(value.fget if isinstance(value, property) else value.func):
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


def by_name(lines):
    """Each command's flags, each warning's base class and each callable's signature."""
    found = {}
    for line in lines:
        name, rest = re.fullmatch(r"(sklearn-avi \S+|[\w.]+)(.*)", line).groups()
        found[name] = rest
    return found


def parameters(text):
    """The names that may be passed by position, and every name's default or ``None``."""
    found = ast.parse(f"def f{text.replace('<factory>', '...')}: pass").body[0].args
    ordered = [a.arg for a in found.posonlyargs + found.args]
    values = [None] * (len(ordered) - len(found.defaults)) + found.defaults + found.kw_defaults
    names = ordered + [a.arg for a in found.kwonlyargs]
    defaults = {k: v and ast.unparse(v) for k, v in zip(names, values, strict=True)}
    starred = {"*": found.vararg, "**": found.kwarg}
    return ordered, defaults | {stars: "any" for stars, given in starred.items() if given}


def still_works(old, new):
    if not old.startswith("("):
        return set(old.split()) <= set(new.split())
    (old_order, old_defaults), (new_order, new_defaults) = parameters(old), parameters(new)
    return (
        new_order[: len(old_order)] == old_order
        and all(k in new_defaults and v in (None, new_defaults[k]) for k, v in old_defaults.items())
        and all(v is not None or k in old_defaults for k, v in new_defaults.items())
    )


@pytest.mark.parametrize("version", DIGESTS)
def test_every_released_name_argument_and_flag_still_works(version):
    text = (RELEASED / f"{version}.txt").read_text(encoding="utf-8")
    assert hashlib.sha256(text.encode()).hexdigest()[:16] == DIGESTS[version]
    now = by_name(surface())
    released = by_name(text.splitlines()).items()
    assert [k for k, old in released if k not in now or not still_works(old, now[k])] == []


@pytest.mark.parametrize(
    ("new", "works"),
    [
        ("(a, b=1, d=0, *, c=2, e=3)", True),
        ("(a=0, b=1, c=2)", True),
        ("(a, b=1)", False),
        ("(a, b=5, *, c=2)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
    ],
)
def test_a_break_is_told_from_an_addition(new, works):
    assert still_works("(a, b=1, *, c=2)", new) == works


def test_names_and_signatures_are_as_pinned():
    assert surface() == PINNED.read_text(encoding="utf-8").splitlines()


def test_the_top_level_offers_each_package_s_names():
    families = ["dml", "panel", "placebo", "rank", "scorecard", "switchback"]
    packages = ["core", "counterfactual", *families]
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
