"""Logs to a cell."""

from collections.abc import Callable, Iterable

from ..cell import Cell
from ..logs import Log

MODELS = ("rc", "ar")
OPTIMISERS = ("least-squares", "genetic")


def fit(
    logs: Iterable[Log],
    *,
    name: str = "",
    model: str = "rc",
    optimiser: str = "least-squares",
    progress: Callable[[str, float], None] | None = None,
) -> Cell:
    """Fit a cell to slow, pulse and drive logs, given in any order, and choose its filter settings.

    `model` is "rc" or "ar" (autoregressive); `optimiser` is "least-squares" or "genetic".
    `progress` is called with the stage and the share done. What the logs did not cover is
    reported through `warnings` and kept in the cell's notes.
    """
    from .pipeline import fit_logs  # scipy is slow to import

    return fit_logs(logs, name, progress, model, optimiser).cell


__all__ = ["MODELS", "OPTIMISERS", "fit"]
