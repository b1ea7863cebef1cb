"""The serial side of the protocol, the emulator, and export."""

from .board import Board
from .connect import connect

__all__ = ["Board", "connect"]
