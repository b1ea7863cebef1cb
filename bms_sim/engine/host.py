"""Runs the kernels in this process. cffi releases the GIL for each call."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Floats
from ._native import ffi, lib
from .block import Block
from .listing import KERNELS, LANE_WIDTHS, SIGNALS
from .setup import Setup
from .tables import CellTables
from .target import Action

_run = lib.bms_host_run
OWN_SETTINGS = ("robust",)  # whose lanes may each have their own settings; csrc/host/run.h loads them


class NativeCell:
    """A bms_cell. C structs do not keep what they point to alive, so this does."""

    def __init__(self, tables: CellTables) -> None:
        self._arrays = {name: ffi.from_buffer("float[]", values) for name, values in tables.arrays.items()}
        self.pointer: Any = ffi.new("bms_cell *", self._arrays | tables.numbers)


class HostTarget:
    """`lanes` forces a width; by default it suits the number of cells."""

    def __init__(self, setup: Setup, cells: int, lanes: int | None = None) -> None:
        if lanes is not None and lanes not in LANE_WIDTHS:
            raise ValueError(f"this processor runs {LANE_WIDTHS} lanes, not {lanes}")
        self.setup, self.cells = setup, cells
        kernel = KERNELS[setup.kernel]
        needed = [name for name in kernel.reads if not SIGNALS[name].is_optional]
        # An estimator skips the outputs that the block lacks; a stage does not.
        self._needed = {
            Action.STEP: frozenset(needed + list(kernel.writes if kernel.fixed_words else ())),
            **({} if kernel.fixed_words else {Action.START: frozenset(["soc"]), Action.ADJUST: frozenset()}),
        }
        self._cell = NativeCell(setup.tables)
        self._settings = ffi.new("float[]", list(setup.settings.values()))
        self._state = np.zeros(kernel.state_words(cells), np.float32)
        self.job = ffi.new(
            "bms_job *",
            {
                "kernel": kernel.number,
                "lanes": lanes or next((width for width in LANE_WIDTHS if width >= cells), LANE_WIDTHS[-1]),
                "cell": self._cell.pointer,
                "settings": self._settings,
                "step_s": setup.step_s,
                "cells": cells,
                "state": ffi.from_buffer("float[]", self._state),
            },
        )

    def set_each(self, setups: Sequence[Setup]) -> None:
        """Give each cell its own settings, in a kernel of OWN_SETTINGS."""
        self._settings = ffi.new("float[]", [x for setup in setups for x in setup.settings.values()])
        self.job.settings, self.job.settings_stride = self._settings, len(self.setup.settings)

    def run(self, block: Block, first: int, end: int, action: Action = Action.STEP) -> None:
        if not (
            block.cells == self.cells
            and 0 <= first < end <= block.rows
            and self._needed[action] <= block.names
        ):
            raise ValueError(f"rows {first} to {end} of this block do not suit {self.setup.kernel}")
        _run(self.job, block.pointers, first, end, action)

    def read_state(self) -> Floats:
        return self._state.copy()

    def write_state(self, words: Floats) -> None:
        self._state[:] = words
