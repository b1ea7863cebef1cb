"""The plots of a fit."""

import numpy as np
from matplotlib.figure import Figure

from ..fit.pipeline import Fit
from . import cell_plot
from .canvas import GREY, ORANGE

MOST_LOGS = 12


def plot_cell(fitted: Fit) -> Figure:
    seen_c = np.concatenate([log.record.temperature_c for log in fitted.logs])
    return cell_plot.plot_cell(fitted.cell, (seen_c.min() - 4, seen_c.max() + 4))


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
