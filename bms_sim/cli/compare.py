from ..cell import in_parallel, load_cell
from ..engine import ESTIMATORS
from ..errors import warn
from ..files import check_outputs
from ..logs import read_log
from ..scheduler.series import cells_in_voltage, mean_cell
from . import options, reading
from .console import progress_bar, show_pairs, show_table
from .present import write_report, written


def compare(
    log: reading.LogPath,
    cell: options.CellName,
    soc0: options.Soc0 = None,
    step: options.Step = 1.0,
    parallel: options.Parallel = 1,
    series: options.Series = None,
    as_published: options.AsPublished = False,
    command: options.Command = None,
    columns: reading.Columns = None,
    positive_current: reading.PositiveCurrent = None,
    sheet: reading.Sheet = None,
    dbc: reading.Dbc = None,
    temperature: reading.Temperature = None,
    plot: options.Plot = None,
    report: options.Report = None,
) -> None:
    """Run every estimator on one log. The errors need a "Reference SOC / 1" column."""
    from ..report.comparison import Comparison
    from ..report.summary import fault_table

    check_outputs([report], [log, cell, dbc], plot)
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
    comparison, said = Comparison(measured, model, soc0, step, as_published), {}
    with progress_bar(quiet=True) as progress:
        comparison.run(ESTIMATORS, progress)
        if command is not None:
            from ..rig.device import estimating

            if soc0 is not None:
                warn("A device cannot be told --soc0, so it finds its own start.")
            with estimating(command, step) as device:
                comparison.run([device])
            said = device.messages.tables()
    table, entries = comparison.table(), comparison.entries
    show_table(table)
    if plot or report:
        from ..report.canvas import save_plot

        picture = comparison.plot()
        if plot:
            save_plot(picture, plot)
        if report:
            figures = {
                "Cell": model.name,
                "Step": f"{step:g} s",
                "Algorithms": "as published, beside robust" if as_published else "with our changes",
                "Start": "from the voltage" if soc0 is None else f"{soc0:g}",
            }
            tables = {"Figures": table, "Faults": fault_table(entries["robust"].digest)} | said
            write_report(report, f"Estimators on {measured.name}", figures, tables, {"Estimates": picture})
        print()
        show_pairs(written(Plot=plot, Report=report))
    for entry in entries.values():
        if entry.failure:
            raise entry.failure
