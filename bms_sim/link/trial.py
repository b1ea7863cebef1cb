"""A replay on a board, checked bit for bit against this process as it goes."""

from collections.abc import Iterable, Iterator
from typing import Any

from ..arrays import Floats
from ..engine import STAGES, Action, Block, HostTarget, Setup, Target
from ..engine.listing import KERNELS
from ..scheduler import Ends, Plan, Result, Scheduler, Stream
from .board import Board
from .compare import Comparison
from .emulator import INSTRUCTIONS_PER_TICK
from .pace import Pacer
from .twin import TwinScheduler
from .wire import LinkError

PIECE_VALUES = 256  # so that little is lost if the link fails
SHORTEST_FULL_STEP_S = 0.1  # a serial line cannot carry every stage's answers much more often


class Mirror:
    """A board's target, whose every answer the host also works out. The board's answers are used."""

    def __init__(self, on_board: Target, comparison: Comparison) -> None:
        self.setup, self.cells, self._comparison = on_board.setup, on_board.cells, comparison
        self._on_board, self._on_host, self._steps = on_board, HostTarget(self.setup, self.cells), 0

    def run(self, block: Block, first: int, end: int, action: Action = Action.STEP) -> None:
        own = Block(
            end - first, self.cells, **{name: array[first:end].copy() for name, array in block.arrays.items()}
        )
        self._on_board.run(block, first, end, action)
        self._on_host.run(own, 0, end - first, action)
        if action != Action.STEP:
            return
        for name in (name for name in KERNELS[self.setup.kernel].writes if name in block):
            self._comparison.check(self._steps, self.setup.kernel, name, block[name][first:end], own[name])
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
        self._estimator_only = estimator_only or (realtime and plan.step_s < SHORTEST_FULL_STEP_S)
        self.stream = Stream(
            plan, ends, piece_values=1 if realtime else PIECE_VALUES, make_scheduler=self._make_scheduler
        )
        self.comparison = Comparison()
        self.failure: LinkError | KeyboardInterrupt | None = None
        self.pacer, self.steps = Pacer(), 0
        self._start_s = self._latency_s = 0.0
        self._twin: TwinScheduler | None = None

    def _make_scheduler(self, plan: Plan, soc0: Floats, **sizes: Any) -> Scheduler:
        if self._estimator_only:
            return Scheduler(plan, soc0, self._load_estimators, **sizes)
        self._twin = TwinScheduler(self._board, self.comparison, plan, soc0, is_paced=self._realtime, **sizes)
        return self._twin

    def _load_estimators(self, setup: Setup, cells: int) -> Target:
        if setup.kernel in STAGES:
            return HostTarget(setup, cells)
        return Mirror(self._board.load(setup, cells), self.comparison)

    def watch(self, results: Iterable[Result]) -> Iterator[Result]:
        """Passes the stream's results on, at the true pace if asked. A failure ends them, and is kept."""
        try:
            for result in results:
                if self.steps == 0:
                    self._start_s, self._latency_s = float(result.time_s[0]), self._board.latency_s()
                    self.pacer.start()
                self.steps += len(result.log)
                yield result
                if self._realtime:
                    self.pacer.wait(self._step_s)
            if self._twin:
                self._twin.cycle.note_costs(can_ask=True)
        except (LinkError, KeyboardInterrupt) as failure:
            if self.steps == 0:
                raise
            self.failure = failure
            if self._twin:
                self._twin.cycle.note_costs(can_ask=False)

    def summary(self) -> dict[str, str]:
        session = self._board.session
        lines = {"Board": session.hello.name + ", emulated" * self._board.is_emulated}
        lines["Board"] += "; only the estimators ran on it" * self._estimator_only
        lines["Against the host"] = self.comparison.verdict(self._start_s, self._step_s)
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
            lines["Deadlines"] = self.pacer.summary()
        if self.failure:
            lines["Stopped early"] = str(self.failure) or "interrupted"
        return lines
