"""The cell model's parameters, their file, and the built-in cells."""

from .cell import Cell, RcPair, Table
from .library import builtin_names, load_cell

__all__ = ["Cell", "RcPair", "Table", "builtin_names", "load_cell"]
