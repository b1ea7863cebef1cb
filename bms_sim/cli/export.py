from pathlib import Path
from typing import Annotated

from ..cell import in_parallel, load_cell
from ..engine import DEFAULT
from ..scheduler import SCHEDULES, Plan
from . import options
from .console import show_pairs
from .parser import Option


def export(
    cell: options.CellName,
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
    estimator: options.EstimatorName = DEFAULT,
    step: options.Step = 1.0,
    settings: options.Settings = None,
    series: Annotated[int, Option(metavar="N", help="Cells in series, for the example.")] = 1,
    parallel: options.Parallel = 1,
    track_capacity: options.TrackCapacity = False,
    limits: Annotated[bool, Option(help="Power limits, energy, protection and balancing.")] = True,
) -> None:
    """Write the C for your own firmware: kernels, the cell as tables, an example and a self-test."""
    from ..link.export import export_folder

    model, chosen = in_parallel(load_cell(cell), parallel), options.parse_settings(settings)
    plan = Plan(
        model,
        estimator,
        step,
        chosen,
        SCHEDULES[0],
        track_capacity=track_capacity,
        limits=limits,
        balance=limits,
    )
    names = export_folder(plan, series, out)
    show_pairs({"Folder": f"{out}: {len(names)} files", "Next": f"see {out / 'README.md'}"})
