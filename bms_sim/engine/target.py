"""What replay needs from whatever runs the kernels."""

from typing import NamedTuple, Protocol

from ..arrays import Floats
from .estimators import Setup


class Samples(NamedTuple):
    """Samples x cells on the fixed step. Current and temperature may be one value per sample."""

    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None = None


class Estimates(NamedTuple):
    """Samples x cells, as bms_estimate."""

    soc: Floats
    soc_std: Floats
    model_v: Floats


class Target(Protocol):
    def load(self, setup: Setup) -> None: ...

    def reset(self, soc0: Floats) -> None:
        """Start one estimator per entry of `soc0`."""

    def run(self, samples: Samples) -> Estimates: ...

    def read_state(self) -> Floats:
        """A copy of the state structs, as cells x float32 words."""

    def write_state(self, state: Floats) -> None: ...
