"""The numbers that sum up a replay."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..cell import Cell
from ..engine import usable_voltage_v
from ..pack import Result

CONVERGED_POINTS = 3.0


class Accuracy(NamedTuple):
    rmse_points: float
    largest_points: float
    converged_s: float | None  # when the error first came within CONVERGED_POINTS


def error_points(result: Result) -> Floats | None:
    reference = result.log.reference_soc
    return None if reference is None or not np.isfinite(reference).any() else 100 * (result.soc - reference)


def accuracy(result: Result) -> Accuracy | None:
    error = error_points(result)
    if error is None:
        return None
    within = np.abs(error) <= CONVERGED_POINTS
    converged_s = float(result.time_s[within.argmax()] - result.time_s[0]) if within.any() else None
    return Accuracy(float(np.sqrt(np.nanmean(error**2))), float(np.nanmax(np.abs(error))), converged_s)


def measured_v(result: Result, cell: Cell) -> Floats:
    """Samples x cells, with NaN for what the estimator did not use."""
    low_v, high_v = usable_voltage_v(cell)
    voltage_v = result.log.voltage_v.reshape(len(result.log), -1)
    return np.where((voltage_v >= low_v) & (voltage_v <= high_v), voltage_v, np.nan)


def summary(result: Result, cell: Cell) -> dict[str, str]:
    log = result.log
    band = "" if result.soc_std is None else f" +- {2 * result.soc_std[-1]:.3f} (2 std)"
    lines = {
        "Estimator": result.estimator,
        "Log": f"{log.name}: {len(log)} steps, {np.ptp(log.time_s) / 3600:.2f} h, {log.cells} cell(s)",
        "SOC": f"{result.soc[0]:.3f} to {result.soc[-1]:.3f}{band}",
    }
    misfit_v = measured_v(result, cell) - result.cell_model_v
    missing = np.isnan(misfit_v)
    if not missing.all():
        lines["Voltage error"] = f"{1000 * np.sqrt(np.nanmean(misfit_v**2)):.1f} mV RMS against the model"
    if missing.any():
        lines["Voltage missing"] = f"{missing.sum()} sample(s), {100 * missing.mean():.1f} %"
    if scored := accuracy(result):
        when = "never" if scored.converged_s is None else f"after {scored.converged_s:g} s"
        lines["SOC error"] = (
            f"{scored.rmse_points:.2f} points RMS, {scored.largest_points:.2f} at most, "
            f"within {CONVERGED_POINTS:g} {when}"
        )
    return lines
