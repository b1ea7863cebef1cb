"""Options that several commands share, so that each has one name and one meaning."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..cell import builtin_names
from ..engine import ESTIMATORS
from ..errors import InputError


class Direction(StrEnum):
    charge = "charge"
    discharge = "discharge"


LogPath = Annotated[Path, Argument(metavar="LOG", help="CSV with BDF column labels, plain or gzipped.")]
CellName = Annotated[
    str, Option("--cell", metavar="CELL", help=f"A cell file, or one of {', '.join(builtin_names())}.")
]
EstimatorName = Annotated[str, Option("--estimator", metavar="NAME", help=f"One of {', '.join(ESTIMATORS)}.")]
Soc0 = Annotated[
    float | None,
    Option("--soc0", metavar="0..1", help="A guess at the starting SOC. Default: from the first voltage."),
]
Step = Annotated[float, Option("--step", metavar="SECONDS", help="The fixed step, from 0.01 up.")]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Change one of the estimator's settings. Repeatable."),
]
Plot = Annotated[Path | None, Option("--plot", metavar="FILE", help="Draw the result as .png, .svg or .pdf.")]
PositiveCurrent = Annotated[
    Direction | None,
    Option("--positive-current", help="What positive current means in the log. Default: charge, checked."),
]


def parse_settings(pairs: list[str] | None) -> dict[str, float]:
    settings = {}
    for pair in pairs or []:
        name, _, value = pair.partition("=")
        try:
            settings[name.strip()] = float(value)
        except ValueError as error:
            raise InputError(f'--set takes NAME=NUMBER, such as soc0_std=0.05, not "{pair}".') from error
    return settings
