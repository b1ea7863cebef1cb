"""What is kept of a replay that streams past: exact figures, and a thinned trace to draw."""

import math
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..cell import Cell
from ..engine import usable_voltage_v
from ..logs.write import table_writer
from ..scheduler import Fault, Plan, Result
from ..scheduler.faults import merged
from ..scheduler.result import join_results, result_columns, some_rows

CONVERGED_POINTS = 3.0
TRACE_VALUES = 400_000
MOST_FAULTS = 20_000  # stretches kept one by one; the rest are only counted


class Accuracy(NamedTuple):
    rmse_points: float
    largest_points: float
    converged_s: float | None  # when the error first came within CONVERGED_POINTS


class Tally:
    """Of the values that are finite."""

    def __init__(self) -> None:
        self.count, self._squares, self.largest = 0, 0.0, 0.0

    def add(self, values: Floats) -> None:
        sizes = np.abs(values[np.isfinite(values)], dtype=float)
        self.count += sizes.size
        self._squares += float((sizes * sizes).sum())
        self.largest = float(sizes.max(initial=self.largest))

    @property
    def rms(self) -> float:
        return math.sqrt(self._squares / self.count)


def error_points(result: Result) -> Floats | None:
    reference = result.log.reference_soc
    return None if reference is None or not np.isfinite(reference).any() else 100 * (result.soc - reference)


def measured_v(result: Result, cell: Cell) -> Floats:
    """The limiting cell's voltage, with NaN for what cannot be the cell's."""
    low_v, high_v = usable_voltage_v(cell)
    voltage_v = result.log.voltage_v.reshape(len(result.log), -1)
    voltage_v = (
        voltage_v[:, 0]
        if result.limiting_cell is None
        else voltage_v[np.arange(len(voltage_v)), result.limiting_cell]
    )
    return np.where((voltage_v >= low_v) & (voltage_v <= high_v), voltage_v, np.nan)


class Digest:
    first: Result  # of one row, as is the next
    last: Result

    def __init__(self, plan: Plan) -> None:
        self.plan, self.steps = plan, 0
        self.misfit_v, self._error_points = Tally(), Tally()
        self.faults: list[Fault] = []
        self.trips: list[Fault] = []
        self.faults_left_out = 0
        self.busy_s: float | None = None
        self._converged_s: float | None = None
        self._kept: list[Result] = []
        self._stride = 1

    def add(self, result: Result) -> "Digest":
        step_s = self.plan.step_s
        if self.steps == 0:
            self.first = some_rows(result, slice(1))
        self.last = some_rows(result, slice(-1, None))
        self.misfit_v.add(measured_v(result, self.plan.cell) - result.model_v)
        if (error := error_points(result)) is not None:
            self._error_points.add(error)
            if self._converged_s is None and (within := np.abs(error) <= CONVERGED_POINTS).any():
                self._converged_s = float(result.time_s[within.argmax()] - self.first.time_s[0])
        faults = merged(self.faults + result.faults, step_s)
        self.faults, self.faults_left_out = (
            faults[:MOST_FAULTS],
            self.faults_left_out + len(faults[MOST_FAULTS:]),
        )
        self.trips = merged(self.trips + (result.trips or []), step_s)[:MOST_FAULTS]

        self._kept.append(some_rows(result, slice(-self.steps % self._stride, None, self._stride)))
        self.steps += len(result.log)
        while self.steps // self._stride > max(TRACE_VALUES // result.log.cells, 2000):
            self._kept, self._stride = [some_rows(self.trace, slice(None, None, 2))], 2 * self._stride
        if self._stride > 1:  # a view would keep all of its piece alive
            self._kept[-1] = join_results(self._kept[-1:], step_s)
        return self

    @property
    def trace(self) -> Result:
        return join_results(self._kept, self.plan.step_s)

    @property
    def span_s(self) -> float:
        return (self.steps - 1) * self.plan.step_s

    @property
    def accuracy(self) -> Accuracy | None:
        error = self._error_points
        return Accuracy(error.rms, error.largest, self._converged_s) if error.count else None


def digest_into(out: Path | None, plan: Plan, results: Iterable[Result]) -> Digest:
    """Digest the results as they come, and write them to `out` if there is one."""
    digest = Digest(plan)
    with table_writer(out) if out else nullcontext() as append:
        for result in results:
            digest.add(result)
            if append:
                append(result_columns(result))
    return digest
