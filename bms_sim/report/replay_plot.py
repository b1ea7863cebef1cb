"""The plot of a replay."""

import numpy as np
from matplotlib.figure import Figure

from ..cell import Cell
from ..pack import Result
from .canvas import BLUE, GREY, INK, ORANGE, Panels
from .figures import error_points, measured_v


def plot_replay(result: Result, cell: Cell) -> Figure:
    log, error = result.log, error_points(result)
    labels = ["SOC / %", "Voltage / V", "Current / A", *["SOC error / points"] * (error is not None)]
    panels = Panels(f"{log.name}: {result.estimator} on {cell.name or 'the cell'}", log.time_s, labels)

    soc = 100 * result.soc
    reach = None if result.soc_std is None else 200 * result.soc_std
    panels.line(0, soc, color=BLUE, linewidth=1.5, label="estimate")
    if reach is not None:
        panels.band(0, np.maximum(soc - reach, 0), np.minimum(soc + reach, 100), color=BLUE, label="2 std")

    lowest = int(result.cell_soc[-1].argmin())
    which = f"cell {lowest + 1} " if log.cells > 1 else ""
    panels.line(1, measured_v(result, cell)[:, lowest], color=GREY, label=f"{which}measured")
    panels.line(1, result.cell_model_v[:, lowest], color=ORANGE, linewidth=0.6, label=f"{which}model")
    panels.line(2, log.current_a, color=GREY, linewidth=0.7)

    if error is not None:
        panels.line(0, soc - error, color=INK, linestyle="--", label="reference")
        panels.line(3, error, color=BLUE)
        if reach is not None:
            panels.band(3, -reach, reach, color=BLUE)
        # A wrong start would otherwise flatten the rest of the panel.
        limit = 1.5 * max(
            np.nanpercentile(np.abs(error), 97), 1.0 if reach is None else np.percentile(reach, 90), 0.5
        )
        panels.axes[3].set_ylim(-float(limit), float(limit))
    return panels.finish()
