"""Logs to a cell."""

from collections.abc import Callable, Iterable

from ..cell import Cell
from ..logs import Log


def fit(logs: Iterable[Log], *, name: str = "", progress: Callable[[str, float], None] | None = None) -> Cell:
    """Fit a cell to slow, pulse and drive logs, given in any order, and choose its filter settings.

    `progress` is called with the stage and the share done. What the logs did not cover is
    reported through `warnings` and kept in the cell's notes.
    """
    from .pipeline import fit_logs  # scipy is slow to import

    return fit_logs(logs, name, progress).cell


__all__ = ["fit"]
