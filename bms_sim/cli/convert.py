from pathlib import Path
from typing import Annotated

from typer import Option

from ..arrays import Floats
from ..files import check_outputs
from ..logs import Log, check_sign, labels, log_columns, write_csv
from ..logs.read import LogSource, read_whole
from ..logs.sign import plausible_v
from . import reading
from .console import show_pairs


def convert(
    log: reading.LogPath,
    out: Annotated[Path, Option(metavar="FILE", help="The CSV to write. A name ending in .gz is packed.")],
    columns: reading.Columns = None,
    positive_current: reading.PositiveCurrent = None,
    temperature: reading.Temperature = None,
) -> None:
    """Write a log with BDF labels and units, and show how it was understood."""
    check_outputs([out], [log])
    source = LogSource(
        log,
        columns=reading.parse_columns(columns),
        positive_current=positive_current,
        temperature_c=temperature,
    )
    whole = read_whole(source)
    is_sure = check_sign(whole, plausible_v(whole))
    write_csv(out, _columns(whole))
    pairs = dict(source.understood())
    if not whole.sign_is_known:
        pairs["Sign"] += "; the voltage agrees" if is_sure else "; the voltage does not show whether it is so"
    show_pairs(
        pairs | {"Rows": f"{len(whole):,} over {whole.time_s[-1] - whole.time_s[0]:.10g} s", "CSV": str(out)}
    )


def _columns(log: Log) -> dict[str, Floats]:
    columns = log_columns(log)
    if log.only_extremes:
        # Under the labels of cells they would read back as a pack of two.
        columns = {label: values for label, values in columns.items() if not label.endswith(labels.VOLTAGE)}
        columns |= {labels.LOWEST_VOLTAGE: log.voltage_v[:, 0], labels.HIGHEST_VOLTAGE: log.voltage_v[:, 1]}
    if log.charge_ah is not None:
        columns[labels.NET_CHARGE] = log.charge_ah
    return columns
