"""The plots of a fit."""

import numpy as np
from matplotlib.figure import Figure

from ..fit.outcome import Fit
from . import cell_plot
from .canvas import BLUE, GREY, ORANGE, Picture
from .thinning import thinned

MOST_LOGS = 12


def plot_cell(fitted: Fit) -> Figure:
    seen_c = np.concatenate([log.record.temperature_c for log in fitted.logs])
    return cell_plot.plot_cell(fitted.cell, (seen_c.min() - 4, seen_c.max() + 4))


def plot_logs(fitted: Fit) -> Figure:
    """A row for each log, those with dynamics first: the voltages, and their difference."""
    logs = sorted(fitted.logs, key=lambda log: log.record.kind == "slow")[:MOST_LOGS]
    figure = Picture(0.8 + 1.7 * len(logs))
    if len(logs) < len(fitted.logs):
        figure.suptitle(f"{len(logs)} of the {len(fitted.logs)} logs", fontsize="medium")
    for log, (both, residual) in zip(logs, figure.subplots(len(logs), 2, squeeze=False), strict=True):
        record, hours = log.record, (log.time_s - log.time_s[0]) / 3600
        both.plot(*thinned(hours, record.voltage_v), color=GREY, linewidth=0.8, label="measured")
        both.plot(*thinned(hours, log.model_v), color=ORANGE, linewidth=0.5, label="model, free-running")
        both.set_title(record.name, loc="left", fontsize="small", parse_math=False)
        both.set_ylabel("Voltage / V")
        residual.plot(*thinned(hours, 1000 * (record.voltage_v - log.model_v)), color=BLUE, linewidth=0.6)
        residual.set_title(
            f"Measured less model: {1000 * log.rmse_v:.1f} mV RMS", loc="left", fontsize="small"
        )
        residual.set_ylabel("Residual / mV")
        residual.grid(alpha=0.25)
    figure.axes[0].legend(frameon=False, fontsize="small")
    figure.supxlabel("Time / h", fontsize="medium")
    return figure
