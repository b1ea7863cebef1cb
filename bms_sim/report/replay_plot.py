"""The plot of a replay."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Floats
from ..scheduler import Result
from .canvas import BLUE, GREY, INK, ORANGE, RED, Panels
from .digest import Digest, error_points, measured_v

MOST_NAMED = 10
MOST_SHADED = 400


def plot_replay(digest: Digest) -> Figure:
    result, cell = digest.trace, digest.plan.cell
    wanted: dict[str, tuple[object, Callable[[Panels, int, Result], None]]] = {
        "SOC / %": (True, _soc),
        "Cell SOC / %": (result.spread, lambda panels, at, _: _each_cell(panels, at, 100 * result.cell_soc)),
        "Compensated cell": (result.visited_cell, _visits),
        "Voltage / V": (True, lambda panels, at, _: _voltage(panels, at, result, measured_v(result, cell))),
        "Current / A": (
            True,
            lambda panels, at, _: panels.line(at, result.log.current_a, color=GREY, linewidth=0.7),
        ),
        "Capacity / Ah": (result.cell_capacity_ah, _capacity),
        "Power limit / W": (result.discharge_limit_w, _power),
        "SOC error / points": (error_points(result), _error),
    }
    drawn = {label: draw for label, (needed, draw) in wanted.items() if needed is not None}
    panels = Panels(
        f"{result.log.name}: {result.estimator} on {cell.name or 'the cell'}", result.time_s, list(drawn)
    )
    for at, draw in enumerate(drawn.values()):
        draw(panels, at, result)
    _shade_faults(panels, list(drawn).index("Voltage / V"), digest)
    return panels.finish()


def _has_band(result: Result) -> bool:
    return result.soc_std is not None and bool(np.isfinite(result.soc_std).any())


def _soc(panels: Panels, at: int, result: Result) -> None:
    soc = 100 * result.soc
    panels.line(at, soc, color=BLUE, linewidth=1.5, label="estimate")
    if _has_band(result):
        assert result.soc_std is not None
        reach = 200 * result.soc_std
        panels.band(at, np.maximum(soc - reach, 0), np.minimum(soc + reach, 100), color=BLUE, label="2 std")
    panels.line(at, 100 * result.display_soc, color=ORANGE, linewidth=0.8, label="display")
    if result.log.reference_soc is not None:
        panels.line(at, 100 * result.log.reference_soc, color=INK, linestyle="--", label="reference")


def _each_cell(panels: Panels, at: int, values: Floats, named: bool = True) -> None:
    for cell, column in enumerate(values.T):
        label = f"cell {cell + 1}" if named and 1 < values.shape[1] <= MOST_NAMED else None
        panels.line(at, column, color=f"C{cell % 10}", linewidth=0.8, label=label)


def _visits(panels: Panels, at: int, result: Result) -> None:
    assert result.visited_cell is not None
    some = slice(None, None, len(result.soc) // 3000 + 1)
    cells = result.visited_cell[some]
    panels.axes[at].scatter(
        panels.time[some], cells + 1, s=6, marker="s", c=[f"C{k % 10}" for k in cells], linewidths=0
    )
    panels.axes[at].yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]


def _voltage(panels: Panels, at: int, result: Result, voltage_v: Floats) -> None:
    panels.line(at, voltage_v, color=GREY, label="measured" if result.spread is None else "limiting cell")
    if np.isfinite(result.model_v).any():
        panels.line(at, result.model_v, color=ORANGE, linewidth=0.6, label="model")


def _capacity(panels: Panels, at: int, result: Result) -> None:
    assert result.cell_capacity_ah is not None and result.cell_capacity_std_ah is not None
    _each_cell(panels, at, result.cell_capacity_ah, named=False)
    if result.spread is None:
        capacity_ah, reach_ah = result.cell_capacity_ah[:, 0], 2 * result.cell_capacity_std_ah[:, 0]
        panels.band(at, capacity_ah - reach_ah, capacity_ah + reach_ah, color=BLUE, label="2 std")


def _power(panels: Panels, at: int, result: Result) -> None:
    assert result.discharge_limit_w is not None and result.charge_limit_w is not None
    panels.line(at, result.discharge_limit_w, color=BLUE, label="discharge")
    panels.line(at, result.charge_limit_w, color=ORANGE, label="charge")


def _error(panels: Panels, at: int, result: Result) -> None:
    error = error_points(result)
    assert error is not None
    panels.line(at, error, color=BLUE)
    limit = max(float(np.nanpercentile(np.abs(error), 97)), 0.5)
    if _has_band(result):
        assert result.soc_std is not None
        panels.band(at, -200 * result.soc_std, 200 * result.soc_std, color=BLUE)
        limit = max(limit, 200 * float(np.nanpercentile(result.soc_std, 90)))
    panels.axes[at].set_ylim(-1.5 * limit, 1.5 * limit)  # a wrong start would flatten the rest


def _shade_faults(panels: Panels, at: int, digest: Digest) -> None:
    spans = sorted(
        {(fault.start_s, fault.end_s - fault.start_s + digest.plan.step_s) for fault in digest.faults}
    )
    if spans:
        axes, bars = panels.axes[at], (np.array(spans[:MOST_SHADED]) / panels.unit_s).tolist()
        axes.broken_barh(
            bars, (0, 0.05), transform=axes.get_xaxis_transform(), color=RED, linewidth=0.5, label="fault"
        )
