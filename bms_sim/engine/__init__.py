"""The kernels and the C behind them. Only this package touches cffi."""

from .bare import Engine, Estimates, Samples
from .block import Block, signals_of
from .estimators import DEFAULT, ESTIMATORS
from .host import HostTarget
from .published import published_settings
from .setup import Setup, check_estimator, check_soc0, soh_setting
from .stages import STAGES
from .stepper import Estimator
from .tables import usable_voltage_v
from .target import Action, Loader, Target, adjust, reset

__all__ = [
    "DEFAULT",
    "ESTIMATORS",
    "STAGES",
    "Action",
    "Block",
    "Engine",
    "Estimates",
    "Estimator",
    "HostTarget",
    "Loader",
    "Samples",
    "Setup",
    "Target",
    "adjust",
    "check_estimator",
    "check_soc0",
    "published_settings",
    "reset",
    "signals_of",
    "soh_setting",
    "usable_voltage_v",
]
