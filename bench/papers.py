"""Repeats each paper's experiment, and prints our figure beside the paper's.

The papers' own logs are not public. Each row says what stood in for them.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from msgspec.structs import replace
from tables import DATA, publish

import bms_sim
from bms_sim import Cell, Log, load_cell
from bms_sim.cell import RcPair, in_parallel
from bms_sim.engine import Engine, Samples, Setup, usable_voltage_v
from bms_sim.logs import resample
from bms_sim.logs.pieces import rows_of
from bms_sim.plant import Bench, Sensors, String, mismatched, run_bench, simulate

Row = list[str]
LG, A123 = load_cell("lg-hg2"), load_cell("a123-26650")
NMC, LFP = "measured lg-hg2", "measured a123-26650"


@cache
def _measured(name: str, log: str) -> Log:
    path = DATA / "cells" / name / "test" / f"{log}degC.bdf.csv.gz"
    return resample(bms_sim.read_log(path), 1.0, usable_voltage_v(load_cell(name)))


def measured(cell: Cell, log: str) -> Log:
    return rows_of(_measured(cell.name, log), slice(None))


def errors(log: Log, cell: Cell, estimator: str, soc0: float, **settings: float) -> "np.ndarray":
    result = bms_sim.replay(log, cell, estimator, soc0, settings=settings)
    return 100 * (result.soc - np.asarray(result.log.reference_soc))


def rmse(log: Log, cell: Cell, estimator: str, soc0: float, **settings: float) -> float:
    return float(np.sqrt(np.mean(errors(log, cell, estimator, soc0, **settings) ** 2)))


def free_running_mv(log: Log, cell: Cell) -> float:
    run = Engine(Setup(cell, "counting", 1.0, {"hysteresis0": 1}), 1.0).estimate(
        Samples(log.current_a, np.c_[log.voltage_v], log.temperature_c)
    )
    return 1000 * float(np.sqrt(np.nanmean((run.model_v[:, 0] - log.voltage_v) ** 2)))


def ranked(what: str, data: str, theirs: list[float], ours: list[float]) -> Row:
    """The ranking holds if no two that the paper tells apart come out the other way round."""
    pairs = list(zip(theirs, np.round(ours, 2), strict=True))
    holds = all(a <= b for x, a in pairs for y, b in pairs if x < y - 0.05)
    return [
        what,
        data,
        " / ".join(f"{x:g}" for x in theirs),
        " / ".join(f"{x:.2f}" for x in ours),
        "yes" if holds else "**no**",
    ]


def zhang_2015() -> Iterator[Row]:
    what = "zhang-2015, RMSE from a 20-point error: `wrls` fixed / variable / `ekf` / `joint-ekf`"
    own = load_cell("zhang-2015")
    made = simulate(
        mismatched(own, 0.98, 1.15, ocv_v=0.002),
        "urban",
        soc0=0.7,
        duration_s=5500,
        sensors=Sensors(0.02, 0, 0.002),
    )
    log = measured(A123, "dynamic20_25")
    log = rows_of(log, slice(int(np.argmax(np.asarray(log.reference_soc) < 0.7)), None))
    for data, seen, cell in (("its cell, simulated with mismatch and noise", made, own), (LFP, log, A123)):
        ours = [rmse(seen, cell, "wrls", 0.5, blend_s=19, plateau_v=plateau_v) for plateau_v in (0, 0.1)]
        yield ranked(
            what,
            data,
            [3.67, 2.78, 2.81, 1.63],
            [*ours, *(rmse(seen, cell, name, 0.5) for name in ("ekf", "joint-ekf"))],
        )


def zhang_2018() -> Iterator[Row]:
    def three(log: Log, soc0: float) -> list[float]:
        return [rmse(log, LG, name, soc0) for name in ("ekf", "ukf", "stf")]

    what = "zhang-2018, RMSE of `ekf` / `ukf` / `stf`"
    sweep = {
        "n20": [5.73, 4.64, 4.09],
        "n10": [3.18, 2.6, 2.54],
        "0": [2.81, 2.04, 1.85],
        "25": [2.3, 2.27, 2.08],
        "40": [1.51, 1.37, 1.22],
    }
    for degc, theirs in sweep.items():
        where = "25 degC (the paper: 20)" if degc == "25" else f"{degc.replace('n', '-')} degC"
        yield ranked(f"{what} at {where}", NMC, theirs, three(measured(LG, f"la92_{degc}"), 1.0))
    for guess, theirs in {0.8: [2.94, 2.26, 1.98], 0.5: [4.05, 3.17, 2.97], 0.3: [5.03, 3.88, 3.81]}.items():
        yield ranked(
            f"{what} at 0 degC, told {guess} when full", NMC, theirs, three(measured(LG, "la92_0"), guess)
        )
    log = measured(LG, "la92_25")
    log.voltage_v = log.voltage_v - 0.005
    yield ranked(f"{what} with the voltage 5 mV low", NMC, [2.39, 2.31, 2.28], three(log, 1.0))
    cold, warm = measured(LG, "la92_0"), measured(LG, "la92_0")
    warm.temperature_c = None
    ours = [free_running_mv(warm, replace(LG, hysteresis_v=0.0)), free_running_mv(cold, LG)]
    yield ranked(
        "zhang-2018, mV at 0 degC: without / with hysteresis and temperature", NMC, [59.8, 29.9], ours
    )


def xu_2016() -> Iterator[Row]:
    log = measured(A123, "dynamic20_25")
    plain = replace(
        A123,
        charge_r0_ohm=None,
        charge_transfer_v=None,
        hysteresis_v=0.0,
        rc=[RcPair(pair.r_ohm, pair.tau_s) for pair in A123.rc],
    )
    yield ranked(
        "xu-2016, mV: plain / direction-dependent model",
        LFP,
        [15.07, 7.08],
        [free_running_mv(log, cell) for cell in (plain, A123)],
    )
    tenth_a, time_s = A123.capacity_ah / 10, log.time_s - log.time_s[0]
    trials: dict[str, tuple[Any, Any, float]] = {
        "a 20-point start error": (0.0, 1.0, 0.8),
        "current noise of 0.1 C": (np.random.default_rng(0).normal(0, tenth_a, len(log)), 1.0, 1.0),
        "a current drift of +0.1 C": (tenth_a, 1.0, 1.0),
        "a current drift of -0.1 C": (-tenth_a, 1.0, 1.0),
        "the voltage lost for 10 s": (0.0, np.abs(time_s - 5005) > 5, 1.0),
        "the voltage lost for good": (0.0, time_s < 5000, 1.0),
    }
    for what, (added_a, heard, soc0) in trials.items():
        seen = measured(A123, "dynamic20_25")
        seen.current_a, seen.voltage_v = log.current_a + added_a, log.voltage_v * heard
        theirs = "SOC falls to 0 in 185 s" if "good" in what else "shown in a plot"
        ours = " / ".join(f"{rmse(seen, A123, name, soc0):.2f}" for name in ("counting", "kf"))
        yield [f"xu-2016, RMSE of `counting` / `kf` with {what}", LFP, theirs, ours, ""]


def chen_2016() -> Iterator[Row]:
    cell = load_cell("chen-2016")
    log = simulate(mismatched(cell, 0.99, 1.05, ocv_v=0.001), "urban", sensors=Sensors(0.02, 0, 0.002))
    largest = np.abs(errors(log, cell, "aekf", 0.5))[600:].max()
    yield [
        "chen-2016, largest error of `aekf` once converged from 0.5",
        "its cell, simulated with mismatch and noise",
        "0.65",
        f"{largest:.2f}",
        "",
    ]


def kim_2013() -> Iterator[Row]:
    data, cell = "lg-hg2, simulated with mismatch and noise", in_parallel(LG, 2.8 / LG.capacity_ah)
    real, ones = mismatched(cell, resistance=1.08, tau=1.2, ocv_v=0.002), np.ones(4)
    apart = String(ones, ones, np.array([0, 0.1, 0.2, 0.3]), 0 * ones)
    truth = run_bench(real, "urban", Bench(series=apart, duration_s=2000, sensors=Sensors(0.01, 0, 0.002)))
    left = (
        100
        * np.abs(
            bms_sim.replay(truth.log, cell, "smo", 0.5, schedule="sequential").cell_soc - truth.cell_soc
        )[-1]
    )
    yield [
        "kim-2013, each cell's error after five rounds",
        data,
        "shown in a plot",
        " / ".join(f"{x:.2f}" for x in left),
        "",
    ]


def main() -> int:
    warnings.simplefilter("ignore")
    rows = [row for paper in (zhang_2015, zhang_2018, xu_2016, chen_2016, kim_2013) for row in paper()]
    return publish("papers", [[["Experiment", "Our data", "The paper", "Ours", "Same ranking"], *rows]])


if __name__ == "__main__":
    sys.exit(main())
