"""What a replay gives back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..cell import Cell
from ..errors import InputError
from ..logs import Log, bdf, log_columns, write_table
from ..logs.pieces import join_logs, rows_of
from ..logs.write import per_cell
from ..words import duration, few_lines
from .faults import Fault, by_row, merged
from .score import Errors, Score

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Estimates on the fixed step. `cell_` arrays are samples x cells, even for one cell.

    What the run did not work out is None.
    """

    estimator: str
    log: Log  # on the fixed step
    soc: Floats  # the pack's, for a pack
    display_soc: Floats
    cell_soc: Floats
    model_v: Floats  # what the limiting cell's model expected, before it saw each voltage
    faults: list[Fault]
    soc_std: Floats | None = None  # the limiting cell's
    spread: Floats | None = None  # highest SOC less lowest
    limiting_cell: Indices | None = None  # the one with the least charge left, from 0
    visited_cell: Indices | None = None
    cell_capacity_ah: Floats | None = None
    cell_capacity_std_ah: Floats | None = None
    cell_soh: Floats | None = None
    cell_resistance_ohm: Floats | None = None
    cell_resistance_std_ohm: Floats | None = None
    charge_left_ah: Floats | None = None  # above empty, in the limiting cell
    charge_left_std_ah: Floats | None = None
    needs_full_charge: Flags | None = None  # where a charge to full would narrow the band of SOC
    discharge_limit_w: Floats | None = None
    charge_limit_w: Floats | None = None
    energy_wh: Floats | None = None
    trips: list[Fault] | None = None
    cell: Cell | None = None

    @property
    def time_s(self) -> Floats:
        return self.log.time_s

    def errors(self) -> dict[str, Any]:
        """The estimate against the log's reference SOC.

        "rmse", "largest" and "start" are in points. "stays_within_s" is the time from which the error
        stays within 3 points, or None if it ends outside. "in_band" is the share of the time within two
        deviations, or None for an estimator without them.
        """
        if not (errors := _scored(self)):
            raise InputError(
                f'{self.log.name} has no reference SOC to score against. Add a "{bdf.REFERENCE_SOC}" column.'
            )
        return errors._asdict()

    def to_frame(self) -> "pl.DataFrame":
        """A row for each step, with the labels of the CSV file."""
        import polars as pl

        return pl.DataFrame(result_columns(self), nan_to_null=True)

    def plot(self) -> "Figure":
        """The picture of `bms-sim replay --plot`, as a matplotlib figure."""
        from ..report.replay_plot import plot_result

        return plot_result(self)

    def save(self, path: str | Path) -> None:
        """Write the rows of `to_frame` as .csv, .csv.gz or .parquet."""
        write_table(path, result_columns(self))

    def __repr__(self) -> str:
        log, errors = self.log, _scored(self)
        lines = {"SOC": soc_in_words(self, self)} | (errors.lines() if errors else {})
        for label, found in (("Faults", self.faults), ("Trips", self.trips)):
            if found is not None:
                lines[label] = ", ".join(dict.fromkeys(fault.kind for fault in found)) or "none"
        size = f"{len(log)} steps, {log.cells} cell(s), {duration(log.time_s[-1] - log.time_s[0])}"
        return few_lines(f"Result of {self.estimator} on {log.name!r}: {size}", lines)


def error_points(result: Result) -> Floats | None:
    """NaN where nothing was logged, since the reference there is only a line across the hole."""
    log = result.log
    if log.reference_soc is None:
        return None
    with np.errstate(over="ignore"):
        points = 100 * (result.soc - log.reference_soc)
    if (blind := np.flatnonzero(np.isnan(log.current_a))).size:
        points[blind[np.isnan(log.voltage_v[blind]).reshape(len(blind), -1).all(axis=1)]] = np.nan
    return points


def _scored(result: Result) -> Errors | None:
    return Score().add(result.time_s, error_points(result), result.soc_std).errors


def soc_in_words(first: Result, last: Result) -> str:
    std = math.nan if last.soc_std is None else last.soc_std[-1]
    band = "" if math.isnan(std) else f" +- {2 * std:.3f} (2 std)"
    return f"{first.soc[0]:.3f} to {last.soc[-1]:.3f}{band}"


def _arrays(result: Result) -> dict[str, Any]:
    found = {field.name: getattr(result, field.name) for field in fields(result)}
    return {name: value for name, value in found.items() if isinstance(value, np.ndarray)}


def some_rows(result: Result, rows: slice) -> Result:
    """Without the faults."""
    arrays = {name: array[rows] for name, array in _arrays(result).items()}
    return replace(result, log=rows_of(result.log, rows), faults=[], trips=result.trips and [], **arrays)


def join_results(results: Sequence[Result], step_s: float) -> Result:
    """Always a copy."""
    last = results[-1]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(x, name) for x in results]) for name in _arrays(last)
    }
    return replace(
        last,
        log=join_logs([rows_of(last.log, slice(0)), *(result.log for result in results)]),
        faults=merged((fault for result in results for fault in result.faults), step_s),
        trips=None
        if last.trips is None
        else merged((x for result in results for x in result.trips or ()), step_s),
        **arrays,
    )


def result_columns(result: Result) -> dict[str, Any]:
    import polars as pl

    cells = result.log.cells
    with np.errstate(over="ignore"):
        columns: dict[str, Any] = {
            label: x.astype(np.float32) for label, x in log_columns(result.log).items()
        }
    columns |= {
        bdf.TIME: result.time_s,
        "SOC / 1": result.soc,
        "Display SOC / 1": result.display_soc,
        "SOC Std / 1": result.soc_std,
        "Model Voltage / V": result.model_v if cells == 1 else None,
        "SOC Spread / 1": result.spread,
        "Limiting Cell / 1": None if result.limiting_cell is None else result.limiting_cell + 1,
        "Compensated Cell / 1": None if result.visited_cell is None else result.visited_cell + 1,
        # A string holds no more than its smallest cell.
        "Capacity / Ah": None if result.cell_capacity_ah is None else result.cell_capacity_ah.min(axis=1),
        "SOH / 1": None if result.cell_soh is None else result.cell_soh.min(axis=1),
        "Remaining Energy / Wh": result.energy_wh,
        "Discharge Power Limit / W": result.discharge_limit_w,
        "Charge Power Limit / W": result.charge_limit_w,
    }
    for label, values in (
        ("SOC / 1", result.cell_soc if result.cell_soc.shape[1] == cells else None),
        ("Capacity / Ah", result.cell_capacity_ah),
        ("Capacity Std / Ah", result.cell_capacity_std_ah),
        ("SOH / 1", result.cell_soh),
        ("Resistance / ohm", result.cell_resistance_ohm),
        ("Resistance Std / ohm", result.cell_resistance_std_ohm),
    ):
        columns |= per_cell(label, values[:, 0] if values is not None and cells == 1 else values)
    if result.needs_full_charge is not None:
        columns |= {
            "Charge Left / Ah": result.charge_left_ah,
            "Charge Left Std / Ah": result.charge_left_std_ah,
            "Needs Full Charge / 1": result.needs_full_charge.astype(np.int8),
        }
    for label, faults in (("Faults", result.faults), ("Protection", result.trips)):
        if faults is not None:
            texts, index = by_row(faults, result.time_s, cells)
            columns[label] = pl.Series(texts, dtype=pl.String).gather(index)
    return {label: values for label, values in columns.items() if values is not None}
