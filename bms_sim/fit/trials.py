"""The fit logs as an estimator would meet them in the field: wrong starts, poor sensors, another cell."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..cell import Cell
from ..engine import Engine, Estimates, Samples, Setup
from .record import Record

DISTURBANCES = ("none", "start low", "start high", "offset high", "offset low", "aged", "noise", "sibling")
BATCH = 16
LONGEST_TRIAL = 60_000


@dataclass(frozen=True)
class Trial:
    disturbance: str
    step_s: float
    samples: Samples
    soc: Floats
    soc0: float


def disturb(record: Record, cell: Cell, disturbance: str, random: np.random.Generator) -> Trial:
    first, start_error = 0, 0.0
    if disturbance in ("start low", "start high", "sibling"):
        # Woken under load, part of the way to the furthest SOC that the log reaches.
        moved = np.abs(record.soc - record.soc[0])
        first = int(np.argmax(moved >= random.uniform(0.2, 0.6) * moved.max()))
        start_error = {"start low": -0.2, "start high": 0.2}.get(disturbance, 0.0)
    part = slice(first, first + LONGEST_TRIAL)
    current_a, voltage_v = record.current_a[part].copy(), record.voltage_v[part].copy()
    soc, temperature_c = np.clip(record.soc[part], 0, 1), record.temperature_c[part]

    # The model has seen these very logs. Other drives, and other cells, suit it less well.
    spread = 0.15 if disturbance == "sibling" else 0.04
    beyond_v = voltage_v - np.interp(soc, np.linspace(0, 1, len(cell.ocv_v)), cell.ocv_v)
    voltage_v += random.normal(0, spread) * beyond_v + random.normal(0, 0.002)
    if disturbance.startswith("offset"):
        current_a += cell.capacity_ah * (0.02 if disturbance == "offset high" else -0.02)
    elif disturbance == "aged":
        current_a *= 0.9
    elif disturbance == "noise":
        current_a += random.normal(0, 0.05 * cell.capacity_ah, len(soc))
        voltage_v += random.normal(random.choice([-0.005, 0.005]), 0.003, len(soc))
    soc0 = float(np.clip(soc[0] + start_error, 0, 1))
    return Trial(disturbance, record.step_s, Samples(current_a, voltage_v, temperature_c), soc, soc0)


class Batch:
    """Trials on one step, side by side so that they run on lanes."""

    def __init__(self, trials: list[Trial]) -> None:
        self.trials = trials
        self.lengths = np.array([len(trial.soc) for trial in trials])
        columns = zip(*(trial.samples for trial in trials), strict=True)
        self.samples = Samples(*(self._stack(list(column)) for column in columns))
        self.soc = self._stack([trial.soc for trial in trials])
        self.counts = np.arange(len(self.soc))[:, None] < self.lengths

    def _stack(self, columns: list[Floats]) -> Floats:
        padded = [np.pad(column, (0, self.lengths.max() - len(column)), "edge") for column in columns]
        return np.column_stack(padded).astype(np.float32)

    def run(self, cell: Cell, estimator: str, settings: dict[str, float]) -> Estimates:
        engine = Engine(Setup(cell, estimator, self.trials[0].step_s, settings))
        engine.reset(np.array([trial.soc0 for trial in self.trials]))
        return engine.run(self.samples)

    def mean(self, values: Floats, stride: int = 1) -> Floats:
        """Per trial, of values taken every `stride` samples."""
        counts = self.counts[::stride]
        return (values * counts).sum(axis=0) / counts.sum(axis=0)

    def rmse(self, estimates: Estimates) -> Floats:
        return np.sqrt(self.mean((estimates.soc[::8] - self.soc[::8]) ** 2, 8))


def make_batches(records: list[Record], cell: Cell, most_samples: int, seed: int = 0) -> list[Batch]:
    """Every disturbance of every log that has dynamics, or as many as fit in `most_samples`."""
    chosen = [record for record in records if record.kind != "slow"] or records
    step_s = min(record.step_s for record in chosen)
    chosen = [record for record in chosen if record.step_s == step_s]
    random = np.random.default_rng(seed)
    # Each round uses every log once, so stopping early still spreads over logs and disturbances.
    count = len(DISTURBANCES)
    rounds = count * max(1, BATCH // (count * len(chosen)))
    plan = [(r, DISTURBANCES[(turn + k) % count]) for turn in range(rounds) for k, r in enumerate(chosen)]
    trials: list[Trial] = []
    for record, disturbance in plan:
        if len(trials) % BATCH == 0 and sum(len(trial.soc) for trial in trials) > most_samples:
            break
        trials.append(disturb(record, cell, disturbance, random))
    trials.sort(key=lambda trial: len(trial.soc))
    return [Batch(trials[k : k + BATCH]) for k in range(0, len(trials), BATCH)]
