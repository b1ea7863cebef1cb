"""Logs to a cell."""

from collections.abc import Callable, Iterable
from pathlib import Path

from ..cell import Cell
from ..cell.sheet import DataSheet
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
    like: str | Path | Cell | None = None,
    capacity_ah: float | None = None,
    voltage_min_v: float | None = None,
    voltage_max_v: float | None = None,
) -> Cell:
    """Fit a cell to slow, pulse and drive logs, given in any order, and choose its filter settings.

    `model` is "rc" or "ar" (autoregressive); `optimiser` is "least-squares" or "genetic".
    `progress` is called with the stage and the share done. What the logs did not cover is
    reported through `warnings` and kept in the cell's notes, which end with the verdict.
    `like` is a cell or a chemistry that gives what the logs do not. The last three state what is known.
    """
    from .pipeline import fit_logs  # scipy is slow to import

    sheet = DataSheet(capacity_ah=capacity_ah, voltage_min_v=voltage_min_v, voltage_max_v=voltage_max_v)
    return fit_logs(logs, name, progress, model, optimiser, like, sheet).cell


__all__ = ["MODELS", "OPTIMISERS", "fit"]
