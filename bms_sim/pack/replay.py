"""Runs a log through an estimator."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..cell import Cell
from ..engine import DEFAULT, Engine, Samples, Setup, check_soc0, usable_voltage_v
from ..errors import InputError, warn
from ..logs import Log, check_sign, resample
from .result import Result


def replay(
    log: Log,
    cell: Cell,
    estimator: str = DEFAULT,
    soc0: ArrayLike | None = None,
    *,
    step_s: float = 1.0,
    settings: Mapping[str, float] | None = None,
) -> Result:
    """Estimate SOC through a log, on a fixed step.

    `soc0` is a guess at the start, one number or one per cell; without it the first voltage decides.
    `settings` overrides some of the estimator's settings.
    """
    setup = Setup(cell, estimator, step_s, settings or {})
    if not isinstance(log, Log):
        raise InputError(f"the log must be a Log, not {log!r:.60}. Get one from read_log.")
    starts = check_soc0(soc0, log.cells)
    usable_v = usable_voltage_v(cell)
    _check_voltage(log, usable_v, has_start=soc0 is not None)
    check_sign(log, usable_v)
    log = resample(log, step_s, usable_v)

    engine = Engine(setup)
    engine.reset(starts)
    estimates = engine.run(Samples(log.current_a, log.voltage_v.reshape(len(log), -1), log.temperature_c))
    if log.cells == 1:
        soc, soc_std = estimates.soc[:, 0], estimates.soc_std[:, 0]
    else:
        rows, lowest = np.arange(len(log)), estimates.soc.argmin(axis=1)
        deliverable, room = estimates.soc[rows, lowest], 1 - estimates.soc.max(axis=1)
        soc, soc_std = deliverable / np.maximum(deliverable + room, 1e-9), estimates.soc_std[rows, lowest]
    return Result(
        estimator=estimator,
        log=log,
        soc=soc,
        soc_std=soc_std if setup.kind.has_std else None,
        cell_soc=estimates.soc,
        cell_model_v=estimates.model_v,
    )


def _check_voltage(log: Log, usable_v: tuple[float, float], has_start: bool) -> None:
    """Speak up if the voltages are not this cell's at all."""
    for voltage_v in (log.voltage_v[:: len(log) // 100 + 1], log.voltage_v):
        if ((voltage_v >= usable_v[0]) & (voltage_v <= usable_v[1])).any():
            return
    finite_v = voltage_v[np.isfinite(voltage_v)]
    seen = f"is about {np.median(finite_v):.4g} V" if finite_v.size else "is empty"
    problem = (
        f"{log.name}: the voltage {seen}, and this cell can only show {usable_v[0]:.3g} to "
        f"{usable_v[1]:.3g} V. Check the unit, and that it is one cell's voltage"
    )
    if not has_start:
        raise InputError(f"{problem}. To count charge without it, give --soc0.")
    warn(f"{problem}. The SOC comes from counting alone.")
