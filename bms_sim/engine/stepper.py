"""One cell, one sample at a time."""

import math
from collections.abc import Mapping

from ..cell import Cell
from ._native import lib
from .estimators import DEFAULT, Setup, check_soc0
from .host import Engine

_step = lib.bms_host_step


class Estimator:
    """An estimator for one cell, to be stepped every `step_s` seconds. It gives `replay`'s numbers."""

    def __init__(
        self,
        cell: Cell,
        estimator: str = DEFAULT,
        soc0: float | None = None,
        *,
        step_s: float = 1.0,
        settings: Mapping[str, float] | None = None,
    ) -> None:
        self._engine = Engine(Setup(cell, estimator, step_s, settings or {}))
        self._engine.reset(check_soc0(soc0, 1))
        self._job = self._engine.job

    def step(self, current_a: float, voltage_v: float | None, temperature_c: float | None = None) -> float:
        """Take one sample and return the SOC. None or NaN is a missing reading.

        The current is the mean since the previous call, so the first call moves no charge.
        """
        return _step(
            self._job,
            current_a,
            math.nan if voltage_v is None else voltage_v,
            math.nan if temperature_c is None else temperature_c,
        )
