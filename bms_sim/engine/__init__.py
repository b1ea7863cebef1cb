"""The estimator list and the C behind it. Only this package touches cffi."""

from .estimators import DEFAULT, ESTIMATORS, Setup, check_soc0
from .host import Engine
from .stepper import Estimator
from .tables import usable_voltage_v
from .target import Estimates, Samples, Target

__all__ = [
    "DEFAULT",
    "ESTIMATORS",
    "Engine",
    "Estimates",
    "Estimator",
    "Samples",
    "Setup",
    "Target",
    "check_soc0",
    "usable_voltage_v",
]
