"""A measured or simulated time series."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError


class Log:
    """Current and voltage over time, for one cell or a series string. Positive current charges.

    A row's current holds back to the row before it, and NaN is a missing value.
    `voltage_v` has one value per row, or is rows x cells. `temperature_c` is either of those, or one number.
    `reference_soc` is used for error figures only. `charge_ah` is the logger's own net count,
    which bridges holes. `sign_is_known` skips the check of the current's sign against the voltage.
    `only_extremes` marks two columns of voltage as a pack's lowest and highest cell.
    `start_epoch_s` is the Unix time at which `time_s` is 0, for a log that was timed by date.
    """

    def __init__(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        voltage_v: ArrayLike,
        temperature_c: ArrayLike | None = None,
        *,
        reference_soc: ArrayLike | None = None,
        charge_ah: ArrayLike | None = None,
        name: str = "log",
        sign_is_known: bool = False,
        only_extremes: bool = False,
        start_epoch_s: float | None = None,
    ) -> None:
        self.only_extremes = only_extremes
        self.start_epoch_s = start_epoch_s
        self.name = name
        self.sign_is_known = sign_is_known
        self.time_s: Floats = self._numbers("time_s", time_s).astype(np.float64, copy=False)
        self._check_time()
        self.current_a = self._column("current_a", current_a)
        self.voltage_v = self._column("voltage_v", voltage_v, per_cell=True)
        if only_extremes and self.cells != 2:
            raise InputError(f"{name}: with only_extremes, voltage_v needs two columns: lowest and highest.")
        self.temperature_c = None if temperature_c is None else self._temperature(temperature_c)
        self.reference_soc = None if reference_soc is None else self._column("reference_soc", reference_soc)
        self.charge_ah = None if charge_ah is None else self._column("charge_ah", charge_ah)

    def __len__(self) -> int:
        return len(self.time_s)

    def __repr__(self) -> str:
        span_s = self.time_s[-1] - self.time_s[0]
        return f"<Log {self.name!r}: {len(self)} rows, {self.cells} cell(s), {span_s:g} s>"

    @property
    def cells(self) -> int:
        return 1 if self.voltage_v.ndim == 1 else self.voltage_v.shape[1]

    def _numbers(self, field: str, values: ArrayLike) -> Floats:
        try:
            array = np.asarray(values)
            if array.dtype.kind in "mMc":
                raise TypeError(f"it holds {array.dtype}")
            return array if array.dtype == np.float32 else array.astype(np.float64, copy=False)
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name}: {field} must be an array of plain numbers ({error}).") from error

    def _column(self, field: str, values: ArrayLike, per_cell: bool = False) -> Floats:
        array = self._numbers(field, values)
        if array.shape[:1] != (len(self),) or array.ndim > 1 + per_cell or array.size == 0:
            wanted = f"({len(self)},)" + (f" or ({len(self)}, cells)" if per_cell else "")
            raise InputError(
                f"{self.name}: {field} has shape {array.shape}; to match time_s it needs {wanted}."
            )
        return array

    def _temperature(self, values: ArrayLike) -> Floats:
        array = self._numbers("temperature_c", values)
        array = self._column("temperature_c", np.full(len(self), array) if array.ndim == 0 else array, True)
        if array.ndim == 2 and array.shape[1] != self.cells:
            raise InputError(
                f"{self.name}: temperature_c has {array.shape[1]} columns for {self.cells} cell(s). "
                "Give one per cell, or one value per row."
            )
        return array

    def _check_time(self) -> None:
        time_s = self.time_s
        if time_s.ndim != 1 or len(time_s) == 0:
            raise InputError(f"{self.name}: time_s must be a one-dimensional array with at least one row.")
        if not np.isfinite(time_s).all():
            row = int(np.argmin(np.isfinite(time_s))) + 1
            raise InputError(f"{self.name}: data row {row} has no valid time. Mend or remove that row.")
        backwards = time_s[1:] < time_s[:-1]
        if backwards.any():
            row = int(np.argmax(backwards)) + 1
            raise InputError(
                f"{self.name}: time runs back from {time_s[row - 1]:g} to {time_s[row]:g} s at data row "
                f"{row + 1}. Use the test's total time, not the time within a step."
            )
