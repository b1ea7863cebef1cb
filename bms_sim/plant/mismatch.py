"""Cells that differ from their model, as real ones do."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ..cell import Cell
from ..cell.scaling import times, with_resistance


def mismatched(
    cell: Cell,
    capacity: float = 1.0,
    resistance: float | Sequence[float] = 1.0,
    tau: float = 1.0,
    ocv_v: float = 0.0,
    hysteresis: float = 1.0,
) -> Cell:
    """The cell with these factors applied, and a ripple of `ocv_v` on its OCV.

    `resistance` may list five factors: ohmic, charge transfer, and each RC pair's.
    """
    ripple_v = ocv_v * np.sin(3 * np.pi * np.linspace(0, 1, len(cell.ocv_v)))
    return replace(
        with_resistance(cell, resistance, tau),
        capacity_ah=cell.capacity_ah * capacity,
        hysteresis_v=times(cell.hysteresis_v, hysteresis),
        ocv_v=np.maximum.accumulate(cell.ocv_v + ripple_v).tolist(),
    )
