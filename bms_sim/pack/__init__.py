"""Replays logs of one cell or a series string."""

from .replay import replay
from .result import Result

__all__ = ["Result", "replay"]
