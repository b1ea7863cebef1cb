"""How a kernel and its settings are described."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from ..cell import Cell


class Setting(NamedTuple):
    default: float | Callable[[Cell], float]
    low: float
    high: float
    tuned: bool = False  # whether `fit` chooses it
    is_retired: bool = False  # still accepted, and still in the C struct, but of no effect
    rule: str = ""  # a default that depends on the cell, in words

    def default_for(self, cell: Cell) -> float:
        return self.default(cell) if callable(self.default) else self.default


SOH = Setting(0, 0, 1.2)  # 0 if it is not known


@dataclass(frozen=True)
class Kind:
    settings: dict[str, Setting]  # in the order of the C struct
    has_std: bool = True
    has_resistance: bool = False  # whether it measures one
    learns: bool = False  # whether it owns the capacity, the resistance and the offset
    takes_autoregression: bool = False
    tuned_like: str | None = None  # the estimator whose chosen settings it starts from
