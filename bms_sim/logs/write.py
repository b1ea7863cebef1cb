"""Writes CSV files with BDF-style labels."""

import gzip
from collections.abc import Mapping
from pathlib import Path

from ..arrays import Floats
from ..files import whole_file
from . import labels
from .log import Log


def per_cell(label: str, values: Floats | None) -> dict[str, Floats]:
    """No column, one column, or one numbered column per cell."""
    if values is None:
        return {}
    if values.ndim == 1:
        return {label: values}
    return {labels.of_cell(index, label): column for index, column in enumerate(values.T)}


def log_columns(log: Log) -> dict[str, Floats]:
    columns = {labels.TIME: log.time_s, labels.CURRENT: log.current_a}
    if log.voltage_v.ndim == 2:
        columns[labels.VOLTAGE] = log.voltage_v.sum(axis=1)
    return (
        columns
        | per_cell(labels.VOLTAGE, log.voltage_v)
        | per_cell(labels.SURFACE_TEMPERATURE, log.temperature_c)
        | per_cell(labels.REFERENCE_SOC, log.reference_soc)
    )


def write_csv(path: str | Path, columns: Mapping[str, Floats]) -> None:
    """Write the shortest digits that give each number back. A name ending in .gz is compressed."""
    import polars as pl

    table = pl.DataFrame(dict(columns), nan_to_null=True)
    with whole_file(path) as draft, draft.open("wb") as file:
        if Path(path).suffix == ".gz":
            file.write(gzip.compress(table.write_csv().encode(), compresslevel=3, mtime=0))
        else:
            table.write_csv(file)
