"""What the scheduler needs from whatever runs a kernel: this process, or a board."""

from collections.abc import Callable
from enum import IntEnum
from typing import Protocol

from numpy.typing import ArrayLike

from ..arrays import Floats
from .block import Block
from .setup import Setup


class Action(IntEnum):
    """enum bms_action. The last two are for estimators, and take one row."""

    STEP = 0
    START = 1
    ADJUST = 2


ACTION_READS = {
    Action.START: ("soc",),
    Action.ADJUST: (
        "slept_s",
        "soc_shift",
        "capacity_ah",
        "resistance_scale",
        "sensor_offset_a",
        "cell_faults",
    ),
}


class Target(Protocol):
    """One kernel, loaded with its cell and settings, for a fixed number of cells."""

    setup: Setup
    cells: int

    def run(self, block: Block, first: int, end: int, action: Action = Action.STEP) -> None:
        """Run rows `first` up to `end`, reading and writing the block in place."""

    def read_state(self) -> Floats:
        """A copy of the state, as float32 words."""

    def write_state(self, words: Floats) -> None: ...


Loader = Callable[[Setup, int], Target]  # gives a target whose state is zero


def reset(target: Target, soc0: ArrayLike) -> None:
    target.run(Block(1, target.cells, soc=soc0), 0, 1, Action.START)


def adjust(target: Target, **values: ArrayLike) -> None:
    """Correct an estimator by any of ACTION_READS[Action.ADJUST]."""
    target.run(Block(1, target.cells, (), **values), 0, 1, Action.ADJUST)
