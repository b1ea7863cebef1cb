"""The kernels and signals that the C library has, by name."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._native import ffi, lib


class Signal(NamedTuple):
    number: int
    dtype: type[np.generic]
    is_per_cell: bool
    is_optional: bool


class Kernel(NamedTuple):
    number: int
    fixed_words: int
    cell_words: int
    setting_words: int
    reads: tuple[str, ...]
    writes: tuple[str, ...]

    def state_words(self, cells: int) -> int:
        return self.fixed_words + cells * self.cell_words


def _entries(get: Callable[[int], Any]) -> list[tuple[int, str, Any]]:
    found = itertools.takewhile(bool, map(get, itertools.count()))
    return [(number, ffi.string(entry.name).decode(), entry) for number, entry in enumerate(found)]


def _named(bits: int) -> tuple[str, ...]:
    return tuple(name for name, signal in SIGNALS.items() if bits >> signal.number & 1)


SIGNALS = {
    name: Signal(k, np.float32 if ffi.string(x.type) == b"float" else np.uint32, x.is_per_cell, x.is_optional)
    for k, name, x in _entries(lib.bms_host_signal)
}
KERNELS = {
    name.replace("_", "-"): Kernel(
        k, x.fixed_words, x.cell_words, x.setting_words, _named(x.reads), _named(x.writes)
    )
    for k, name, x in _entries(lib.bms_host_listing)
}
CORE_WORDS: int = lib.bms_host_core_words()
LANE_WIDTHS = tuple(width for width in (1, 4, 8, 16) if width <= lib.bms_host_widest())
