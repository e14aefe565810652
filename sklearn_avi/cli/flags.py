"""Lets a command take a dataclass in place of the flags that are its fields."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from typing import Any

from sklearn_avi.cli.options import Inference, Input, Outputs

# Help lists a command's own flags first.
_SHARED = (Inference, Outputs, Input)


def with_grouped_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter, and gather them again for the call."""
    parameters = inspect.signature(command).parameters
    groups: dict[str, Any] = {
        name: p.annotation for name, p in parameters.items() if is_dataclass(p.annotation)
    }
    fields = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def place(name: str) -> int:
        return _SHARED.index(groups[name]) if groups.get(name) in _SHARED else -1

    flat = [
        field.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for name in sorted(parameters, key=place)
        for field in fields.get(name, {name: parameters[name]}).values()
    ]

    @wraps(command)
    def gather(**values: Any) -> None:
        built = {
            name: group(**{field: values.pop(field) for field in fields[name]})
            for name, group in groups.items()
        }
        command(**built, **values)

    gather.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gather.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    return gather
