from pathlib import Path
from typing import Annotated

from ..errors import InputError
from ..files import check_outputs
from ..fit import MODELS, OPTIMISERS
from ..logs import read_log
from . import options, reading
from .console import progress_bar, show_pairs, show_table
from .parser import Argument, Option
from .present import write_report, written

TEMPERATURE_HELP = "The temperature of the logs that have none, or with LOG= of that one. Repeatable."


def fit(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="Slow, pulse and drive logs, in any order.")],
    out: Annotated[Path, Option(metavar="FILE", help="The cell file to write (JSON).")],
    name: Annotated[str | None, Option(help="The cell's name. Default: the output file's.")] = None,
    model: Annotated[
        str, Option(metavar="NAME", help="rc for three RC pairs, or ar for an autoregression.")
    ] = MODELS[0],
    optimiser: Annotated[str, Option(metavar="NAME", help=f"One of {', '.join(OPTIMISERS)}.")] = OPTIMISERS[
        0
    ],
    columns: reading.Columns = None,
    positive_current: reading.PositiveCurrent = None,
    temperature: Annotated[list[str] | None, Option(metavar="[LOG=]DEGC", help=TEMPERATURE_HELP)] = None,
    report: options.Report = None,
) -> None:
    """Fit a cell model and its filter settings to lab logs."""
    from ..fit.pipeline import fit_logs

    check_outputs([out, report], logs)
    named, stated_c = reading.parse_columns(columns), _temperatures_c(temperature or [], logs)
    with progress_bar() as progress:
        progress("Reading the logs", 0.0)
        measured = [
            read_log(x, columns=named, positive_current=positive_current, temperature_c=stated_c.get(x))
            for x in logs
        ]
        fitted = fit_logs(measured, out.stem if name is None else name, progress, model, optimiser)
    fitted.cell.save(out)
    if report:
        from ..report.fit_plot import plot_cell, plot_logs

        plots = {"The cell": plot_cell(fitted), "The model against its logs": plot_logs(fitted)}
        write_report(report, f"Fit of {fitted.cell.name}", fitted.summary(), {"Logs": fitted.table()}, plots)
    show_table(fitted.table(), text_columns=3)
    print()
    show_pairs(fitted.summary() | {"Cell file": str(out)} | written(Report=report))


def _temperatures_c(given: list[str], logs: list[Path]) -> dict[Path, float]:
    stated_c: dict[Path, float] = {}
    for text in sorted(given, key=lambda text: "=" in text):  # one log's own comes last, and wins
        which, _, degc = text.rpartition("=")
        meant = [
            log for log in logs if not which or which == log.name or Path(which).resolve() == log.resolve()
        ]
        if not meant:
            raise InputError(f'--temperature names "{which}", which is not one of the logs.')
        try:
            stated_c |= dict.fromkeys(meant, float(degc))
        except ValueError as error:
            raise InputError(
                f'--temperature takes DEGC or LOG=DEGC, such as cold.csv=10, not "{text}".'
            ) from error
    return stated_c
