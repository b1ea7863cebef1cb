"""Runs the kernels in this process. cffi releases the GIL for each call."""

import itertools
from typing import Any

import numpy as np

from ..arrays import Floats
from ._native import ffi, lib
from .estimators import Setup
from .tables import cell_tables
from .target import Estimates, Samples

LANE_WIDTHS = tuple(width for width in (1, 4, 8, 16) if width <= lib.bms_host_widest())
_LISTINGS = list(itertools.takewhile(bool, map(lib.bms_host_listing, itertools.count())))
KERNELS = {ffi.string(listing.name).decode(): index for index, listing in enumerate(_LISTINGS)}


def state_words(estimator: str) -> int:
    return _LISTINGS[KERNELS[estimator]].state_words


def _floats(values: Floats) -> Floats:
    with np.errstate(over="ignore"):  # infinity is as unusable as the number was
        return np.ascontiguousarray(values, np.float32)


def _pointer(values: Floats) -> Any:
    return ffi.from_buffer("float[]", values)


class Engine:
    """The in-process Target. `lanes` forces a width; by default it suits the number of cells."""

    def __init__(self, setup: Setup | None = None, lanes: int | None = None) -> None:
        if lanes is not None and lanes not in LANE_WIDTHS:
            raise ValueError(f"this processor runs {LANE_WIDTHS} lanes, not {lanes}")
        self._lanes = lanes
        self.job = ffi.new("bms_job *")
        if setup is not None:
            self.load(setup)

    def load(self, setup: Setup) -> None:
        tables = cell_tables(setup.cell)
        # C structs do not keep what they point to alive, so these attributes do.
        self._arrays = {name: _pointer(values) for name, values in tables.arrays.items()}
        self.job.cell = self._cell = ffi.new("bms_cell *", self._arrays | tables.numbers)
        self.job.settings = self._settings = ffi.new("float[]", list(setup.settings.values()))
        self.job.estimator = KERNELS[setup.estimator]
        self.job.step_s = setup.step_s
        self._words = state_words(setup.estimator)
        self.write_state(np.empty((0, self._words)))

    def reset(self, soc0: Floats) -> None:
        self.write_state(np.zeros((len(soc0), self._words)))
        lib.bms_host_start(self.job, _pointer(_floats(soc0)))

    def run(self, samples: Samples) -> Estimates:
        shape = (len(samples.voltage_v), len(self._state))
        temperature_c = np.full(shape[0], np.nan, np.float32) if samples[2] is None else samples[2]
        inputs = [_floats(values) for values in (samples.current_a, samples.voltage_v, temperature_c)]
        if inputs[1].shape != shape or any(values.shape not in (shape, shape[:1]) for values in inputs):
            raise ValueError(f"the samples do not fit {shape[1]} cell(s)")
        estimates = Estimates(*(np.empty(shape, np.float32) for _ in Estimates._fields))
        fields = dict(
            zip(Samples._fields + Estimates._fields, map(_pointer, [*inputs, *estimates]), strict=True)
        )
        shared = {"current_is_shared": inputs[0].ndim == 1, "temperature_is_shared": inputs[2].ndim == 1}
        lanes = self._lanes or next((width for width in LANE_WIDTHS if width >= shape[1]), LANE_WIDTHS[-1])
        lib.bms_host_run(self.job, ffi.new("bms_block *", {"samples": shape[0]} | fields | shared), lanes)
        return estimates

    def read_state(self) -> Floats:
        return self._state.copy()

    def write_state(self, state: Floats) -> None:
        if state.ndim != 2 or state.shape[1] != self._words:
            raise ValueError(f"a state has {self._words} words per cell, not shape {state.shape}")
        self._state = np.array(state, np.float32, order="C")
        self.job.states = _pointer(self._state)
        self.job.cells = len(state)
