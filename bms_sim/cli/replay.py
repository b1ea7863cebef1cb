from pathlib import Path
from typing import Annotated

from typer import Option

from .. import pack
from ..cell import Cell, load_cell
from ..engine import DEFAULT
from ..files import check_outputs
from ..logs import read_log
from ..report.figures import summary
from . import options
from .console import show_pairs


def replay(
    log: options.LogPath,
    cell: options.CellName,
    estimator: options.EstimatorName = DEFAULT,
    soc0: options.Soc0 = None,
    step: options.Step = 1.0,
    settings: options.Settings = None,
    positive_current: options.PositiveCurrent = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the estimates as CSV.")] = None,
    plot: options.Plot = None,
) -> None:
    """Estimate SOC through a log."""
    check_outputs([out], [log, cell], plot)
    model = load_cell(cell)
    measured = read_log(log, positive_current=positive_current)
    result = pack.replay(
        measured, model, estimator, soc0, step_s=step, settings=options.parse_settings(settings)
    )
    present(result, model, out, plot)


def present(result: pack.Result, cell: Cell, out: Path | None, plot: Path | None) -> None:
    if out:
        result.save(out)
    if plot:
        from ..report.canvas import save_plot
        from ..report.replay_plot import plot_replay

        save_plot(plot_replay(result, cell), plot)
    show_pairs(
        summary(result, cell) | {label: str(path) for label, path in (("CSV", out), ("Plot", plot)) if path}
    )
