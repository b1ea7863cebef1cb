"""A replay in words and tables."""

from collections.abc import Iterable

import numpy as np

from ..arrays import Floats
from ..scheduler import Fault
from ..scheduler.faults import name_cells
from .digest import CONVERGED_POINTS, Digest

Table = list[list[str]]  # the header comes first


def summary(digest: Digest) -> dict[str, str]:
    first, last, plan = digest.first, digest.last, digest.plan
    cells = last.log.cells
    band = (
        "" if last.soc_std is None or np.isnan(last.soc_std[0]) else f" +- {2 * last.soc_std[0]:.3f} (2 std)"
    )
    lines = {
        "Estimator": last.estimator
        + (f", {plan.schedule}" if last.spread is not None or plan.schedule != "every-cell" else "")
        + ", as published" * plan.as_published,
        "Log": f"{last.log.name}: {digest.steps} steps, {digest.span_s / 3600:.2f} h, {cells} cell(s)",
        "SOC": f"{first.soc[0]:.3f} to {last.soc[0]:.3f}{band}",
    }
    if last.limiting_cell is not None:
        lines["Cells at the end"] = (
            f"SOC {_span(last.cell_soc, '.3f')}; cell {last.limiting_cell[0] + 1} limits"
        )
    if digest.misfit_v.count:
        lines["Voltage error"] = f"{1000 * digest.misfit_v.rms:.1f} mV RMS against the model"
    if scored := digest.accuracy:
        when = "never" if scored.converged_s is None else f"after {scored.converged_s:g} s"
        lines["SOC error"] = (
            f"{scored.rmse_points:.2f} points RMS, {scored.largest_points:.2f} at most, "
            f"within {CONVERGED_POINTS:g} {when}"
        )
    lines |= _health(digest) | _limits(digest)
    if cells > 1 and digest.busy_s is not None and digest.span_s:
        lines["Cost"] = f"{1e6 * digest.busy_s / digest.span_s:.3g} us per second of pack time"
    more = f", and {digest.faults_left_out} later ones" if digest.faults_left_out else ""
    return lines | {"Faults": f"{len(digest.faults)} stretch(es){more}" if digest.faults else "none"}


def _span(values: Floats, form: str) -> str:
    return " to ".join(dict.fromkeys(format(x, form) for x in (values.min(), values.max())))


def _health(digest: Digest) -> dict[str, str]:
    last, lines = digest.last, {}
    if (
        last.cell_capacity_ah is not None
        and last.cell_capacity_std_ah is not None
        and last.cell_soh is not None
    ):
        doubt = f"+- {2 * last.cell_capacity_std_ah.max():.2g} (2 std)"
        lines["Capacity"] = (
            f"{_span(last.cell_capacity_ah, '.4g')} Ah {doubt}, SOH {_span(last.cell_soh, '.3f')}"
        )
    if last.cell_resistance_ohm is not None:
        lines["Resistance"] = f"{_span(1000 * last.cell_resistance_ohm, '.3g')} mohm"
    return lines


def _limits(digest: Digest) -> dict[str, str]:
    first, last = digest.first, digest.last
    if (
        first.energy_wh is None
        or last.energy_wh is None
        or last.discharge_limit_w is None
        or last.charge_limit_w is None
    ):
        return {}
    chosen = digest.plan.setup("limits").settings
    return {
        "Energy left": f"{first.energy_wh[0]:.4g} to {last.energy_wh[0]:.4g} Wh",
        "Power at the end": f"{last.discharge_limit_w[0]:.4g} W out, {last.charge_limit_w[0]:.4g} W in, "
        f"for {chosen['horizon_s']:g} s "
        f"within {chosen['discharge_a']:.4g} A out and {chosen['charge_a']:.4g} A in",
        "Protection": f"{len(digest.trips)} trip(s)",
    }


def fault_table(digest: Digest) -> Table:
    """A row for each kind of fault or trip; nothing if there was none."""
    kinds: dict[str, list[Fault]] = {}
    for fault in digest.faults + digest.trips:
        kinds.setdefault(fault.kind, []).append(fault)
    rows = [
        [
            kind,
            _cells(found, digest),
            str(len(found)),
            f"{found[0].start_s:.10g}",
            f"{_flagged_s(found, digest):.10g}",
        ]
        for kind, found in kinds.items()
    ]
    return [["Fault", "Where", "Stretches", "First at / s", "In all / s"], *rows] if rows else []


def stretch_table(digest: Digest, most: int = 200) -> Table:
    """The first stretches, with the cells that share one on a single row."""
    shared: dict[tuple[float, float, str], list[Fault]] = {}
    for fault in digest.faults + digest.trips:
        shared.setdefault((fault.start_s, fault.end_s, fault.kind), []).append(fault)
    rows = [
        [kind, _cells(shared[start, end, kind], digest), f"{start:.10g}", f"{end:.10g}"]
        for start, end, kind in sorted(shared)[:most]
    ]
    return [["Fault", "Where", "From / s", "To / s"], *rows] if rows else []


def _cells(faults: Iterable[Fault], digest: Digest) -> str:
    count = digest.last.log.cells
    named = name_cells((fault.cell for fault in faults), count) or (
        "the cell" if count == 1 else "the string"
    )
    return named if len(named) < 40 else f"{named.count(' ')} cells"


def _flagged_s(faults: list[Fault], digest: Digest) -> float:
    """The time for which any of these, which are in order, was flagged."""
    starts_s, ends_s = np.array([(fault.start_s, fault.end_s + digest.plan.step_s) for fault in faults]).T
    reached_s = np.maximum.accumulate(np.concatenate([starts_s[:1], ends_s]))
    return round(float((reached_s[1:] - np.maximum(starts_s, reached_s[:-1])).sum()), 3)
