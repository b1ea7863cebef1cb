"""Fits the circuit to the free-running voltage."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter, uniform_filter1d

from ..arrays import Floats
from ..cell import Cell
from .autoregression import Identified, identify
from .baseline import Baseline
from .circuit import Circuit
from .genetic import evolve_weights
from .record import Record
from .to_cell import to_cell

ITERATIONS = 30
# How many seconds of a log count as one independent measurement, against the priors.
INDEPENDENT_S = {"slow": 10_000.0, "other": 100.0}


def fit_circuit(
    records: list[Record], baseline: Baseline, progress: Callable[[float], None], model: str, optimiser: str
) -> tuple[Cell, Identified | None]:
    circuit = Circuit(records, baseline)
    per_second = [np.full(len(r), 1 / INDEPENDENT_S.get(r.kind, INDEPENDENT_S["other"])) for r in records]
    evidence = np.concatenate(per_second) * circuit.step_s
    weights = (evolve_weights if optimiser == "genetic" else _minimise)(circuit, evidence, progress)
    tables = circuit.tables(weights)
    tables["error"] = _error_table_v(circuit, circuit.run(weights)[0] - circuit.voltage_v, evidence)
    ar = identify(circuit, weights) if model == "ar" else None
    return to_cell(circuit.grid, tables, baseline, ar), ar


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
