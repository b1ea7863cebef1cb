"""How the cells of a simulated series string differ from one another."""

from dataclasses import asdict, dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..logs.limits import CELLS

MONTH_S = 30 * 86400


@dataclass(frozen=True)
class Spread:
    """The range from the best cell to the worst, as a share. Self-discharge is SOC lost in 30 days."""

    capacity: float = 0.04
    resistance: float = 0.15
    soc: float = 0.03
    self_discharge: float = 0.02

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 0 <= value <= 0.9:
                raise InputError(f"the {name} spread is {value:g}; it must be a share from 0 to 0.9.")


@dataclass(frozen=True)
class String:
    """One entry per cell: factors on the model's capacity and resistance, SOC below the highest, and leak."""

    capacity: Floats
    resistance: Floats
    soc_below: Floats
    lost_per_s: Floats

    @classmethod
    def drawn(cls, cells: int, spread: Spread, random: np.random.Generator) -> "String":
        if not 1 <= cells <= CELLS:
            raise InputError(f"a series of {cells} cells cannot be simulated; give 1 to {CELLS}.")
        # Stretched to fill the range, so that the spread is the one asked for.
        draws = random.random((4, cells))
        draws = (draws - draws.min(axis=1, keepdims=True)) / np.maximum(
            np.ptp(draws, axis=1, keepdims=True), 1e-9
        )
        return cls(
            1 - spread.capacity * draws[0],
            1 + spread.resistance * draws[1],
            spread.soc * draws[2],
            spread.self_discharge * draws[3] / MONTH_S,
        )

    def starts(self, soc0: float) -> Floats:
        """The highest cell at `soc0`, or as near as leaves none below empty."""
        return max(soc0, float(self.soc_below.max())) - self.soc_below

    def pack_soc(self, cell_soc: Floats) -> Floats:
        if len(self.capacity) == 1:
            return cell_soc[:, 0]
        deliverable, room = (
            (cell_soc * self.capacity).min(axis=1),
            ((1 - cell_soc) * self.capacity).min(axis=1),
        )
        return deliverable / np.maximum(deliverable + room, 1e-9)
