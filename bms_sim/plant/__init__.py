"""Simulated cells, load profiles and sensor faults."""

from .mismatch import mismatched
from .profiles import PROFILES
from .sensors import Sensors
from .simulate import simulate

__all__ = ["PROFILES", "Sensors", "mismatched", "simulate"]
