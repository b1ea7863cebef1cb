"""A replay on a board, checked bit for bit against this process as it goes."""

import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..engine import STAGES, Action, Block, HostTarget, Setup, Target
from ..engine.listing import KERNELS
from ..scheduler import Ends, Plan, Result, Stream
from .board import Board
from .emulator import INSTRUCTIONS_PER_TICK
from .wire import LinkError

PIECE_VALUES = 256  # so that little is lost if the link fails


class Difference(NamedTuple):
    step: int  # from the start of the run
    kernel: str
    signal: str
    cell: int
    on_board: float
    on_host: float


class Mirror:
    """A board's target, whose every answer the host also works out. The board's answers are used."""

    def __init__(self, on_board: Target, trial: "Trial") -> None:
        self.setup, self.cells, self._trial = on_board.setup, on_board.cells, trial
        self._on_board, self._on_host, self._steps = on_board, HostTarget(self.setup, self.cells), 0
        # This one runs only on the last row of a visit.
        self._skips_rows = self.setup.kernel == "compensate"

    def run(self, block: Block, first: int, end: int, action: Action = Action.STEP) -> None:
        own = Block(
            end - first, self.cells, **{name: array[first:end].copy() for name, array in block.arrays.items()}
        )
        self._on_board.run(block, first, end, action)
        self._on_host.run(own, 0, end - first, action)
        if action != Action.STEP:
            return
        for name in (name for name in KERNELS[self.setup.kernel].writes if name in block):
            theirs, ours = (x.reshape(end - first, -1) for x in (block[name][first:end], own[name]))
            for row, cell in np.argwhere(theirs.view(np.uint32) != ours.view(np.uint32))[:1].tolist():
                values = theirs[row, cell].item(), ours[row, cell].item()
                self._trial.note(
                    Difference(
                        self._trial.steps + first if self._skips_rows else self._steps + row,
                        self.setup.kernel,
                        name,
                        cell,
                        *values,
                    )
                )
            self._trial.compared += ours.size
        self._steps += end - first

    def read_state(self) -> Floats:
        return self._on_board.read_state()

    def write_state(self, words: Floats) -> None:
        self._on_board.write_state(words)
        self._on_host.write_state(words)


class Trial:
    def __init__(
        self, board: Board, plan: Plan, ends: Ends, realtime: bool = False, estimator_only: bool = False
    ) -> None:
        self._board, self._step_s, self._realtime = board, plan.step_s, realtime
        # A serial line cannot carry every stage's signals a hundred times a second.
        self._stays_on_host = STAGES if estimator_only or (realtime and plan.step_s < 0.1) else {}
        self.stream = Stream(plan, ends, self._load, 1 if realtime else PIECE_VALUES)
        self.difference: Difference | None = None
        self.failure: LinkError | KeyboardInterrupt | None = None
        self.compared = self._missed = self.steps = 0
        self._start_s, self._latest_s, self._latency_s = 0.0, 0.0, 0.0

    def _load(self, setup: Setup, cells: int) -> Target:
        if setup.kernel in self._stays_on_host:
            return HostTarget(setup, cells)
        return Mirror(self._board.load(setup, cells), self)

    def note(self, difference: Difference) -> None:
        if self.difference is None or difference.step < self.difference.step:
            self.difference = difference

    def watch(self, results: Iterable[Result]) -> Iterator[Result]:
        """Passes the stream's results on, at the true pace if asked. A failure ends them, and is kept."""
        try:
            for result in results:
                if self.steps == 0:
                    self._start_s, self._latency_s = float(result.time_s[0]), self._board.latency_s()
                    due_s = time.monotonic()
                self.steps += len(result.log)
                yield result
                if self._realtime:  # each step has until the next sample
                    late_s = time.monotonic() - due_s - self._step_s
                    self._missed, self._latest_s = self._missed + (late_s > 0), max(self._latest_s, late_s)
                    time.sleep(max(-late_s, 0))
                    due_s += self._step_s + max(late_s, 0)
        except (LinkError, KeyboardInterrupt) as failure:
            if self.steps == 0:
                raise
            self.failure = failure

    def summary(self) -> dict[str, str]:
        session = self._board.session
        lines = {"Board": session.hello.name + ", emulated" * self._board.is_emulated}
        lines["Board"] += "; only the estimators ran on it" * bool(self._stays_on_host)
        lines["Against the host"] = f"bit-identical in all {self.compared:,} values"
        if first := self.difference:
            lines["Against the host"] = (
                f"DIFFERENT, first at {self._start_s + first.step * self._step_s:.10g} s: "
                f"{first.kernel}'s {first.signal} of cell {first.cell + 1} is "
                f"{first.on_board:.9g} on the board and {first.on_host:.9g} on the host"
            )
        per_tick, unit = (
            (INSTRUCTIONS_PER_TICK, "instructions")
            if self._board.is_emulated
            else (1e9 / session.hello.ticks_per_s, "ns")
        )
        for kernel, cost in self._board.costs.items():
            if cost.calls:
                mean, worst = per_tick * cost.ticks / cost.calls, per_tick * cost.worst_ticks
                lines[f"Step of {kernel}"] = f"{mean:.0f} {unit} on average, {worst:.0f} at worst"
        wire = session.wire
        lines["Link"] = (
            f"{1000 * self._latency_s:.2f} ms latency; {wire.requests} requests, "
            f"{wire.retries} retries, {session.resets} resets"
        )
        if self._realtime:
            lines["Deadlines"] = (
                f"{self._missed} of {self.steps} missed, by {1000 * self._latest_s:.1f} ms at most"
            )
        if self.failure:
            lines["Stopped early"] = str(self.failure) or "interrupted"
        return lines
