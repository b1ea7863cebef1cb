"""Simulated cells and strings, load profiles and sensor faults."""

from .mismatch import mismatched
from .profiles import PROFILES
from .sensors import Sensors
from .simulate import Bench, Manager, Simulation, run_bench, simulate
from .string import Spread, String

__all__ = [
    "PROFILES",
    "Bench",
    "Manager",
    "Sensors",
    "Simulation",
    "Spread",
    "String",
    "mismatched",
    "run_bench",
    "simulate",
]
