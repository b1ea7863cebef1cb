"""The bms-sim command."""

import sys
import warnings

import typer

from ..errors import DataWarning, InputError
from . import convert, demo, fit, replay, simulate
from .console import show_warning

app = typer.Typer(
    help="Fit a battery cell from lab logs, and replay drive cycles through SOC estimators written in C.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (demo.demo, fit.fit, replay.replay, convert.convert, simulate.simulate):
    app.command()(command)


def main(arguments: list[str] | None = None) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="bms-sim")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
