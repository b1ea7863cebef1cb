"""Cells that differ from their model, as real ones do."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ..cell import Cell, RcPair, Table


def _times(table: Table, factor: float) -> Table:
    return (np.asarray(table) * factor).tolist()


def _optional(table: Table | None, factor: float) -> Table | None:
    return None if table is None else _times(table, factor)


def mismatched(
    cell: Cell,
    capacity: float = 1.0,
    resistance: float | Sequence[float] = 1.0,
    tau: float = 1.0,
    ocv_v: float = 0.0,
) -> Cell:
    """The cell with these factors applied, and a ripple of `ocv_v` on its OCV.

    `resistance` may list five factors: ohmic, charge transfer, and each RC pair's.
    """
    ohmic, transfer, *pairs = np.broadcast_to(resistance, 5)
    ripple_v = ocv_v * np.sin(3 * np.pi * np.linspace(0, 1, len(cell.ocv_v)))
    return replace(
        cell,
        capacity_ah=cell.capacity_ah * capacity,
        ocv_v=np.maximum.accumulate(cell.ocv_v + ripple_v).tolist(),
        r0_ohm=_times(cell.r0_ohm, ohmic),
        charge_r0_ohm=_optional(cell.charge_r0_ohm, ohmic),
        transfer_v=_times(cell.transfer_v, transfer),
        charge_transfer_v=_optional(cell.charge_transfer_v, transfer),
        rc=[
            RcPair(
                _times(pair.r_ohm, factor),
                _times(pair.tau_s, tau),
                _optional(pair.charge_r_ohm, factor),
                _optional(pair.charge_tau_s, tau),
            )
            for pair, factor in zip(cell.rc, pairs, strict=False)
        ],
    )
