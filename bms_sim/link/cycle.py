"""A whole plan in a board's memory, run by the CYCLE command."""

import struct
from collections.abc import Sequence
from functools import partial

import numpy as np

from ..arrays import Indices
from ..engine.listing import KERNELS, SIGNALS
from ..scheduler import SCHEDULES, Plan
from ..scheduler.parts import ROLES, Part, feedback_steps
from .backup import Backup, Errand
from .board import Board, Cost
from .packing import MOST_BYTES_PER_WORD, pack, unpack
from .wire import HEADER, Command

STEP, START, SLEEP = range(3)
PLAN, PART, REQUEST = struct.Struct("<2If5I"), struct.Struct("<3I"), struct.Struct("<2I2H2Q3I")
COST = struct.Struct("<2IQ")
NO_PART = PART.pack(0xFFFFFFFF, 0, 0)
PROGRESS_WORDS, CELL_ARRAYS = 5, 19  # as in bms_cycle.h
MOST_STEPS = 0xFFFFFFFF  # a word's worth


class BoardCycle:
    """With `is_paced`, no sample waits for the state to be read back, if the board has room for a copy."""

    def __init__(self, board: Board, plan: Plan, parts: dict[str, Part], is_paced: bool) -> None:
        self._board, self._session = board, board.session
        session, self._cells = board.session, parts["screen"].cells
        probes = parts["probes"].cells if "probes" in parts else 0
        self._visit_steps, self._feedback_steps = (
            min(plan.visit_steps, MOST_STEPS),
            feedback_steps(plan, self._cells),
        )
        head = PLAN.pack(
            self._cells,
            probes,
            plan.step_s,
            SCHEDULES.index(plan.schedule),
            self._visit_steps,
            self._feedback_steps,
            plan.uses_capacity,
            plan.estimator_learns,
        )
        records = (PART.pack(*board.place(*parts[role])) if role in parts else NO_PART for role in ROLES)
        self._plan_at = session.allocate(head + b"".join(records))
        self._kernels = [part.setup.kernel for part in parts.values()]

        sizes = [KERNELS[setup.kernel].state_words(cells) for setup, cells in parts.values()]
        self._cost_words = len(session.hello.kernels) * COST.size // 4
        *starts, self._words = np.cumsum([PROGRESS_WORDS + self._cost_words, *sizes]).tolist()
        self._at = session.allocate(bytes(4 * self._words))
        session.reserve(CELL_ARRAYS * self._cells + probes)
        # By role: the place of its state, and its words.
        self.spans = {
            role: (self._at + at, size) for role, at, size in zip(parts, starts, sizes, strict=True)
        }
        has_room = session.free_words >= self._words
        self._backup = Backup(session, self._at, self._words) if is_paced and has_room else None

    def go_on_from(self, steps_done: int) -> None:
        """Put the visits and the feedback where they are after this many steps."""
        visits, steps_in_visit = divmod(steps_done, self._visit_steps)
        period = self._feedback_steps
        to_feedback = period - steps_done % period if period else 0
        self._session.write(self._at, struct.pack("<3I", visits % self._cells, steps_in_visit, to_feedback))

    def run(
        self, action: int, words: Indices, sent: Sequence[str], wanted: Sequence[str] = (), width: int = 0
    ) -> Indices:
        """Rows of the signals sent, for rows of those wanted, each in the order of their numbers."""
        bits = [sum(1 << SIGNALS[name].number for name in names) for names in (sent, wanted)]
        backup = self._backup if action == STEP else None
        exchange = partial(
            self._exchange, action, words, bits, width, backup.next_errand() if backup else Errand()
        )
        found, piece = self._session.change(exchange, self._at, self._words, reads_back=not self._backup)
        if backup:
            backup.take(piece)
        return found

    def _exchange(
        self, action: int, words: Indices, bits: list[int], width: int, errand: Errand
    ) -> tuple[Indices, bytes]:
        found, piece, done = [], b"", 0
        while done < len(words):
            read_bytes = 4 * errand.read_words
            room = self._session.message_bytes - HEADER.size - REQUEST.size - read_bytes
            batch = words[
                done : done + max(int(room / (MOST_BYTES_PER_WORD * max(words.shape[1], width))), 1)
            ]
            head = REQUEST.pack(self._plan_at, self._at, action, len(batch), *bits, *errand)
            reply = self._session.ask(Command.CYCLE, head + pack(batch), read_bytes + 4 * width * len(batch))
            found.append(unpack(reply[read_bytes:], width * len(batch)))
            piece, done, errand = piece + reply[:read_bytes], done + len(batch), Errand()
        return np.concatenate(found).reshape(len(words), width), piece

    def note_costs(self, can_ask: bool) -> None:
        """Give the board's `costs` what has been counted, or else what was last read back."""
        read = self._session.read if can_ask else self._session.as_last_read
        counted = list(COST.iter_unpack(read(self._at + PROGRESS_WORDS, self._cost_words)))
        for kernel in self._kernels:
            calls, worst_ticks, ticks = counted[self._session.hello.kernels[kernel][0]]
            self._board.costs[kernel] = Cost(calls, ticks, worst_ticks)
