"""What a replay gives back."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Floats
from ..logs import Log, log_columns, write_csv
from ..logs.write import per_cell


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """Estimates on the fixed step. `cell_` arrays are samples x cells, even for one cell."""

    estimator: str
    log: Log  # on the fixed step, as the estimator saw it
    soc: Floats  # the pack's, for a pack
    soc_std: Floats | None  # None from an estimator that has none
    cell_soc: Floats
    cell_model_v: Floats  # what the model expected before it saw each voltage

    @property
    def time_s(self) -> Floats:
        return self.log.time_s

    def __repr__(self) -> str:
        return f"<Result of {self.estimator} on {self.log!r}, ending at SOC {self.soc[-1]:.3f}>"

    def save(self, path: str | Path) -> None:
        """Write a CSV file with BDF-style labels."""
        write_csv(path, result_columns(self))


def result_columns(result: Result) -> dict[str, Floats]:
    with np.errstate(over="ignore"):
        columns = {label: values.astype(np.float32) for label, values in log_columns(result.log).items()}
    columns |= {"Test Time / s": result.time_s, "SOC / 1": result.soc}
    columns |= per_cell("SOC Std / 1", result.soc_std)
    if result.log.cells == 1:
        return columns | {"Model Voltage / V": result.cell_model_v[:, 0]}
    return columns | per_cell("SOC / 1", result.cell_soc)
