from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..files import check_outputs
from ..logs import read_log
from . import options
from .console import progress_bar, show_pairs, show_table


def fit(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Slow, pulse and drive logs, in any order.")],
    out: Annotated[Path, Option(metavar="FILE", help="The cell file to write (JSON).")],
    name: Annotated[str | None, Option(help="The cell's name. Default: the output file's.")] = None,
    positive_current: options.PositiveCurrent = None,
) -> None:
    """Fit a cell model and its filter settings to lab logs."""
    from ..fit.pipeline import fit_logs

    check_outputs([out], logs)
    with progress_bar() as progress:
        progress("Reading the logs", 0.0)
        measured = [read_log(path, positive_current=positive_current) for path in logs]
        fitted = fit_logs(measured, out.stem if name is None else name, progress)
    fitted.cell.save(out)
    show_table(fitted.table(), text_columns=3)
    print()
    show_pairs(fitted.summary() | {"Cell file": str(out)})
