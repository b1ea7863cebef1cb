"""Fits the circuit to the free-running voltage, and turns the answer into a cell."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from ..arrays import Floats
from ..cell import Cell, RcPair, Table
from .baseline import Baseline
from .circuit import TAU_S, TREND_S, Circuit
from .ocv import OCV_SOC, rising
from .record import ROOM_C, Record

ITERATIONS = 30
# How many seconds of a log count as one independent measurement, against the priors.
INDEPENDENT_S = {"slow": 10_000.0, "other": 100.0}


def fit_circuit(records: list[Record], baseline: Baseline, progress: Callable[[float], None]) -> Cell:
    circuit = Circuit(records, baseline)
    per_second = [np.full(len(r), 1 / INDEPENDENT_S.get(r.kind, INDEPENDENT_S["other"])) for r in records]
    evidence = np.concatenate(per_second) * circuit.step_s
    weights = _minimise(circuit, evidence, progress)
    error_v = _error_table_v(circuit, circuit.run(weights)[0] - circuit.voltage_v, evidence)
    return _to_cell(circuit, circuit.tables(weights), error_v, baseline)


def _minimise(circuit: Circuit, evidence: Floats, progress: Callable[[float], None]) -> Floats:
    """Levenberg-Marquardt on a soft-L1 loss. scipy's factorises the whole Jacobian, at ten times the cost."""
    rows = circuit.rows
    measured_v, share = circuit.voltage_v[rows], evidence[rows] * circuit.stride
    # The model is off by a few millivolts plus a few per cent of the overpotential.
    load_v = uniform_filter1d(np.nan_to_num(np.abs(circuit.voltage_v - circuit.ocv_v)), 15)[rows]
    scale_v = 0.003 + 0.03 * load_v

    def cost_of(weights: Floats, model_v: Floats) -> float:
        misfit = (model_v[rows] - measured_v) / scale_v
        return float(2 * share @ (np.sqrt(1 + misfit**2) - 1) + weights @ weights)

    weights, damping = np.zeros(circuit.size), 30.0
    run = circuit.run(weights)
    cost = cost_of(weights, run[0])
    for iteration in range(ITERATIONS):
        progress(iteration / ITERATIONS)
        misfit = (run[0][rows] - measured_v) / scale_v
        root_weight = np.sqrt(share / np.sqrt(1 + misfit**2))
        jacobian = circuit.jacobian(weights, *run[1:])
        jacobian *= (root_weight / scale_v)[:, None]
        curvature, slope = jacobian.T @ jacobian, jacobian.T @ (root_weight * misfit) + weights
        for _ in range(10):
            tried = weights - np.linalg.solve(curvature + (1 + damping) * np.eye(circuit.size), slope)
            tried_run = circuit.run(tried)
            gain = cost - cost_of(tried, tried_run[0])
            if gain > 0:
                weights, run, cost, damping = tried, tried_run, cost - gain, damping / 3
                break
            damping = 4 * damping + 1
        if not gain > 5e-4 * cost:
            break
    return weights


def _error_table_v(circuit: Circuit, misfit_v: Floats, evidence: Floats) -> Floats:
    """The local RMS error, rising towards a pessimistic figure where the logs have little to say."""
    evidence = evidence * np.isfinite(misfit_v)
    squares = evidence * np.nan_to_num(misfit_v) ** 2

    def smooth(values: Floats, nodes: float) -> Floats:
        return gaussian_filter((circuit.blend.T @ values).reshape(circuit.grid.shape), nodes, mode="constant")

    unseen_v = 0.01 + 2 * np.sqrt(squares.sum() / evidence.sum())
    unseen_v *= np.exp(0.02 * np.maximum(circuit.temperature_c.min() - circuit.grid.temperature_c, 0))[
        :, None
    ]
    regional = (smooth(squares, 2.0) + 0.02 * unseen_v**2) / (smooth(evidence, 2.0) + 0.02)
    local = (smooth(squares, 0.6) + 0.1 * 2 * regional) / (smooth(evidence, 0.6) + 0.1)
    return np.sqrt(local + 0.002**2).ravel()


def _to_cell(circuit: Circuit, tables: dict[str, Floats], error_v: Floats, baseline: Baseline) -> Cell:
    grid = circuit.grid

    def table(values: Floats) -> Table:
        rows = values.reshape(grid.shape)
        return [
            [float(f"{x:.4g}") for x in row] for row in (rows if np.ptp(rows, axis=1).any() else rows[:, :1])
        ]

    def charging(name: str) -> Table:
        return table(tables[name] * tables[f"{name}_ratio"])

    # The filters take their slope from the OCV curve, so it absorbs the shift at room temperature.
    shift_v = tables["shift"].reshape(grid.shape)
    room_shift_v = shift_v[np.searchsorted(grid.temperature_c, ROOM_C)]
    return Cell(
        capacity_ah=float(f"{baseline.capacity_ah:.5g}"),
        voltage_min_v=baseline.voltage_min_v,
        voltage_max_v=baseline.voltage_max_v,
        charge_efficiency=round(baseline.charge_efficiency, 4),
        ocv_v=rising(baseline.ocv_v + np.interp(OCV_SOC, grid.soc, room_shift_v)).round(5).tolist(),
        temperature_c=grid.temperature_c.tolist(),
        ocv_shift_v=table((shift_v - room_shift_v).round(5)),
        hysteresis_rate=float(f"{tables['rate'][0]:.4g}"),
        trend_s=TREND_S,
        hysteresis_v=table(tables["hysteresis"]),
        r0_ohm=table(tables["r0"]),
        charge_r0_ohm=charging("r0"),
        transfer_v=table(tables["transfer"]),
        charge_transfer_v=charging("transfer"),
        transfer_a=table(tables["transfer_a"]),
        rc=[
            RcPair(table(tables[f"rc{k}"]), table(tables[f"tau{k}"]), charging(f"rc{k}"))
            for k in range(len(TAU_S))
        ],
        saturation_a=float(f"{tables['saturation_a'][0]:.4g}"),
        error_v=table(error_v),
    )
