"""Every estimator on one log."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..cell import Cell
from ..engine import DEFAULT, ESTIMATORS, Engine, Samples, check_soc0, usable_voltage_v
from ..engine.listing import KERNELS
from ..logs import Log, resample
from ..scheduler import Ends, Plan, Stream
from .digest import CONVERGED_POINTS, Digest, digest_into, error_points
from .summary import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TIMED_ROWS = 20_000


class Entry(NamedTuple):
    digest: Digest
    step_ns: float


def compare(
    log: Log,
    cell: Cell,
    soc0: float | None,
    step_s: float,
    progress: Callable[[str, float], None],
    as_published: bool = False,
) -> dict[str, Entry]:
    entries = {}
    even = resample(log, step_s, usable_voltage_v(cell))
    first_cell = [
        None if x is None else x.reshape(len(even), -1)[:TIMED_ROWS, :1].astype(np.float32)
        for x in (even.current_a, even.voltage_v, even.temperature_c)
    ]
    for done, name in enumerate(ESTIMATORS):
        progress("Replaying", done / len(ESTIMATORS))
        plan = Plan(cell, name, step_s, as_published=as_published and name != DEFAULT)
        digest = digest_into(None, plan, Stream(plan, Ends(soc0)).run([log]))
        times_ns = []
        for _ in range(3):
            engine, began_ns = Engine(digest.plan.setup(name), check_soc0(soc0, 1)), time.perf_counter_ns()
            rows = len(engine.estimate(Samples(*first_cell)).soc)  # type: ignore[arg-type]
            times_ns.append((time.perf_counter_ns() - began_ns) / rows)
        entries[name] = Entry(digest, min(times_ns))
    return entries


def comparison_table(entries: dict[str, Entry]) -> Table:
    rows = [
        [
            "Estimator",
            "RMSE / points",
            "Largest / points",
            f"Within {CONVERGED_POINTS:g} after / s",
            "Final SOC",
            "ns per step",
            "State / bytes",
        ]
    ]
    for name, (digest, step_ns) in entries.items():
        errors = ["-"] * 3
        if scored := digest.accuracy:
            when = "never" if scored.converged_s is None else f"{scored.converged_s:g}"
            errors = [f"{scored.rmse_points:.2f}", f"{scored.largest_points:.2f}", when]
        rows.append(
            [name, *errors, f"{digest.last.soc[0]:.3f}", f"{step_ns:.0f}", str(4 * KERNELS[name].cell_words)]
        )
    return rows


def plot_comparison(entries: dict[str, Entry]) -> "Figure":
    from .canvas import GREY, INK, Panels

    traces = {name: entry.digest.trace for name, entry in entries.items()}
    base = traces["robust"]
    has_reference = error_points(base) is not None
    truth = base.log.reference_soc if has_reference and base.log.reference_soc is not None else base.soc
    labels = ["SOC / %", "Error / points" if has_reference else "Less robust / points", "Current / A"]
    panels = Panels(f"{base.log.name}: every estimator", base.time_s, labels)
    for k, (name, trace) in enumerate(traces.items()):
        style = {"color": INK, "linewidth": 1.6} if name == "robust" else {"color": f"C{k}"}
        panels.line(0, 100 * trace.soc, label=name, **style)
        panels.line(1, 100 * (trace.soc - truth), **style)
    if has_reference:
        panels.line(0, 100 * truth, color=INK, linestyle="--", label="reference")
    # Scaled to the better half, since counting from a wrong start would flatten them.
    limit = (
        300 * float(np.median([np.nanpercentile(np.abs(x.soc - truth), 95) for x in traces.values()])) + 0.5
    )
    panels.axes[1].set_ylim(-limit, limit)
    panels.line(2, base.log.current_a, color=GREY, linewidth=0.7)
    return panels.finish()
