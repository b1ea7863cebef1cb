"""The options that export and timing share, turned into a plan."""

from dataclasses import dataclass
from typing import Annotated

from ..cell import in_parallel, load_cell
from ..engine import DEFAULT
from ..scheduler import SCHEDULES, Plan
from . import options
from .parser import Option


@dataclass
class System:
    cell: options.CellName
    estimator: options.EstimatorName = DEFAULT
    soh: options.Soh = None
    step: options.Step = 1.0
    settings: options.Settings = None
    series: Annotated[int, Option(metavar="N", help="Cells in series.")] = 1
    probes: Annotated[int, Option(metavar="N", help="Temperature probes.")] = 1
    parallel: options.Parallel = 1
    schedule: options.Schedule = SCHEDULES[0]
    visit: options.Visit = 100.0
    track_capacity: options.TrackCapacity = False
    limits: Annotated[bool, Option(help="Power limits, energy, protection and balancing.")] = True
    as_published: options.AsPublished = False

    def __post_init__(self) -> None:
        self.plan = Plan(
            in_parallel(load_cell(self.cell), self.parallel),
            self.estimator,
            self.step,
            options.parse_settings(self.settings),
            self.schedule,
            self.visit,
            self.track_capacity,
            limits=self.limits,
            balance=self.limits,
            as_published=self.as_published,
            soh=self.soh,
        )
