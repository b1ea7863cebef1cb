"""The fit logs as an estimator would meet them in the field: wrong starts, poor sensors, another cell."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from ..arrays import Floats
from ..cell import Cell
from ..cell.scaling import with_rc_pairs
from ..engine import Engine, Estimates, Samples, Setup
from ..plant import mismatched
from .circuit import start_hysteresis
from .record import Record

DISTURBANCES = (
    "none",
    "start low",
    "start high",
    "offset high",
    "offset low",
    "aged",
    "noise",
    "harder",
    "harder, wrong start",
)
BEARABLE_V = 0.3  # of sustained overpotential
HARDER_DRAWS = 4  # these trials are short and vary most, so each is drawn several times
BATCH = 16
LONGEST_TRIAL = 60_000


@dataclass(frozen=True)
class Trial:
    disturbance: str
    step_s: float
    samples: Samples
    soc: Floats
    soc0: float
    weight: float = 1.0


def disturb(record: Record, cell: Cell, disturbance: str, random: np.random.Generator) -> Trial:
    samples, soc = Samples(record.current_a, record.voltage_v, record.temperature_c), record.soc
    start_error = {"start low": -0.2, "start high": 0.2}.get(disturbance, 0.0)
    if disturbance.startswith("harder"):
        samples, soc = _harder_drive(record, cell, random)
        start_error = random.choice([-0.2, 0.2]) * disturbance.endswith("start")
    # A wrong start is a waking under load, part of the way to the furthest SOC that the log reaches.
    moved = np.abs(soc - soc[0])
    first = int(np.argmax(moved >= random.uniform(0.2, 0.6) * moved.max())) if start_error else 0
    current_a, voltage_v, temperature_c, soc = (
        np.array(values)[first : first + LONGEST_TRIAL] for values in (*samples, np.clip(soc, 0, 1))
    )

    # The model has seen these very logs. Other drives suit it less well.
    beyond_v = voltage_v - np.interp(soc, np.linspace(0, 1, len(cell.ocv_v)), cell.ocv_v)
    voltage_v += random.normal(0, 0.03) * beyond_v + random.normal(0, 0.0015)
    if disturbance.startswith("offset"):
        current_a += cell.capacity_ah * (0.02 if disturbance == "offset high" else -0.02)
    elif disturbance == "aged":
        current_a *= 0.9
    elif disturbance == "noise":
        current_a += random.normal(0, 0.05 * cell.capacity_ah, len(soc))
        voltage_v += random.normal(random.choice([-0.005, 0.005]), 0.003, len(soc))
    soc0 = float(np.clip(soc[0] + start_error, 0, 1))
    return Trial(disturbance, record.step_s, Samples(current_a, voltage_v, temperature_c), soc, soc0)


def _harder_drive(record: Record, cell: Cell, random: np.random.Generator) -> tuple[Samples, Floats]:
    """The log's load, raised to what the cell can bear, on a cell that answers it differently.

    The further that is from the measured load, the less is known of each resistance.
    """
    usual_a = record.current_a.mean()
    beyond_v = record.voltage_v - np.interp(record.soc, np.linspace(0, 1, len(cell.ocv_v)), cell.ocv_v)
    bearable_a = min(
        BEARABLE_V * np.abs(record.current_a).mean() / np.nanmean(np.abs(beyond_v)), 3 * cell.capacity_ah
    )
    wanted_a = np.copysign(max(bearable_a * random.uniform(0.3, 1), 1.3 * abs(usual_a)), usual_a)
    unknown = min(0.15 * np.log(abs(wanted_a) / (abs(usual_a) + 1e-9)), 0.4)
    sibling = mismatched(
        cell,
        resistance=random.lognormal(0, 0.05 + unknown, 5).tolist(),
        tau=random.lognormal(0, 0.2),
        ocv_v=random.normal(0, 0.003),
        hysteresis=random.lognormal(0, 0.25),
    )
    # Peaks grow with it, but not far past 5 C or those that were measured.
    most = min(max(5 * cell.capacity_ah / np.abs(record.current_a).max(), 1.2), 3)
    current_a = min(wanted_a / usual_a if usual_a else 1, most) * (record.current_a - usual_a) + wanted_a
    current_a = np.roll(current_a, -random.integers(len(record) // 8, len(record) // 2))
    voltage_v, soc = free_run(sibling, record, current_a)
    # The model's measured error comes along, by SOC.
    misfit_v = np.nan_to_num(record.voltage_v - free_run(cell, record, record.current_a)[0])
    order = np.argsort(record.soc)
    voltage_v = voltage_v + np.interp(soc, record.soc[order], uniform_filter1d(misfit_v[order], 60))
    left = (soc <= max(record.soc.min(), 0)) | (soc >= min(record.soc.max(), 1))
    held_v = uniform_filter1d(voltage_v, 30)
    left |= held_v < cell.voltage_min_v if wanted_a < 0 else held_v > cell.voltage_max_v
    left[:300] = False
    part = slice(int(np.argmax(np.append(left, True))))
    return Samples(current_a[part], voltage_v[part], record.temperature_c[part]), soc[part]


def free_run(cell: Cell, record: Record, current_a: Floats) -> tuple[Floats, Floats]:
    """The C model's voltage and SOC under a current, from the record's start and at its temperatures."""
    if cell.ar and cell.ar.step_s != record.step_s:  # a slow test, kept at a longer step
        cell = with_rc_pairs(cell)
    setup = Setup(cell, "counting", record.step_s, {"hysteresis0": start_hysteresis(record)})
    run = Engine(setup, np.clip(record.soc[:1], 0, 1)).estimate(
        Samples(current_a, record.voltage_v[:, None], record.temperature_c)
    )
    return run.model_v[:, 0], run.soc[:, 0]


class Batch:
    """Trials on one step, side by side so that they run on lanes."""

    def __init__(self, trials: list[Trial]) -> None:
        self.trials, self.step_s = trials, trials[0].step_s
        self.weights = np.array([trial.weight for trial in trials])
        self.lengths = np.array([len(trial.soc) for trial in trials])
        columns = zip(*(trial.samples for trial in trials), strict=True)
        self.samples = Samples(*(self._stack(list(column)) for column in columns))
        self.soc = self._stack([trial.soc for trial in trials])
        self.counts = np.arange(len(self.soc))[:, None] < self.lengths

    def _stack(self, columns: list[Floats]) -> Floats:
        padded = [np.pad(column, (0, self.lengths.max() - len(column)), "edge") for column in columns]
        return np.column_stack(padded).astype(np.float32)

    def run(self, setup: Setup) -> Estimates:
        return Engine(setup, [trial.soc0 for trial in self.trials]).estimate(self.samples)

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
        if len(trials) >= 2 * BATCH and sum(len(trial.soc) for trial in trials) > most_samples:
            break
        draws = HARDER_DRAWS if disturbance.startswith("harder") else 1
        trials += [
            replace(disturb(record, cell, disturbance, random), weight=1 / draws) for _ in range(draws)
        ]
    trials.sort(key=lambda trial: len(trial.soc))
    return [Batch(trials[k : k + BATCH]) for k in range(0, len(trials), BATCH)]
