"""A simulated string under a battery management system: the closed loop."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..cell import Cell
from ..engine import Block, check_soc0, signals_of
from ..logs import Log
from ..scheduler import Plan, Result, Scheduler
from ..scheduler.collect import Collector
from .cycler import Cycler
from .sensors import Sensors
from .string import String

GIVES_UP_S = 360.0  # a load that gets next to nothing for this long has run the pack out
TRICKLE_C = 0.02


class ManagedCycler(Cycler):
    """The load takes what the limits and the protection allow, and nothing else guards the cells."""

    def __init__(
        self,
        cell: Cell,
        string: String,
        soc0: float,
        temperature_c: float,
        most_steps: int,
        plan: Plan,
        make_scheduler: Callable[..., Scheduler],
        sensors: Sensors,
        random: np.random.Generator,
        tell: Callable[[float], None],
    ) -> None:
        cells = len(string.capacity)
        self._bms = make_scheduler(plan, check_soc0(None, cells), most_rows=1024)
        self._truth = Block(self._bms.block.rows, cells, signals_of("counting"))
        self._plan, self._sensors, self._random, self._tell = plan, sensors, random, tell
        self._applied_a = np.zeros(self._truth.rows)
        self._bleed_a = np.zeros(cells, np.float32)
        self._row, self._most_a = 0, (0.0, 0.0)
        self._recent_a: list[tuple[float, float]] = []
        self.results: list[Result] = []
        self.bleeds_a: list[Floats] = []
        super().__init__(cell, string, soc0, plan.step_s, temperature_c, most_steps)

    def force(self, current_a: Floats, temperature_c: Floats | None = None) -> None:
        for row, wanted_a in enumerate(current_a.tolist()):
            self._step(wanted_a, self._temperature_c if temperature_c is None else temperature_c[row])

    def follow(self, current_a: Floats, cutoff_a: float = -np.inf) -> bool:
        for wanted_a in current_a.tolist():
            if self.steps_left <= 0:
                return False
            applied_a = self._step(wanted_a, self._temperature_c)
            if wanted_a:
                self._recent_a.append((wanted_a, applied_a))
            # By the mean, since a drive can live for ever on its own braking.
            if len(self._recent_a) >= self.steps(GIVES_UP_S):
                (asked_a, given_a), self._recent_a = np.mean(self._recent_a, axis=0), []
                trickle_a = min(TRICKLE_C * self.cell.capacity_ah, abs(asked_a) / 2)
                if given_a > -trickle_a if asked_a < 0 else given_a < min(cutoff_a, 2.5 * trickle_a):
                    return False
        return True

    def finish(self) -> None:
        """Collect the rows so far."""
        rows, truth = self._row, self._truth
        if rows == 0:
            return
        time_s = np.round((self._bms.steps_done - rows + np.arange(rows)) * self.step_s, 9)
        self.rows.append(
            (self._applied_a[:rows].copy(), truth["model_v"][:rows].copy(), truth["soc"][:rows].copy())
        )
        seen_a, seen_v = self._errors.seen(*self.rows[-1][:2], slice(rows))
        collector = Collector(self._plan, rows)
        collector.add(self._bms.block, time_s)
        self.results.append(
            collector.result(Log(time_s, seen_a, seen_v, truth["temperature_c"][:rows, 0].copy()))
        )
        self.bleeds_a.append(self._bms.block["bleed_a"][:rows].copy())
        self._row = 0
        self._tell(float(time_s[-1]))

    def _step(self, wanted_a: float, temperature_c: float) -> float:
        row, truth, block = self._row, self._truth, self._bms.block
        if row == 0:
            time_s = (self._bms.steps_done + np.arange(truth.rows)) * self.step_s
            self._errors = self._sensors.errors(time_s, (self._cells,), self._random)
        applied_a = self._applied_a[row] = min(max(wanted_a, -self._most_a[0]), self._most_a[1])
        truth["cell_current_a"][row] = applied_a - self._leak_a - self._bleed_a
        truth["temperature_c"][row] = block["temperature_c"][row] = temperature_c
        self._engine.run(truth, row, row + 1)

        block["current_a"][row], block["voltage_v"][row] = self._errors.seen(
            applied_a, truth["model_v"][row], row
        )
        block["bleed_a"][row] = self._bleed_a
        self._bms.run(row, row + 1)
        self._bleed_a = block["bleed_a"][row].copy()
        self._most_a = (
            float(block["discharge_limit_a"][row]) * int(block["may_discharge"][row]),
            float(block["charge_limit_a"][row]) * int(block["may_charge"][row]),
        )
        self._row, self.steps_left = row + 1, self.steps_left - 1
        if self._row == truth.rows:
            self.finish()
        return applied_a
