"""What all plots share: the frame, the thinning of long traces, and saving."""

import io
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Floats
from ..files import whole_file

BLUE, ORANGE, GREY, INK, RED = "#1668b3", "#e07b1a", "#7d8590", "#1f2328", "#cf222e"
MOST_POINTS = 6000


class Panels:
    """Panels stacked over one time axis."""

    def __init__(self, title: str, time_s: Floats, labels: list[str]) -> None:
        self.figure = Figure(figsize=(10, 1.2 + 1.7 * len(labels)), layout="constrained")
        heights = [1.6] + [1] * (len(labels) - 1)
        grid = self.figure.subplots(len(labels), sharex=True, squeeze=False, height_ratios=heights)
        self.axes: list[Axes] = list(grid[:, 0])
        span_s = float(np.ptp(time_s))
        unit, unit_s = ("d", 86400) if span_s > 4e5 else ("h", 3600) if span_s > 1e4 else ("min", 60)
        unit, unit_s = ("s", 1) if span_s <= 600 else (unit, unit_s)
        self.time, self.unit_s = time_s / unit_s, unit_s
        self.axes[0].set_title(title, loc="left", parse_math=False)
        self.axes[-1].set_xlabel(f"Time / {unit}")
        for axes, label in zip(self.axes, labels, strict=True):
            axes.set_ylabel(label, parse_math=False)
            axes.grid(alpha=0.25)
            axes.margins(x=0)
            axes.spines[["top", "right"]].set_visible(False)

    def line(self, panel: int, values: Floats, **style: Any) -> None:
        """A long trace keeps the lowest and highest value of each stretch, so that no spike is lost."""
        time = self.time
        if len(values) > MOST_POINTS:
            starts = np.arange(0, len(values), 2 * len(values) // MOST_POINTS + 1)
            time = np.repeat(time[starts], 2)
            values = np.column_stack(
                [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
            ).ravel()
        self.axes[panel].plot(time, values, linewidth=style.pop("linewidth", 1.0), **style)

    def band(self, panel: int, low: Floats, high: Floats, **style: Any) -> None:
        some = slice(None, None, len(low) // MOST_POINTS + 1)
        self.axes[panel].fill_between(self.time[some], low[some], high[some], alpha=0.2, linewidth=0, **style)

    def finish(self) -> Figure:
        for axes in self.axes:
            if axes.get_legend_handles_labels()[0]:
                axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
        self.figure.align_ylabels()
        return self.figure


def as_png(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
    return buffer.getvalue()


def save_plot(figure: Figure, path: Path) -> None:
    with whole_file(path) as draft:
        figure.savefig(draft, format=path.suffix[1:].lower(), dpi=110)
