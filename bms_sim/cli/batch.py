import sys
from pathlib import Path
from typing import Annotated

from ..batch import Task, make_tasks, run_tasks
from ..batch.table import write_summary
from ..cell import in_parallel, load_cell
from ..engine import DEFAULT, check_soc0
from ..errors import InputError
from ..files import check_outputs
from ..plant import Sensors
from ..scheduler import SCHEDULES, Plan
from ..scheduler.series import check_series
from . import options, reading
from .console import progress_bar, show_pairs, show_table
from .parser import Argument, Option

SET_HELP = "A setting, as for replay. With several values, each is run, in every combination. Repeatable."
CLUSTER_HELP = "A Dask scheduler, whose workers have bms-sim and see the same paths."


def batch(
    logs: Annotated[list[Path], Argument(metavar="LOG...", help="The logs to replay.")],
    cell: options.CellName,
    out: Annotated[
        Path, Option(metavar="DIR", help="For each run's CSV and summary.csv. Finished runs are skipped.")
    ],
    estimator: options.EstimatorName = DEFAULT,
    soc0: options.Soc0 = None,
    soh: options.Soh = None,
    step: options.Step = 1.0,
    settings: Annotated[
        list[str] | None, Option("--set", metavar="NAME=VALUE[,VALUE...]", help=SET_HELP)
    ] = None,
    parallel: options.Parallel = 1,
    series: options.Series = None,
    schedule: options.Schedule = SCHEDULES[0],
    visit: options.Visit = 100.0,
    track_capacity: options.TrackCapacity = False,
    limits: options.Limits = False,
    current_noise: options.CurrentNoise = 0.0,
    current_offset: options.CurrentOffset = 0.0,
    voltage_noise: options.VoltageNoise = 0.0,
    voltage_offset: options.VoltageOffset = 0.0,
    dropouts: options.Dropouts = 0.0,
    seed: options.Seed = 0,
    seeds: Annotated[
        int, Option(metavar="N", help="Run each log this often, with the sensor faults drawn anew.")
    ] = 1,
    columns: reading.Columns = None,
    positive_current: reading.PositiveCurrent = None,
    sheet: reading.Sheet = None,
    dbc: reading.Dbc = None,
    temperature: reading.Temperature = None,
    traces: Annotated[bool, Option(help="Write each run's estimates, and not only the summary.")] = True,
    jobs: Annotated[int | None, Option(metavar="N", help="Processes. Default: one per core.")] = None,
    cluster: Annotated[str | None, Option(metavar="ADDRESS", help=CLUSTER_HELP)] = None,
) -> int:
    """Replay many logs, or one under many sensor faults and settings. Exits 2 if any run failed."""
    check_soc0(soc0, 1)
    plan = Plan(
        in_parallel(load_cell(cell), parallel),
        estimator,
        step,
        {},
        schedule,
        visit,
        track_capacity,
        limits,
        soh=soh,
    )
    keywords = {
        "columns": reading.parse_columns(columns),
        "positive_current": positive_current,
        "temperature_c": temperature,
    } | {name: x for name, x in {"sheet": sheet, "dbc": dbc and str(dbc.absolute())}.items() if x}
    sensors = Sensors(current_noise, current_offset, voltage_noise, voltage_offset, dropouts)
    if seeds > 1 and not (current_noise or voltage_noise or dropouts):
        raise InputError(
            "nothing here is random, so every seed would give the same. Add --voltage-noise, say."
        )
    model = Task(logs[0], keywords, plan, soc0, sensors, seed, traces, out.absolute(), check_series(series))
    tasks = make_tasks(logs, model, options.parse_choices(settings), seeds)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {out}: {error.strerror}.") from error
    check_outputs([out / "summary.csv"], logs)
    with progress_bar() as progress:
        outcomes, skipped = run_tasks(tasks, jobs, cluster, lambda done: progress("Replaying", done))
    show_table(write_summary(out / "summary.csv", tasks, outcomes))
    errors = [outcome.error for outcome in outcomes if outcome.error]
    print()
    show_pairs(
        {
            "Runs": f"{len(tasks)}, of which {skipped} were finished before and {len(errors)} failed",
            "Summary": str(out / "summary.csv"),
        }
    )
    for text in dict.fromkeys(f"warning: {text}" for outcome in outcomes for text in outcome.warnings):
        print(text, file=sys.stderr)
    for text in dict.fromkeys(errors):
        print(f"error: {text}", file=sys.stderr)
    return 2 if errors else 0
