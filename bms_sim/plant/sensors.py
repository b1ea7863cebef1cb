"""What imperfect sensors make of a true signal."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from ..errors import InputError
from ..logs import Log

DROPOUT_S = 10.0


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

    def measure(self, truth: Log, random: np.random.Generator) -> Log:
        current_a = truth.current_a + random.normal(self.current_offset_a, self.current_noise_a, len(truth))
        voltage_v = truth.voltage_v + random.normal(
            self.voltage_offset_v, self.voltage_noise_v, truth.voltage_v.shape
        )
        stretch = ((truth.time_s - truth.time_s[0]) // DROPOUT_S).astype(int)
        voltage_v[(random.random((stretch[-1] + 1, *voltage_v.shape[1:])) < self.dropouts)[stretch]] = 0
        return Log(
            truth.time_s,
            current_a.astype(np.float32),
            voltage_v.astype(np.float32),
            truth.temperature_c,
            reference_soc=truth.reference_soc,
            name=truth.name,
        )
