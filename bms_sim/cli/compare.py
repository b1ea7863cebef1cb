from pathlib import Path
from typing import Annotated

from ..cell import in_parallel, load_cell
from ..engine import DEFAULT, ESTIMATORS
from ..errors import warn
from ..files import check_outputs
from ..logs import read_log, write_table
from ..logs.write import as_text
from ..scheduler.series import cells_in_voltage, mean_cell
from . import options, reading
from .console import progress_bar, show_pairs, show_table
from .parser import Option
from .present import write_report, written
from .views import Views

ESTIMATOR_HELP = f"One of {', '.join(ESTIMATORS)}. Repeatable. Default: all."
SET_HELP = "Change a setting of each estimator that has it, or of one as in ekf.soc_noise=0.1. Repeatable."


def compare(
    log: reading.LogPath,
    cell: options.CellName,
    estimators: Annotated[list[str] | None, Option("--estimator", "NAME", ESTIMATOR_HELP)] = None,
    soc0: options.Soc0 = None,
    step: options.Step = 1.0,
    settings: Annotated[list[str] | None, Option("--set", "NAME=VALUE", SET_HELP)] = None,
    parallel: options.Parallel = 1,
    series: options.Series = None,
    as_published: options.AsPublished = False,
    command: options.Command = None,
    columns: reading.Columns = None,
    positive_current: reading.PositiveCurrent = None,
    sheet: reading.Sheet = None,
    dbc: reading.Dbc = None,
    temperature: reading.Temperature = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the table as .csv or .parquet.")] = None,
    plot: options.Plot = None,
    report: options.Report = None,
    show: options.Show = False,
) -> None:
    """Run several estimators on one log. The errors need a "Reference SOC / 1" column."""
    from ..report.comparison import Comparison
    from ..report.summary import fault_table

    check_outputs([out, report], [log, cell, dbc], plot)
    views, chosen = Views(plot, report, show), options.parse_settings(settings)
    files = written(CSV=out, Plot=plot, Report=report)
    model = in_parallel(load_cell(cell), parallel)
    measured = read_log(
        log,
        columns=reading.parse_columns(columns),
        positive_current=positive_current,
        temperature_c=temperature,
        sheet=sheet,
        dbc=dbc,
    )
    measured = mean_cell(measured, cells_in_voltage(measured, series))
    comparison = Comparison(measured, model, soc0, step, as_published, chosen, views.trace_values)
    said = {}
    with progress_bar(quiet=True) as progress:
        comparison.run(estimators or ESTIMATORS, progress)
        if command is not None:
            from ..rig.device import estimating

            if soc0 is not None:
                warn("A device cannot be told --soc0, so it finds its own start.")
            with estimating(command, step) as device:
                comparison.run([device])
            said = device.messages.tables()
    table, entries = comparison.table(), comparison.entries
    show_table(table)
    if out:
        write_table(out, comparison.frame().to_dict() | {"Estimator": list(map(as_text, entries))})
    if views:
        views.save(picture := comparison.plot())
        if report:
            figures = {
                "Cell": model.name,
                "Step": f"{step:g} s",
                "Algorithms": "as published, beside robust" if as_published else "with our changes",
                "Start": "from the voltage" if soc0 is None else f"{soc0:g}",
            }
            faults = fault_table(entries.get(DEFAULT, next(iter(entries.values()))).digest)
            tables = {"Figures": table, "Faults": faults} | said
            write_report(
                report, f"Estimators on {measured.name}", figures, tables, {"Estimates": picture}, ["Figures"]
            )
    if files:
        print()
        show_pairs(files)
    if show:
        picture.show()
    for entry in entries.values():
        if entry.failure:
            raise entry.failure
