"""Lets commands share a group of options."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

Command = Callable[..., int | None]


def takes_group(command: Command) -> Command:
    """Gives a command the fields of its first parameter's dataclass as options, before its own."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @wraps(command)
    def run(**given: Any) -> int | None:
        return command(first.annotation(**{name: given.pop(name) for name in shared}), **given)

    parameters = [x.replace(kind=x.KEYWORD_ONLY) for x in (*shared.values(), *own)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return run
