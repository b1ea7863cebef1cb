"""What imperfect sensors make of a true signal."""

import copy
import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError
from ..logs import Log

DROPOUT_S = 10.0


class Errors(NamedTuple):
    """What the sensors will get wrong, row by row."""

    current_a: Floats
    voltage_v: Floats
    is_out: Flags

    def seen(self, current_a: Any, voltage_v: Floats, rows: int | slice) -> tuple[Floats, Floats]:
        seen_v = np.where(self.is_out[rows], 0, voltage_v + self.voltage_v[rows])
        return (current_a + self.current_a[rows]).astype(np.float32), seen_v.astype(np.float32)


@dataclass(frozen=True)
class Sensors:
    current_noise_a: float = 0.0
    current_offset_a: float = 0.0
    voltage_noise_v: float = 0.0
    voltage_offset_v: float = 0.0
    dropouts: float = 0.0  # share of the time, in stretches of DROPOUT_S, that the voltage reads 0 V

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not math.isfinite(value) or (value < 0 and "offset" not in name):
                wanted = "finite" if "offset" in name else "finite and not negative"
                raise InputError(f"{name} is {value:g}; it must be {wanted}.")
        if self.dropouts > 1:
            raise InputError(f"dropouts is {self.dropouts:g}, but it is a share of the time, from 0 to 1.")

    def errors(self, time_s: Floats, cells: tuple[int, ...], random: np.random.Generator) -> Errors:
        stretch = ((time_s - time_s[0]) // DROPOUT_S).astype(int)
        return Errors(
            random.normal(self.current_offset_a, self.current_noise_a, len(time_s)),
            random.normal(self.voltage_offset_v, self.voltage_noise_v, (len(time_s), *cells)),
            (random.random((stretch[-1] + 1, *cells)) < self.dropouts)[stretch],
        )

    def measure(self, truth: Log, random: np.random.Generator) -> Log:
        log, errors = copy.copy(truth), self.errors(truth.time_s, truth.voltage_v.shape[1:], random)
        log.current_a, log.voltage_v = errors.seen(truth.current_a, truth.voltage_v, slice(None))
        return log
