"""Several estimators on one log."""

import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..cell import Cell
from ..engine import DEFAULT, ESTIMATORS, Engine, Samples, check_estimator, check_soc0, usable_voltage_v
from ..engine.listing import KERNELS
from ..errors import InputError, warn
from ..logs import Log, resample
from ..scheduler import Ends, Plan, Stream
from ..scheduler.outsider import Outsider, Stepper, feeding_plan
from ..scheduler.series import cells_in_voltage, mean_cell
from .digest import CONVERGED_POINTS, Digest, digest_into, error_points
from .summary import Table

if TYPE_CHECKING:
    import polars as pl
    from matplotlib.figure import Figure

TIMED_ROWS = 20_000
# Each column's format on a terminal.
COLUMNS = {
    "RMSE / points": ".2f",
    "Largest / points": ".2f",
    f"Within {CONVERGED_POINTS:g} after / s": "g",
    "Final SOC": ".3f",
    "ns per step": ".0f",
    "State / bytes": ".0f",
}


class Entry(NamedTuple):
    digest: Digest
    step_ns: float
    state_bytes: int | None = None
    failure: InputError | None = None  # that cut it short

    def figures(self) -> list[float | None]:
        errors = self.digest.accuracy or (None, None, None)
        return [*errors, float(self.digest.last.soc[0]), self.step_ns, self.state_bytes]


@dataclass
class Comparison:
    log: Log
    cell: Cell
    soc0: float | None = None
    step_s: float = 1.0
    as_published: bool = False
    entries: dict[str, Entry] = field(default_factory=dict)

    def run(
        self, estimators: Iterable[str | Stepper], progress: Callable[[str, float], None] = lambda *_: None
    ) -> None:
        chosen = (
            list(estimators)
            if isinstance(estimators, Iterable) and not isinstance(estimators, str)
            else [estimators]
        )
        for each in chosen:
            if isinstance(each, str):
                check_estimator(each)
            elif isinstance(each, type) or not callable(getattr(each, "step", None)):
                raise InputError(
                    f"{each!r:.60} is neither an estimator's name nor an object with step(current_a, "
                    "voltage_v, temperature_c)."
                )
        if not chosen:
            raise InputError("there are no estimators to compare.")
        for done, each in enumerate(chosen):
            progress("Replaying", done / len(chosen))
            entry = self._ours(each) if isinstance(each, str) else self._theirs(each)
            name = own = entry.digest.last.estimator
            while name in self.entries:
                name = f"{own} {int(name.removeprefix(own) or 1) + 1}"
            self.entries[name] = entry

    def _ours(self, name: str) -> Entry:
        plan = Plan(self.cell, name, self.step_s, as_published=self.as_published and name != DEFAULT)
        digest = digest_into(None, plan, Stream(plan, Ends(self.soc0)).run([self.log]))
        even, times_ns = resample(self.log, self.step_s, usable_voltage_v(self.cell)), []
        first_cell: list[Any] = [
            None if x is None else x.reshape(len(even), -1)[:TIMED_ROWS, :1].astype(np.float32)
            for x in (even.current_a, even.voltage_v, even.temperature_c)
        ]
        for _ in range(3):
            engine, began_ns = Engine(plan.setup(name), check_soc0(self.soc0, 1)), time.perf_counter_ns()
            rows = len(engine.estimate(Samples(*first_cell)).soc)
            times_ns.append((time.perf_counter_ns() - began_ns) / rows)
        return Entry(digest, min(times_ns), 4 * KERNELS[name].cell_words)

    def _theirs(self, stepper: Stepper) -> Entry:
        plan, outsider = feeding_plan(self.cell, self.step_s), Outsider(stepper, self.cell)
        digest = digest_into(None, plan, outsider.estimates(Stream(plan, Ends(self.soc0)).run([self.log])))
        if gaps := int(np.isnan(digest.trace.soc).sum()):
            warn(
                f"{outsider.name} had no SOC in {gaps / len(digest.trace.soc):.1%} of the log, which its "
                "errors leave out."
            )
        return Entry(digest, 1e9 * outsider.busy_s / digest.steps, failure=outsider.failure)

    def table(self) -> Table:
        rows = [["Estimator", *COLUMNS]]
        for name, entry in self.entries.items():
            shown = [
                "-" if x is None else format(x, form)
                for x, form in zip(entry.figures(), COLUMNS.values(), strict=True)
            ]
            if entry.digest.accuracy and entry.digest.accuracy.converged_s is None:
                shown[2] = "never"
            rows.append([name + " (stopped early)" * bool(entry.failure), *shown])
        return rows

    def frame(self) -> "pl.DataFrame":
        import polars as pl

        schema: Mapping[str, Any] = {"Estimator": pl.String} | dict.fromkeys(COLUMNS, pl.Float64)
        return pl.DataFrame(
            [[name, *entry.figures()] for name, entry in self.entries.items()], schema, orient="row"
        )

    def plot(self) -> "Figure":
        from .canvas import GREY, INK, Panels

        traces = {name: entry.digest.trace for name, entry in self.entries.items()}
        first = DEFAULT if DEFAULT in traces else max(traces, key=lambda name: traces[name].time_s[-1])
        base = traces[first]
        has_reference = error_points(base) is not None
        truth = base.log.reference_soc if has_reference and base.log.reference_soc is not None else base.soc
        socs = {name: np.interp(base.time_s, x.time_s, x.soc, right=np.nan) for name, x in traces.items()}
        labels = ["SOC / %", "Error / points" if has_reference else f"Less {first} / points", "Current / A"]
        panels = Panels(f"{base.log.name}: {len(traces)} estimators", base.time_s, labels)
        for k, (name, soc) in enumerate(socs.items()):
            style: dict[str, Any] = (
                {"color": f"C{k}"} if name in ESTIMATORS else {"color": f"C{k + 2}", "linewidth": 2.2}
            )
            style = {"color": INK, "linewidth": 1.6} if name == DEFAULT else style
            panels.line(0, 100 * soc, label=name.lstrip("_").replace("$", r"\$"), **style)
            panels.line(1, 100 * (soc - truth), **style)
        if has_reference:
            panels.line(0, 100 * truth, color=INK, linestyle="--", label="reference")
        # Scaled to the better half, since counting from a wrong start would flatten them.
        limit = (
            300 * float(np.nanmedian([np.nanpercentile(np.abs(x - truth), 95) for x in socs.values()])) + 0.5
        )
        panels.axes[1].set_ylim(-limit, limit)
        panels.line(2, base.log.current_a, color=GREY, linewidth=0.7)
        return panels.finish()


def compare(
    log: Log,
    cell: Cell,
    estimators: Iterable[str | Stepper] | None = None,
    soc0: float | None = None,
    *,
    step_s: float = 1.0,
    series: int | None = None,
    as_published: bool = False,
) -> "pl.DataFrame":
    """Run several estimators on one log, by default all of ours. Returns a row of figures for each.

    An estimator is a name, or any object whose `step(current_a, voltage_v, temperature_c)` returns the SOC.
    That is called every `step_s`, with NaN for what is lost and with lists for a pack. `soc0` is for ours
    alone.
    """
    if not isinstance(log, Log):
        raise InputError(f"the log must be a Log, not {log!r:.60}. Get one from read_log.")
    comparison = Comparison(mean_cell(log, cells_in_voltage(log, series)), cell, soc0, step_s, as_published)
    comparison.run(ESTIMATORS if estimators is None else estimators)
    for entry in comparison.entries.values():
        if entry.failure:
            raise entry.failure
    return comparison.frame()
