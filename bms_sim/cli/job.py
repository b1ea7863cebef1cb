"""The options that replay and hil share, turned into a job."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..cell import in_parallel, load_cell
from ..engine import DEFAULT
from ..files import check_outputs
from ..logs import Log, LogSource
from ..scheduler import SCHEDULES, Ends, Plan, Result, Stream
from ..scheduler.series import check_series
from . import options, reading
from .views import Views


@dataclass
class Job:
    log: reading.LogPath
    cell: options.CellName
    estimator: options.EstimatorName = DEFAULT
    soc0: options.Soc0 = None
    soh: options.Soh = None
    step: options.Step = 1.0
    settings: options.Settings = None
    parallel: options.Parallel = 1
    series: options.Series = None
    schedule: options.Schedule = SCHEDULES[0]
    visit: options.Visit = 100.0
    track_capacity: options.TrackCapacity = False
    limits: options.Limits = False
    as_published: options.AsPublished = False
    save_state: options.SaveState = None
    resume: options.Resume = None
    slept: options.Slept = None
    columns: reading.Columns = None
    positive_current: reading.PositiveCurrent = None
    sheet: reading.Sheet = None
    dbc: reading.Dbc = None
    temperature: reading.Temperature = None
    out: options.Out = None
    plot: options.Plot = None
    report: options.Report = None
    show: options.Show = False

    def __post_init__(self) -> None:
        # Saving over the state that was resumed is the usual way to carry on.
        check_outputs([self.out, self.report], [self.log, self.cell, self.resume], self.plot)
        check_outputs([self.out, self.report, self.save_state], [self.log, self.cell, self.dbc], self.plot)
        self.views = Views(self.plot, self.report, self.show)
        cell, settings = (
            in_parallel(load_cell(self.cell), self.parallel),
            options.parse_settings(self.settings),
        )
        self.plan = Plan(
            cell,
            self.estimator,
            self.step,
            settings,
            self.schedule,
            self.visit,
            self.track_capacity,
            self.limits,
            as_published=self.as_published,
            soh=self.soh,
        )
        check_series(self.series)
        self.ends = Ends(self.soc0, self.resume, self.slept, self.save_state)
        columns = reading.parse_columns(self.columns)
        self.source = LogSource(
            self.log,
            columns=columns,
            positive_current=self.positive_current,
            temperature_c=self.temperature,
            sheet=self.sheet,
            dbc=self.dbc,
        )

    def results(self, stream: Stream, progress: Callable[[str, float], None]) -> Iterator[Result]:
        read_to_s = 0.0

        def chunks() -> Iterator[Log]:
            nonlocal read_to_s
            for chunk in self.source.chunks():
                read_to_s = float(chunk.time_s[-1])
                yield chunk

        start_s = None
        for result in stream.run(chunks(), self.series):
            start_s = result.time_s[0] if start_s is None else start_s
            progress(
                "Replaying",
                self.source.share_done * (result.time_s[-1] - start_s) / max(read_to_s - start_s, 1e-9),
            )
            yield result
