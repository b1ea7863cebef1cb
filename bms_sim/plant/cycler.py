"""A simulated cell or string on a cycler that respects its voltage limits."""

import numpy as np

from ..arrays import Floats
from ..cell import Cell
from ..engine import Engine, Estimates, Samples, Setup, adjust
from .string import String

LONGEST_BLOCK = 4096


class Cycler:
    """Records a first row at rest, then one row a step, until `most_steps` are done."""

    def __init__(
        self, cell: Cell, string: String, soc0: float, step_s: float, temperature_c: float, most_steps: int
    ) -> None:
        self.cell, self.step_s = cell, step_s
        self.steps_left = most_steps + 1
        self.rows: list[tuple[Floats, Floats, Floats]] = []  # current, cell voltages, cell SOCs
        self._temperature_c = temperature_c
        self._cells, self._capacity_as = len(string.capacity), 3600 * cell.capacity_ah * string.capacity
        self._leak_a = string.lost_per_s * self._capacity_as
        branch = 1.0 if soc0 > 0.97 else -1.0 if soc0 < 0.03 else 0.0
        self._engine = Engine(Setup(cell, "counting", step_s, {"hysteresis0": branch}), string.starts(soc0))
        adjust(
            self._engine, capacity_ah=cell.capacity_ah * string.capacity, resistance_scale=string.resistance
        )
        self.force(np.zeros(1))

    def steps(self, seconds: float) -> int:
        return max(1, round(seconds / self.step_s))

    def force(self, current_a: Floats, temperature_c: Floats | None = None) -> None:
        """Apply this current whatever the voltage does."""
        if len(current_a):
            run = self._run(current_a, temperature_c)
            self.rows.append((current_a, run.model_v, run.soc))
            self.steps_left -= len(current_a)

    def follow(self, current_a: Floats, cutoff_a: float = -np.inf) -> bool:
        """Apply this current, holding the upper voltage limit while charging.

        Returns False once the cell is empty, the time is up, or the held current is below `cutoff_a`.
        """
        done, block = 0, LONGEST_BLOCK
        while done < len(current_a):
            if self.steps_left <= 0:
                return False
            wanted_a = current_a[done : done + min(block, self.steps_left)]
            run = self._preview(wanted_a)
            empty = (wanted_a < 0) & ((run.model_v < self.cell.voltage_min_v) | (run.soc <= 0)).any(axis=1)
            full = (wanted_a > 0) & ((run.model_v > self.cell.voltage_max_v) | (run.soc >= 1)).any(axis=1)
            allowed = int(np.argmax(np.append(empty | full, True)))
            self.force(wanted_a[:allowed])
            done, block = done + allowed, min(2 * allowed + 1, LONGEST_BLOCK)
            if allowed < len(wanted_a):
                if empty[allowed] or (held_a := self._held_current_a(float(wanted_a[allowed]))) < cutoff_a:
                    return False
                self.force(np.array([held_a]))
                done += 1
        return True

    def hold(self, current_a: float, seconds: float) -> bool:
        return self.follow(np.full(self.steps(seconds), current_a))

    def _held_current_a(self, most_a: float) -> float:
        """The charge current that takes the highest cell to the limit, or to full, in one step."""

        def excess(current_a: float) -> float:
            run = self._preview(np.array([current_a]))
            return float(run.model_v.max()) - self.cell.voltage_max_v

        room_as = float(((1 - self.rows[-1][2][-1]) * self._capacity_as).min())
        low_a, high_a = 0.0, min(most_a, room_as / self.step_s)
        low, high = excess(low_a), excess(high_a)
        if low >= 0 or high <= 0:
            return low_a if low >= 0 else high_a
        for _ in range(6):  # false position; the voltage is nearly linear in the current
            current_a = low_a - low * (high_a - low_a) / (high - low)
            found = excess(current_a)
            if abs(found) < 2e-5:
                break
            if found > 0:
                high_a, high = current_a, found
            else:
                low_a, low = current_a, found
        return current_a

    def _preview(self, current_a: Floats) -> Estimates:
        before = self._engine.read_state()
        run = self._run(current_a)
        self._engine.write_state(before)
        return run

    def _run(self, current_a: Floats, temperature_c: Floats | None = None) -> Estimates:
        if temperature_c is None:
            temperature_c = np.full(len(current_a), self._temperature_c)
        unmeasured_v = np.zeros((len(current_a), self._cells), np.float32)
        return self._engine.estimate(Samples(current_a[:, None] - self._leak_a, unmeasured_v, temperature_c))
