"""Who runs when. These pick cells and pass values on; the arithmetic is all in the kernels."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..arrays import Floats
from ..engine import Action, Block, Target, adjust, reset, signals_of
from ..engine.listing import CORE_WORDS, KERNELS
from .plan import COUNTER, EVERY_CELL, EXTREMES, SEQUENTIAL, Plan

HEALTH = ("capacity_ah", "resistance_scale")


def periods(first: int, end: int, steps_done: int, period: int) -> Iterator[tuple[int, int, int]]:
    """Cuts rows at every multiple of `period` steps. Gives each piece's rows and its first step."""
    while first < end:
        stop = min(end, first + period - steps_done % period)
        yield first, stop, steps_done
        first, steps_done = stop, steps_done + stop - first


class EveryCell:
    """A filter per cell."""

    def __init__(self, plan: Plan, block: Block, soc0: Floats, loaded: dict[str, Target]) -> None:
        self._block = block
        self._filters = loaded["filters"]
        reset(self._filters, soc0)
        self.targets: dict[str, Target] = {"filters": self._filters}

    def run(self, first: int, end: int, steps_done: int) -> None:
        self._filters.run(self._block, first, end)

    def sleep(self, slept_s: float) -> None:
        adjust(self._filters, slept_s=slept_s)

    def feed_back(self, row: int) -> None:
        """Tell the filters what the stages have found."""
        self._filters.run(self._found, row, row + 1, Action.ADJUST)

    @cached_property
    def _found(self) -> Block:
        names = ("sensor_offset_a", "cell_faults") if "offset_a" in self._block else HEALTH
        return self._block.only(*names)


class Sequential(EveryCell):
    """Every cell is counted, and one compensator visits them in turn (Kim et al., 2013)."""

    def __init__(self, plan: Plan, block: Block, soc0: Floats, loaded: dict[str, Target]) -> None:
        self._block, self._shifts, self._period = block, block.only("soc_shift"), plan.visit_steps
        self._filters, self._compensator, self._weights = (
            loaded[role] for role in ("filters", "compensator", "schedule")
        )
        reset(self._filters, soc0)
        reset(self._compensator, 0.5)
        self._fresh = self._compensator.read_state()
        self._visit = Block(min(self._period, block.rows), 1, signals_of(plan.estimator))
        self._copied = [(self._visit[name][:, 0], block[name]) for name in KERNELS[plan.estimator].reads]
        self.targets = {"counters": self._filters, "compensator": self._compensator, "weights": self._weights}

    def run(self, first: int, end: int, steps_done: int) -> None:
        block, period, words = self._block, self._period, KERNELS[COUNTER].cell_words
        for start, stop, step in periods(first, end, steps_done, period):
            cell, rows = step // period % block.cells, stop - start
            if step % period == 0:  # the compensator takes up the model where the counter has it
                self._fresh[:CORE_WORDS] = self._filters.read_state()[
                    cell * words : cell * words + CORE_WORDS
                ]
                self._compensator.write_state(self._fresh)
            self._filters.run(block, start, stop)
            for own, everyones in self._copied:
                own[:rows] = everyones[start:stop, cell]
            self._compensator.run(self._visit, 0, rows)
            block["visited_cell"][start:stop] = cell
            if (step + rows) % period == 0:
                block["visited_soc"][stop - 1] = self._visit["soc"][rows - 1, 0]
                self._weights.run(block, stop - 1, stop)
                self._filters.run(self._shifts, stop - 1, stop, Action.ADJUST)

    def sleep(self, slept_s: float) -> None:
        super().sleep(slept_s)
        adjust(self._compensator, slept_s=slept_s)


class Extremes(EveryCell):
    """One filter for the lowest voltage and one for the highest (Chen et al., 2016)."""

    def __init__(self, plan: Plan, block: Block, soc0: Floats, loaded: dict[str, Target]) -> None:
        self._block, self._pair = block, Block(block.rows, 2, signals_of(plan.estimator))
        self._filters = loaded["filters"]
        self._between = loaded["schedule"]
        self._kernel = KERNELS[plan.estimator]
        reset(self._filters, [soc0.min(), soc0.max()])
        self.targets = {"filters": self._filters, "between": self._between}

    def run(self, first: int, end: int, steps_done: int) -> None:
        block, pair, rows = self._block, self._pair, slice(first, end)
        voltage_v = block["voltage_v"][rows]
        lowest, highest = (
            np.fmin(voltage_v, np.inf).argmin(axis=1),
            np.fmax(voltage_v, -np.inf).argmax(axis=1),
        )
        for name in self._kernel.reads:
            pair[name][rows] = np.take_along_axis(
                block[name][rows], np.column_stack([lowest, highest]), axis=1
            )
        self._filters.run(pair, first, end)
        block["low_soc"][rows], block["high_soc"][rows] = pair["soc"][rows].T
        self._between.run(block, first, end)
        for name in ("soc_std", "model_v", "resistance_ohm"):
            if name in block:
                block[name][rows] = pair[name][rows, :1]

    def feed_back(self, row: int) -> None:
        cells = [self._block["soc"][row].argmin(), self._block["soc"][row].argmax()]
        adjust(self._filters, **{name: self._block[name][row, cells] for name in HEALTH})


BY_NAME = {EVERY_CELL: EveryCell, SEQUENTIAL: Sequential, EXTREMES: Extremes}
