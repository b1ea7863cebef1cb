"""Replays a log that is in memory."""

from collections.abc import Mapping
from pathlib import Path

from numpy.typing import ArrayLike

from ..cell import Cell, in_parallel
from ..engine import DEFAULT
from ..errors import InputError
from ..logs import Log
from ..logs.resample import MOST_VALUES, check_length
from .plan import Plan
from .result import Result, join_results
from .stream import Ends, Stream


def replay(
    log: Log,
    cell: Cell,
    estimator: str = DEFAULT,
    soc0: ArrayLike | None = None,
    *,
    step_s: float = 1.0,
    settings: Mapping[str, float] | None = None,
    parallel: float = 1,
    series: int | None = None,
    schedule: str = "every-cell",
    visit_s: float = 100.0,
    track_capacity: bool = False,
    limits: bool = False,
    resume: str | Path | None = None,
    slept_s: float | None = None,
    save_state: str | Path | None = None,
    as_published: bool = False,
) -> Result:
    """Estimate SOC through a log of one cell or a series string, on a fixed step.

    `soc0` is a guess at the start, one number or one per cell; without it the first voltage decides.
    `settings` overrides the estimator's settings by name, and a stage's as in "limits.horizon_s".
    `series` is the number of cells, for a log that has only the pack's voltage.
    The rest are as the options of `bms-sim replay`.
    """
    if not isinstance(log, Log):
        raise InputError(f"the log must be a Log, not {log!r:.60}. Get one from read_log.")
    cell = in_parallel(cell, parallel) if isinstance(cell, Cell) else cell
    plan = Plan(
        cell,
        estimator,
        step_s,
        settings or {},
        schedule,
        visit_s,
        track_capacity,
        limits,
        as_published=as_published,
    )
    check_length(log, step_s)
    stream = Stream(plan, Ends(soc0, resume, slept_s, save_state), piece_values=MOST_VALUES)
    pieces = list(stream.run([log], series))
    return pieces[0] if len(pieces) == 1 else join_results(pieces, step_s)
