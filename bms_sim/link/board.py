"""Kernels on a board, behind the Target protocol."""

import struct
import time
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats, Indices
from ..engine import Action, Block, Setup
from ..engine.listing import KERNELS, SIGNALS
from ..engine.target import ACTION_READS
from .session import Session
from .wire import Command, LinkError, Wire

RUN_HEAD, RUN_COST = struct.Struct("<IHHQQ"), struct.Struct("<3I")
WORDS_A_WRITE = 128  # so that one fits the shortest message that a board may have


@dataclass
class Cost:
    calls: int = 0
    ticks: int = 0
    worst_ticks: int = 0


class Board:
    """`load` is the Loader for a scheduler."""

    def __init__(self, wire: Wire, is_emulated: bool = False) -> None:
        self.session, self.is_emulated = Session(wire), is_emulated
        self.costs: dict[str, Cost] = {}
        self._cells_at: dict[bytes, int] = {}

    def place(self, setup: Setup, cells: int) -> tuple[int, int, int]:
        """Send what a kernel needs. Returns its number, and the places of its cell and its settings."""
        hello, own = self.session.hello, KERNELS[setup.kernel]
        number, *sizes = hello.kernels.get(setup.kernel, (0,))
        if sizes != [own.fixed_words, own.cell_words, own.setting_words]:
            raise LinkError(
                f"the board's firmware lacks {setup.kernel}, or has another version of it. Flash it again."
            )
        if cells > hello.most_cells:
            raise LinkError(f"the board takes up to {hello.most_cells} cells, and this pack has {cells}.")
        tables = setup.tables
        numbers = (struct.pack("<i" if isinstance(x, int) else "<f", x) for x in tables.numbers.values())
        cell = b"".join([*numbers, *(array.tobytes() for array in tables.arrays.values())])
        if cell not in self._cells_at:
            self._cells_at[cell] = self.session.allocate(cell)
        settings_at = self.session.allocate(np.array(list(setup.settings.values()), np.float32).tobytes())
        return number, self._cells_at[cell], settings_at

    def load(self, setup: Setup, cells: int) -> "BoardTarget":
        number, cell_at, settings_at = self.place(setup, cells)
        state_at = self.session.allocate(bytes(4 * KERNELS[setup.kernel].state_words(cells)))
        job = struct.pack("<5If", number, cells, cell_at, settings_at, state_at, setup.step_s)
        cost = self.costs.setdefault(setup.kernel, Cost())
        return BoardTarget(self.session, setup, cells, self.session.allocate(job), state_at, cost)

    def latency_s(self) -> float:
        """The median round trip of the shortest request."""
        times_s = []
        for _ in range(15):
            began_s = time.perf_counter()
            self.session.read(0, 1)
            times_s.append(time.perf_counter() - began_s)
        return float(np.median(times_s))


class BoardTarget:
    def __init__(
        self, session: Session, setup: Setup, cells: int, job_at: int, state_at: int, cost: Cost
    ) -> None:
        self.setup, self.cells, self._kernel = setup, cells, KERNELS[setup.kernel]
        self._session, self._job_at, self._cost = session, job_at, cost
        self._state = state_at, self._kernel.state_words(cells)

    def run(self, block: Block, first: int, end: int, action: Action = Action.STEP) -> None:
        reads, writes = (
            (self._kernel.reads, self._kernel.writes) if action == Action.STEP else (ACTION_READS[action], ())
        )
        sent, wanted = (
            [name for name in SIGNALS if name in names and name in block] for names in (reads, writes)
        )
        widths = [block[name][:1].size for name in wanted]
        words = np.hstack([block[name][first:end].reshape(end - first, -1).view(np.uint32) for name in sent])
        # In pieces, so that the journal has little to repeat after a reset.
        for start in range(0, len(words), WORDS_A_WRITE):
            piece = words[start : start + WORDS_A_WRITE]
            exchange = partial(self._exchange, piece, action, sent, wanted, sum(widths))
            found, costs = self._session.change(exchange, *self._state)
            for name, columns in zip(wanted, np.hsplit(found, np.cumsum(widths, dtype=int)), strict=False):
                rows = block[name][first + start : first + start + len(piece)].view(np.uint32)
                rows[...] = columns.reshape(rows.shape)
            calls, ticks, _ = costs.sum(axis=0).tolist()
            self._cost.calls, self._cost.ticks = self._cost.calls + calls, self._cost.ticks + ticks
            self._cost.worst_ticks = max(self._cost.worst_ticks, int(costs[:, 2].max()))

    def _exchange(
        self, words: Indices, action: Action, sent: list[str], wanted: list[str], width: int
    ) -> tuple[Indices, Indices]:
        """Rows of words in, and rows of words and each request's cost out."""
        bits = [sum(1 << SIGNALS[name].number for name in names) for names in (sent, wanted)]
        found, costs, done = b"", [], 0
        while done < len(words):
            room = self._session.message_bytes - RUN_HEAD.size - 4
            batch = words[done : done + max(room // (4 * max(words.shape[1], width)), 1)]
            head = RUN_HEAD.pack(self._job_at, action, len(batch), *bits)
            reply = self._session.ask(Command.RUN, head + batch.tobytes(), 4 * width * len(batch))
            found, done = found + reply[: -RUN_COST.size], done + len(batch)
            costs.append(RUN_COST.unpack(reply[-RUN_COST.size :]))
        return np.frombuffer(found, np.uint32).reshape(len(words), width), np.array(costs)

    def read_state(self) -> Floats:
        return np.frombuffer(self._session.read(*self._state), np.float32).copy()

    def write_state(self, words: Floats) -> None:
        self._session.write(self._state[0], np.asarray(words, np.float32).tobytes())
