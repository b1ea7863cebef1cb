"""Rows of the signals that kernels read and write: the fields of bms_string in csrc/include/bms_pack.h."""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._native import ffi
from .listing import KERNELS, SIGNALS


def _aligned_zeros(shape: tuple[int, ...]) -> NDArray[np.uint32]:
    """On a cache line, so that no vector of cells straddles two."""
    size = math.prod(shape)
    room = np.zeros(size + 16, np.uint32)
    first = -room.__array_interface__["data"][0] % 64 // 4
    return room[first : first + size].reshape(shape)


class Block:
    """Each signal is an array of rows, or of rows x cells. Those only named start as zero."""

    def __init__(self, rows: int, cells: int, names: Iterable[str] = (), **given: ArrayLike) -> None:
        self.rows, self.cells = rows, cells
        self.arrays: dict[str, NDArray[Any]] = {}
        for name in dict.fromkeys([*names, *given]):
            signal = SIGNALS[name]
            shape = (rows, cells) if signal.is_per_cell else (rows,)
            if name in given:
                with np.errstate(over="ignore"):  # infinity is as unusable as the number was
                    array = np.asarray(given[name], signal.dtype)
                fits = array.shape == shape
                self.arrays[name] = np.ascontiguousarray(array if fits else np.broadcast_to(array, shape))
            else:
                self.arrays[name] = _aligned_zeros(shape).view(signal.dtype)
        self.names = frozenset(self.arrays)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.arrays[name]

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def only(self, *names: str) -> "Block":
        """A block that shares these signals with this one."""
        return Block(self.rows, self.cells, **{name: self[name] for name in names})

    @cached_property
    def pointers(self) -> Any:
        """As bms_host_run takes them."""
        found = [ffi.from_buffer(self[name]) if name in self else ffi.NULL for name in SIGNALS]
        return ffi.new("void *[]", found)


def signals_of(*kernels: str) -> list[str]:
    """What a block needs if these kernels are to run on it."""
    reads = [name for kernel in kernels for name in KERNELS[kernel].reads if not SIGNALS[name].is_optional]
    return reads + [name for kernel in kernels for name in KERNELS[kernel].writes]
