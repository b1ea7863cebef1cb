"""How far a borrowed cell is to be trusted. bench/borrowed.py measures what these numbers give."""

import numpy as np
from msgspec.structs import replace

from .cell import Cell

CURVE_ERROR_V = 0.02


def with_borrowed_doubt(cell: Cell) -> Cell:
    settings = {k: chosen for k, chosen in cell.settings.items() if k not in ("protect", "limits")}
    error_v = np.hypot(cell.error_v, CURVE_ERROR_V).round(5).tolist()
    return replace(cell, error_v=error_v, settings=settings)
