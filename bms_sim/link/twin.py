"""A scheduler whose plan runs on a board, and on the host beside it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices
from ..engine import Action, Block, HostTarget, Setup, Target
from ..engine.listing import KERNELS, SIGNALS
from ..scheduler import Plan, Scheduler
from ..scheduler.collect import CHARGE_LEFT
from ..scheduler.parts import parts_of
from ..scheduler.plan import EVERY_CELL, SEQUENTIAL
from ..scheduler.scheduler import MOST_ROWS
from .board import Board
from .compare import Comparison
from .cycle import SLEEP, START, STEP, BoardCycle
from .session import Session

MEASURED = ("current_a", "voltage_v", "temperature_c", "repeated", "bleed_a")
JOURNAL_ROWS = 128  # in one entry, so that there is little to repeat after a reset


def answers_of(plan: Plan, block: Block) -> set[str]:
    """What a Result and the closed loop are made of. The line has no time for the rest."""
    names = {"soc", "soc_std", "model_v", "cell_faults", "faults", "mismatch", *KERNELS["pack"].writes}
    names -= set() if plan.track_capacity else set(CHARGE_LEFT)
    if plan.schedule == SEQUENTIAL:
        names.add("visited_cell")
    if plan.track_capacity:
        names.update(KERNELS["health"].writes)
    elif "resistance_ohm" in block and plan.schedule == EVERY_CELL:
        names.add("resistance_ohm")
    if plan.limits:
        names.update(KERNELS["protect"].writes + KERNELS["limits"].writes)
    return names | {"bleed_a"} if plan.balance else names


class SavedPart:
    """A part as a state file sees it: the board's state is saved, and a loaded one goes to both."""

    def __init__(self, on_host: Target, session: Session, span: tuple[int, int]) -> None:
        self.setup, self.cells = on_host.setup, on_host.cells
        self._on_host, self._session, self._span = on_host, session, span

    def run(self, block: Block, first: int, end: int, action: Action = Action.STEP) -> None:
        raise NotImplementedError("on the board, a part runs only within its cycle")

    def read_state(self) -> Floats:
        return np.frombuffer(self._session.read(*self._span), np.float32).copy()

    def write_state(self, words: Floats) -> None:
        self._on_host.write_state(words)
        self._session.write(self._span[0], np.asarray(words, np.float32).tobytes())


class TwinScheduler(Scheduler):
    """The board's answers are checked against the host's, and then take their place in the block."""

    def __init__(
        self,
        board: Board,
        comparison: Comparison,
        plan: Plan,
        soc0: Floats,
        most_rows: int = MOST_ROWS,
        probes: int = 0,
        has_neighbours: bool = True,
        is_paced: bool = False,
    ) -> None:
        loaded: list[Target] = []

        def load(setup: Setup, cells: int) -> Target:
            loaded.append(HostTarget(setup, cells))
            return loaded[-1]

        super().__init__(plan, soc0, load, most_rows, probes, has_neighbours)
        parts = parts_of(plan, len(soc0), probes, has_neighbours)
        self.cycle = BoardCycle(board, plan, parts, is_paced)
        self._session, self._comparison, self._steps_run = board.session, comparison, 0
        self._spans = dict(zip(loaded, self.cycle.spans.values(), strict=True))
        measured = {name: self.block[name] for name in MEASURED if name in self.block}
        if self.probe_block:
            measured["probe_c"] = self.probe_block["probe_c"]
        self._sent = {name: measured[name] for name in _by_number(measured)}
        self._wanted = _by_number(answers_of(plan, self.block))
        ends = np.cumsum([0, *(self.block[name][0].size for name in self._wanted)]).tolist()
        self._columns, self._width = (
            dict(zip(self._wanted, map(slice, ends, ends[1:]), strict=False)),
            ends[-1],
        )
        self._writers = _writers(self._wanted, [part.setup.kernel for part in parts.values()])
        self.cycle.run(START, _words([np.array([soc0], np.float32)]), ["soc"])

    @property
    def targets(self) -> dict[str, Target]:
        return {name: SavedPart(x, self._session, self._spans[x]) for name, x in super().targets.items()}

    def sleep(self, slept_s: float) -> None:
        super().sleep(slept_s)
        self.cycle.run(SLEEP, _words([np.array([slept_s], np.float32)]), ["slept_s"])

    def run(self, first: int, end: int) -> None:
        if self._steps_run == 0 and self.steps_done:  # resumed
            self.cycle.go_on_from(self.steps_done)
        # The board goes first, since the host's stages write over the readings that they distrust.
        words = _words(array[first:end] for array in self._sent.values())
        pieces = (words[start : start + JOURNAL_ROWS] for start in range(0, len(words), JOURNAL_ROWS))
        found = np.vstack(
            [self.cycle.run(STEP, x, list(self._sent), self._wanted, self._width) for x in pieces]
        )
        super().run(first, end)
        for name, kernel in self._writers.items():
            ours = self.block[name][first:end]
            theirs = found[:, self._columns[name]].view(ours.dtype).reshape(ours.shape)
            self._comparison.check(self._steps_run, kernel, name, theirs, ours)
            ours[...] = theirs
        self._steps_run += end - first


def _by_number(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: SIGNALS[name].number)


def _words(signals: Iterable[NDArray[Any]]) -> Indices:
    return np.hstack([rows.reshape(len(rows), -1).view(np.uint32) for rows in signals])


def _writers(names: list[str], kernels: list[str]) -> dict[str, str]:
    """Who writes each signal. Signals come as they are made, so that a cause is named before its effects."""
    writers: dict[str, list[str]] = {}
    for kernel in dict.fromkeys(kernels):
        for name in KERNELS[kernel].writes:
            writers.setdefault(name, []).append(kernel)
    shared = ["cell_faults", "faults"]  # late stages add to these
    order = [name for name in dict.fromkeys([*writers, *names]) if name in names and name not in shared]
    return {name: " or ".join(writers.get(name, ["the schedule"])) for name in order + shared}
