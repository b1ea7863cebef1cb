"""Reads a BDF-labelled CSV file."""

import gzip
import itertools
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Floats
from ..errors import InputError, warn
from . import labels
from .log import Log

if TYPE_CHECKING:
    import polars as pl


def read_log(source: str | Path, *, positive_current: str | None = None) -> Log:
    """Read a CSV file with BDF column labels, plain or gzipped.

    `positive_current` states the file's sign, "charge" or "discharge". Without it, positive charges,
    and `replay` and `fit` refuse a log whose voltage says otherwise.
    """
    if positive_current not in (None, "charge", "discharge"):
        raise InputError(f'positive_current is {positive_current!r}; it must be "charge" or "discharge".')
    path = Path(source)
    table = _read_table(path)

    def optional(*wanted: str) -> Floats | None:
        found = [label for label in wanted if label in table.columns]
        return _numbers(path, table[found[0]]) if found else None

    def required(label: str, quantity: str) -> Floats:
        values = optional(label)
        if values is None:
            present = ", ".join(f'"{name[:40]}"' for name in table.columns[:12])
            raise InputError(f'{path}: no {quantity} column among {present}. Label it "{label}".')
        if np.isnan(values).all() and quantity != "voltage":
            raise InputError(f'{path}: the column "{label}" holds no numbers.')
        return values

    per_cell = (labels.of_cell(index, labels.VOLTAGE) for index in itertools.count())
    cells = [
        required(label, "voltage") for label in itertools.takewhile(table.columns.__contains__, per_cell)
    ]
    sign = -1.0 if positive_current == "discharge" else 1.0
    charge_ah = optional(labels.NET_CHARGE)
    return Log(
        required(labels.TIME, "time"),
        sign * required(labels.CURRENT, "current"),
        np.column_stack(cells) if cells else required(labels.VOLTAGE, "voltage"),
        optional(*labels.TEMPERATURES),
        reference_soc=optional(labels.REFERENCE_SOC),
        charge_ah=None if charge_ah is None else sign * charge_ah,
        name=path.name,
        sign_is_known=positive_current is not None,
    )


def _read_table(path: Path) -> "pl.DataFrame":
    import polars as pl

    try:
        data = path.read_bytes()
        if data[:2] == b"\x1f\x8b":
            data = gzip.decompress(data)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short. Copy the file again.") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    if not data.strip():
        raise InputError(f"{path} is empty. A log needs a header row and rows of time, current and voltage.")
    try:
        table = pl.read_csv(data, infer_schema=False, encoding="utf8-lossy")
    except pl.exceptions.PolarsError as error:
        raise InputError(f"{path} is not a CSV table: {str(error).splitlines()[0]}") from error
    table = table.rename(str.strip).filter(pl.any_horizontal(pl.all().is_not_null()))
    if table.is_empty():
        raise InputError(f"{path} has a header but no data rows. Export the log again.")
    return table


def _numbers(path: Path, column: "pl.Series") -> Floats:
    text = column.str.strip_chars()
    values = text.cast(float, strict=False)
    unread = (values.is_null() & (text != "")).arg_true()
    if len(unread):
        warn(
            f'{path}: {len(unread)} value(s) of "{column.name}" are not numbers and count as missing, '
            f'first "{text[unread[0]][:40]}" in data row {unread[0] + 1}.'
        )
    return values.to_numpy()
