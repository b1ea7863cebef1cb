"""Chooses each estimator's settings by replaying the disturbed fit logs."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from ..cell import Cell
from ..engine import DEFAULT, ESTIMATORS, Setup
from .record import Record
from .trials import Batch, make_batches

MOST_SAMPLES = 2_000_000
# One pass over the settings for each. An estimator that starts from another's needs fewer.
FACTORS, FEW_FACTORS = (3.0, 3.0, 1.7), (2.5,)
# A setting moves from its default only for this share of the error, per e-folding squared.
RELUCTANCE = 0.008
COVERAGE, WIDEST = 0.98, 1.25  # and the mean deviation, in mean errors


def tune(records: list[Record], cell: Cell, progress: Callable[[float], None]) -> dict[str, dict[str, float]]:
    batches = make_batches(records, cell, MOST_SAMPLES)
    base = Setup(cell, DEFAULT, batches[0].step_s)
    plans = {
        name: [
            (key, factor)
            for factor in (FEW_FACTORS if kind.tuned_like else FACTORS)
            for key, s in kind.settings.items()
            if s.tuned
        ]
        for name, kind in ESTIMATORS.items()
    }
    ticks = iter(np.linspace(0, 1, sum(map(len, plans.values()))))
    chosen: dict[str, dict[str, float]] = {}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for name, moves in plans.items():
            start = base.with_kernel(name, chosen.get(ESTIMATORS[name].tuned_like or "", {}))
            if moves:
                chosen[name] = _search(pool, batches, start, moves, lambda: progress(next(ticks)))
            if "band_gain" in start.settings:
                chosen[name]["band_gain"] = _band_gain(batches, start.with_kernel(name, chosen[name]))
    return chosen


def _search(
    pool: Executor,
    batches: list[Batch],
    start: Setup,
    moves: list[tuple[str, float]],
    tick: Callable[[], None],
) -> dict[str, float]:
    """Coordinate search on the logarithm of each setting."""
    known, weights = start.kind.settings, np.concatenate([batch.weights for batch in batches])

    def cost(settings: dict[str, float]) -> float:
        setup = start.with_kernel(start.kernel, settings)
        errors = np.concatenate(list(pool.map(lambda batch: batch.rmse(batch.run(setup)), batches))) + 1e-4
        strayed = sum(np.log(x / known[key].default_for(start.cell)) ** 2 for key, x in settings.items())
        return float(np.log(np.average(errors, weights=weights)) + RELUCTANCE * strayed)

    best = {key: float(start.settings[key]) for key, _ in moves}
    lowest = cost(best)
    for key, factor in moves:
        tick()
        for change in (factor, 1 / factor):
            tried = best | {key: float(f"{np.clip(best[key] * change, known[key].low, known[key].high):.3g}")}
            if tried != best and (tried_cost := cost(tried)) < lowest:
                best, lowest = tried, tried_cost
                break
    return best


def _band_gain(batches: list[Batch], setup: Setup) -> float:
    """The factor on the filter's own deviation that puts the error inside two of them often enough."""
    ratios, weights, errors, deviations = [], [], [], []
    for batch in batches:
        estimates = batch.run(setup)
        ratios.append((np.abs(estimates.soc - batch.soc) / (2 * estimates.soc_std + 1e-9))[::8].ravel())
        errors += list(batch.weights * batch.rmse(estimates))
        deviations += list(batch.weights * batch.mean(estimates.soc_std))
        weights.append((batch.counts * batch.weights / batch.lengths)[::8].ravel())
    gain = np.quantile(
        np.concatenate(ratios), COVERAGE, weights=np.concatenate(weights), method="inverted_cdf"
    )
    gain = min(gain, WIDEST * np.mean(errors) / np.mean(deviations))
    return round(float(np.clip(gain, 0.3, 5)), 2)
