"""The plots of a fit."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from ..cell.scaling import with_rc_pairs
from ..fit.pipeline import Fit
from .canvas import BLUE, GREY, ORANGE

MOST_LOGS = 12


def plot_cell(fitted: Fit) -> Figure:
    cell, figure = with_rc_pairs(fitted.cell), Figure(figsize=(10, 3.4), layout="constrained")
    curve, resistance = figure.subplots(1, 2)
    curve.plot(np.linspace(0, 100, len(cell.ocv_v)), cell.ocv_v, color=BLUE)
    curve.set(xlabel="SOC / %", ylabel="Open-circuit voltage / V")
    seen_c = np.concatenate([log.record.temperature_c for log in fitted.logs])
    # Of a small discharge, after ten seconds.
    ohm = np.asarray(cell.r0_ohm) + np.asarray(cell.transfer_v) / np.asarray(cell.transfer_a)
    ohm = ohm + sum(np.asarray(pair.r_ohm) * -np.expm1(-10 / np.asarray(pair.tau_s)) for pair in cell.rc)
    for degc, row in zip(cell.temperature_c, ohm, strict=True):
        if seen_c.min() - 4 <= degc <= seen_c.max() + 4:
            colour = colormaps["coolwarm"]((degc + 25) / 72)
            resistance.plot(np.linspace(0, 100, len(row)), 1000 * row, color=colour, label=f"{degc:g} degC")
    resistance.set(xlabel="SOC / %", ylabel="10 s resistance / mohm", ylim=(0, None))
    resistance.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
    for axes in (curve, resistance):
        axes.grid(alpha=0.25)
    return figure


def plot_logs(fitted: Fit) -> Figure:
    """Measured and free-running voltage, for the logs with dynamics first."""
    logs = sorted(fitted.logs, key=lambda log: log.record.kind == "slow")[:MOST_LOGS]
    rows = (len(logs) + 1) // 2
    figure = Figure(figsize=(10, 0.6 + 1.9 * rows), layout="constrained")
    for k, log in enumerate(logs):
        axes, record = figure.add_subplot(rows, min(len(logs), 2), k + 1), log.record
        some = slice(None, None, len(record) // 4000 + 1)
        hours = (np.arange(len(record)) * record.step_s / 3600)[some]
        axes.plot(hours, record.voltage_v[some], color=GREY, linewidth=0.8, label="measured")
        axes.plot(hours, log.model_v[some], color=ORANGE, linewidth=0.5, label="model, free-running")
        axes.set_title(
            f"{record.name}: {1000 * log.rmse_v:.1f} mV RMS", loc="left", fontsize="small", parse_math=False
        )
    figure.axes[0].legend(frameon=False, fontsize="small")
    figure.supxlabel("Time / h", fontsize="medium")
    figure.supylabel("Voltage / V", fontsize="medium")
    return figure
