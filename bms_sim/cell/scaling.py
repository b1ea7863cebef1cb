"""Cells made from other cells."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ..errors import InputError
from .cell import Cell, RcPair, Table


def times(table: Table, factor: float) -> Table:
    return (np.asarray(table) * factor).tolist()


def _optional(table: Table | None, factor: float) -> Table | None:
    return None if table is None else times(table, factor)


def with_resistance(cell: Cell, factors: float | Sequence[float], tau: float = 1.0) -> Cell:
    """`factors` is one for all, or five: ohmic, charge transfer, and each RC pair's."""
    ohmic, transfer, *pairs = np.broadcast_to(factors, 5).tolist()
    return replace(
        cell,
        r0_ohm=times(cell.r0_ohm, ohmic),
        charge_r0_ohm=_optional(cell.charge_r0_ohm, ohmic),
        transfer_v=times(cell.transfer_v, transfer),
        charge_transfer_v=_optional(cell.charge_transfer_v, transfer),
        ar=cell.ar and replace(cell.ar, b_ohm=[ohm * pairs[0] for ohm in cell.ar.b_ohm]),
        rc=[
            RcPair(
                times(pair.r_ohm, factor),
                times(pair.tau_s, tau),
                _optional(pair.charge_r_ohm, factor),
                _optional(pair.charge_tau_s, tau),
            )
            for pair, factor in zip(cell.rc, pairs, strict=False)
        ],
    )


def with_rc_pairs(cell: Cell) -> Cell:
    """The cell, with an RC pair in place of any autoregression."""
    return replace(cell, ar=None, rc=[cell.ar.as_rc_pair()]) if cell.ar else cell


def in_parallel(cell: Cell, count: float) -> Cell:
    """That many of the cell side by side. A fraction scales it to a cell of another size."""
    if not 0.01 <= count <= 1e5:
        raise InputError(f"parallel is {count:g}; it must be the number of cells side by side, such as 2.")
    if count == 1:
        return cell
    return replace(
        with_resistance(cell, [1 / count, 1, 1 / count, 1 / count, 1 / count]),
        capacity_ah=cell.capacity_ah * count,
        capacity_a=cell.capacity_a and cell.capacity_a * count,
        transfer_a=times(cell.transfer_a, count),
        saturation_a=cell.saturation_a * count,
        settings={
            kernel: {name: value * (count if name.endswith("_a") else 1) for name, value in chosen.items()}
            for kernel, chosen in cell.settings.items()
        },
    )
