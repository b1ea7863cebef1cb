"""The estimators and their settings. docs/estimators.md explains them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..cell import Cell
from ..errors import InputError
from ..logs.resample import check_step

DEFAULT = "robust"
FROM_VOLTAGE = -1.0  # BMS_SOC_FROM_VOLTAGE


class Setting(NamedTuple):
    default: float
    low: float
    high: float
    tuned: bool = False  # whether `fit` chooses it


@dataclass(frozen=True)
class Kind:
    settings: dict[str, Setting]  # in the order of the C struct
    has_std: bool = True


SOC0_STD = Setting(0.2, 0, 0.5)

ESTIMATORS = {
    "counting": Kind({"hysteresis0": Setting(0, -1, 1)}, has_std=False),
    "ekf": Kind(
        {
            "soc0_std": SOC0_STD,
            "rc0_std_v": Setting(0.01, 0, 1, tuned=True),
            "soc_noise": Setting(0.01, 0, 1, tuned=True),
            "rc_noise_v": Setting(0.0003, 0, 0.1, tuned=True),
            "voltage_std_v": Setting(0.03, 0.0001, 10, tuned=True),
        }
    ),
    "robust": Kind(
        {
            "soc0_std": SOC0_STD,
            "start_load_c": Setting(0.2, 0, 5, tuned=True),
            "start_share": Setting(0.15, 0, 1, tuned=True),
            "start_rest_c": Setting(0.15, 0, 5, tuned=True),
            "start_doubt": Setting(0.7, 0, 20, tuned=True),
            "soc_noise": Setting(0.003, 0, 1),
            "offset_std_c": Setting(0.016, 0, 0.2, tuned=True),
            "capacity_std": Setting(0.06, 0, 0.5, tuned=True),
            "resistance_std": Setting(0.3, 0, 1, tuned=True),
            "resistance_span": Setting(0.15, 0.001, 100, tuned=True),
            "hysteresis_std": Setting(0.2, 0, 1),
            "rc_share": Setting(0.15, 0, 2, tuned=True),
            "bias_share": Setting(0.4, 0, 10, tuned=True),
            "bias_soc": Setting(0.004, 0, 0.2, tuned=True),
            "bias_span": Setting(0.3, 0.001, 10, tuned=True),
            "error_time_s": Setting(40, 0, 100000, tuned=True),
            "lag_share": Setting(0.04, 0, 5, tuned=True),
            "load_share": Setting(0.06, 0, 5, tuned=True),
            "surprise_share": Setting(0.5, 0, 30, tuned=True),
            "slope_span": Setting(0.7, 0, 4, tuned=True),
            "band_gain": Setting(1, 0.1, 10),
        }
    ),
}


@dataclass(frozen=True)
class Setup:
    """What a target needs in order to run: a cell, an estimator, a step and any changed settings."""

    cell: Cell
    estimator: str = DEFAULT
    step_s: float = 1.0
    changed: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.cell, Cell):
            raise InputError(
                f"the cell must be a Cell, not {self.cell!r:.60}. Get one from load_cell or fit."
            )
        if self.estimator not in ESTIMATORS:
            raise InputError(
                f'there is no estimator "{self.estimator}". Choose from {", ".join(ESTIMATORS)}.'
            )
        check_step(self.step_s)
        known = self.kind.settings
        for name, value in self.settings.items():
            if name not in known:
                raise InputError(f'{self.estimator} has no setting "{name}". It has {", ".join(known)}.')
            low, high = known[name].low, known[name].high
            if not low <= value <= high:
                raise InputError(
                    f"{self.estimator}'s {name} is {value:g}; it must be from {low:g} to {high:g}."
                )

    @property
    def kind(self) -> Kind:
        return ESTIMATORS[self.estimator]

    @property
    def settings(self) -> dict[str, float]:
        """The defaults, overridden by the cell file's, overridden by the user's."""
        defaults = {name: setting.default for name, setting in self.kind.settings.items()}
        return defaults | self.cell.settings.get(self.estimator, {}) | dict(self.changed)


def check_soc0(soc0: ArrayLike | None, cells: int) -> Floats:
    """One start per cell, as the kernels take it."""
    if soc0 is None:
        return np.full(cells, FROM_VOLTAGE, np.float32)
    try:
        starts = np.broadcast_to(np.asarray(soc0, float), (cells,))
    except (TypeError, ValueError) as error:
        raise InputError(f"soc0 must be one number, or one for each of the {cells} cell(s).") from error
    for start in starts[~((starts >= 0) & (starts <= 1))]:
        hint = f" For {start:g} %, give {start / 100:g}." if 1 < start <= 100 else ""
        raise InputError(f"soc0 is {start:g}, but SOC is a fraction from 0 to 1.{hint}")
    return starts.astype(np.float32)
