"""Chooses each estimator's settings by replaying the disturbed fit logs."""

import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from ..cell import Cell
from ..engine import ESTIMATORS
from .record import Record
from .trials import Batch, make_batches

MOST_SAMPLES = 2_000_000
FACTORS = (3.0, 3.0, 1.7)  # one pass over the settings for each
# A setting moves from its default only for this share of the error, per e-folding squared.
RELUCTANCE = 0.004
COVERAGE = 0.95


def tune(records: list[Record], cell: Cell, progress: Callable[[float], None]) -> dict[str, dict[str, float]]:
    batches = make_batches(records, cell, MOST_SAMPLES)
    tuned = {name: [key for key, s in kind.settings.items() if s.tuned] for name, kind in ESTIMATORS.items()}
    ticks = iter(np.linspace(0, 1, len(FACTORS) * sum(map(len, tuned.values()))))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        chosen = {
            name: _search(pool, batches, cell, name, keys, lambda: progress(next(ticks)))
            for name, keys in tuned.items()
            if keys
        }
    for name, settings in chosen.items():
        if "band_gain" in ESTIMATORS[name].settings:
            settings["band_gain"] = _band_gain(batches, cell, name, settings)
    return chosen


def _search(
    pool: Executor,
    batches: list[Batch],
    cell: Cell,
    estimator: str,
    keys: list[str],
    tick: Callable[[], None],
) -> dict[str, float]:
    """Coordinate search on the logarithm of each setting."""
    known = ESTIMATORS[estimator].settings

    def cost(settings: dict[str, float]) -> float:
        errors = pool.map(lambda batch: batch.rmse(batch.run(cell, estimator, settings)), batches)
        strayed = sum(np.log(value / known[key].default) ** 2 for key, value in settings.items())
        return float(np.log(np.concatenate(list(errors)).mean() + 1e-4) + RELUCTANCE * strayed)

    best = {key: known[key].default for key in keys}
    lowest = cost(best)
    for factor in FACTORS:
        for key in keys:
            tick()
            for change in (factor, 1 / factor):
                tried = best | {
                    key: float(f"{np.clip(best[key] * change, known[key].low, known[key].high):.3g}")
                }
                if (tried_cost := cost(tried)) < lowest:
                    best, lowest = tried, tried_cost
                    break
    return best


def _band_gain(batches: list[Batch], cell: Cell, estimator: str, settings: dict[str, float]) -> float:
    """The factor on the filter's own deviation that puts the error inside two of them often enough."""
    ratios, weights = [], []
    for batch in batches:
        estimates = batch.run(cell, estimator, settings)
        ratios.append((np.abs(estimates.soc - batch.soc) / (2 * estimates.soc_std + 1e-9))[::8].ravel())
        weights.append((batch.counts / batch.lengths)[::8].ravel())
    gain = np.quantile(
        np.concatenate(ratios), COVERAGE, weights=np.concatenate(weights), method="inverted_cdf"
    )
    return round(float(np.clip(gain, 0.3, 5)), 2)
