"""Scores a change to the fit or to an estimator without touching the test logs.

Half of a cell's dynamic fit logs are held out at a time, and replayed under the disturbances
that `fit` tunes on. Usage: python bench/holdout.py [--estimator NAME] FOLDER...
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import bms_sim
from bms_sim.engine import Setup
from bms_sim.fit.baseline import find_baseline
from bms_sim.fit.pipeline import LogFit, free_running_v
from bms_sim.fit.record import Record, make_records
from bms_sim.fit.trials import DISTURBANCES, make_batches


def within_reach(half: list[Record], other_half: list[Record]) -> list[Record]:
    """Those of `half` that would not make the fit extrapolate in temperature."""
    kept_c = [record.temperature_c.mean() for record in other_half]
    return [record for record in half if min(kept_c) - 3 < record.temperature_c.mean() < max(kept_c) + 3]


def score(folder: Path, estimator: str) -> dict[str, float]:
    logs = [bms_sim.read_log(path) for path in sorted(folder.iterdir())]
    records = make_records(logs)
    find_baseline(records)
    dynamic = [record for record in records if record.kind != "slow"]
    errors: dict[str, list[float]] = {name: [] for name in DISTURBANCES}
    covered, misfits_v = [], []
    for held_out in (within_reach(dynamic[0::2], dynamic[1::2]), within_reach(dynamic[1::2], dynamic[0::2])):
        cell = bms_sim.fit([log for log in logs if log.name not in {record.name for record in held_out}])
        misfits_v += [LogFit(record, free_running_v(cell, record)).rmse_v for record in held_out]
        for batch in (b for seed in (1, 2, 3) for b in make_batches(held_out, cell, 10**8, seed)):
            estimates = batch.run(Setup(cell, estimator, batch.step_s))
            covered += list(batch.mean(1.0 * (np.abs(estimates.soc - batch.soc) <= 2 * estimates.soc_std)))
            for trial, rmse in zip(batch.trials, batch.rmse(estimates), strict=True):
                errors[trial.disturbance].append(100 * rmse)
    means = {name: float(np.mean(values)) for name, values in errors.items()}
    return means | {
        "mean": float(np.mean(list(means.values()))),
        "worst": max(map(max, errors.values())),
        "in 2 std %": 100 * float(np.mean(covered)),
        "model mV": 1000 * float(np.mean(misfits_v)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--estimator", default="robust")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for folder in arguments.folders:
        figures = score(folder, arguments.estimator)
        print(folder.parent.name, *(f"{name} {value:.2f}" for name, value in figures.items()), sep=" | ")


if __name__ == "__main__":
    main()
