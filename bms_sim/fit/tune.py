"""Chooses each estimator's settings by replaying the disturbed fit logs."""

import itertools
import os
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np

from ..cell import Cell
from ..engine import DEFAULT, ESTIMATORS, Setup
from ..engine.kind import Kind
from .record import Record
from .trials import Batch, Trial, in_batches, make_trials

MOST_SAMPLES = 2_000_000
# The trials of a few short logs are drawn again, or the search would follow their luck.
FEWEST_SAMPLES, MOST_DRAWS = 1_000_000, 6
# One pass over the settings for each. An estimator that starts from another's needs fewer.
FACTORS, FEW_FACTORS = (3.0, 3.0, 1.7), (2.5,)
FINE_FACTORS = (2.5, 1.6, 1.6)  # after a look at every combination of the starts
# Trials on a step this much longer are as much quicker, and rank settings nearly alike. Tuned on them
# alone, filters erred up to 8 % more, so they only say which settings are worth a full trial: the best few
# starts, and any move that they find no worse than this share of the error.
COARSER, SHORTLIST, HOPELESS = 3, 4, 0.01
# A setting moves from its default only for this share of the error, per e-folding squared.
RELUCTANCE = 0.008
COVERAGE, WIDEST = 0.98, 1.6  # and the mean deviation, in mean errors
BAND_GAINS = (0.32, 0.4, 0.5, 0.63, 0.8, 1.0, 1.25, 1.6, 2.0, 3.0)


def tune(records: list[Record], cell: Cell, progress: Callable[[float], None]) -> dict[str, dict[str, float]]:
    trials = make_trials(records, cell, MOST_SAMPLES)
    batches = in_batches(trials)
    coarse = _coarser(batches, cell)
    plans = {
        name: [(key, factor) for factor in _factors(kind) for key, s in kind.settings.items() if s.tuned]
        for name, kind in ESTIMATORS.items()
    }
    ticks = iter(np.linspace(0, 1, sum(map(len, plans.values()))))
    chosen: dict[str, dict[str, float]] = {}
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for name, moves in plans.items():
            like = ESTIMATORS[name].tuned_like
            used = in_batches(_drawn_again(trials, records, cell)) if name == DEFAULT else batches
            start = Setup(cell, name, used[0].step_s, chosen.get(like or "", {}))
            if moves:
                rough = _Cost(pool, _coarser(used, cell) if name == DEFAULT else coarse, start)
                cost = _Cost(pool, used, start)
                chosen[name] = _search(cost, rough, start, moves, lambda: progress(next(ticks)))
            if "band_gain" in start.settings:
                chosen[name]["band_gain"] = _band_gain(used, start.with_kernel(name, chosen[name]))
    return chosen


def _factors(kind: Kind) -> tuple[float, ...]:
    if any(setting.starts for setting in kind.settings.values()):
        return FINE_FACTORS
    return FEW_FACTORS if kind.tuned_like else FACTORS


def _drawn_again(trials: list[Trial], records: list[Record], cell: Cell) -> list[Trial]:
    for seed in range(1, MOST_DRAWS):
        if sum(len(trial.soc) for trial in trials) <= FEWEST_SAMPLES:
            trials = trials + make_trials(records, cell, MOST_SAMPLES, seed)
    return trials


def _coarser(batches: list[Batch], cell: Cell) -> list[Batch]:
    """An autoregressive model holds for its own step alone."""
    return batches if cell.ar else [batch.coarser(COARSER) for batch in batches]


class _Cost:
    """Of settings, on some trials. A search often comes back to settings that it has tried."""

    def __init__(self, pool: Executor, batches: list[Batch], start: Setup) -> None:
        self._pool, self._batches = pool, batches
        self._base = Setup(start.cell, start.kernel, batches[0].step_s)
        self._known: dict[tuple[float, ...], float] = {}

    def __call__(self, settings: dict[str, float]) -> float:
        key = tuple(settings.values())
        if key not in self._known:
            setup = self._base.with_kernel(self._base.kernel, settings)
            errors = np.concatenate(list(self._pool.map(lambda batch: batch.score(setup), self._batches)))
            weights = np.concatenate([batch.weights for batch in self._batches])
            kinds = setup.kind.settings
            strayed = sum(
                np.log(x / kinds[name].default_for(setup.cell)) ** 2 for name, x in settings.items()
            )
            self._known[key] = float(
                np.log(np.average(errors + 1e-4, weights=weights)) + RELUCTANCE * strayed
            )
        return self._known[key]


def _search(
    cost: _Cost, rough: _Cost, start: Setup, moves: list[tuple[str, float]], tick: Callable[[], None]
) -> dict[str, float]:
    """Coordinate search on the logarithm of each setting."""
    known = start.kind.settings
    best = {key: float(start.settings[key]) for key, _ in moves}
    starts = {key: known[key].starts for key in best if known[key].starts}
    grid = [best | dict(zip(starts, values, strict=True)) for values in itertools.product(*starts.values())]
    best = min(sorted(grid, key=rough)[:SHORTLIST] if len(grid) > SHORTLIST else grid, key=cost)
    for key, factor in moves:
        tick()
        for change in (factor, 1 / factor):
            tried = best | {key: float(f"{np.clip(best[key] * change, known[key].low, known[key].high):.3g}")}
            if rough(tried) < rough(best) + HOPELESS and cost(tried) < cost(best):
                best = tried
                break
    return best


def _band_gain(batches: list[Batch], setup: Setup) -> float:
    """The least factor on the filter's own deviation that puts the error in the band often enough."""
    weights = np.concatenate([batch.weights for batch in batches])
    for gain in BAND_GAINS:
        figures = []
        for batch in batches:
            found = batch.run(setup.with_kernel(setup.kernel, {**setup.changed, "band_gain": gain}))
            is_inside = np.abs(found.soc - batch.soc)[::8] <= 2 * found.soc_std[::8]
            figures.append(
                [batch.mean(1.0 * is_inside, 8), batch.mean(found.soc_std[::8], 8), batch.rmse(found.soc)]
            )
        inside, deviation, error = np.average(np.hstack(figures), axis=1, weights=weights)
        if inside >= COVERAGE or deviation >= WIDEST * error:
            break
    return gain
