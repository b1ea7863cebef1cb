"""The bms-sim command."""

import sys
import warnings

import typer

from ..errors import DataWarning, InputError
from . import compare, convert, demo, export, firmware, fit, hil, replay, simulate
from .console import JOURNAL

app = typer.Typer(
    help="Fit a battery cell from lab logs, and replay drive cycles through SOC estimators written in C.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    fit.fit,
    replay.replay,
    compare.compare,
    convert.convert,
    simulate.simulate,
    export.export,
    firmware.firmware,
    hil.hil,
):
    app.command()(command)


def main(arguments: list[str] | None = None) -> None:
    JOURNAL.begin(sys.argv[1:] if arguments is None else arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = JOURNAL.show_warning
        try:
            app(arguments, prog_name="bms-sim")
        except InputError as error:
            print(f"error: {error}", file=sys.stderr)
            sys.exit(2)
