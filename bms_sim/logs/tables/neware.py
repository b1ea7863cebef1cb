"""Neware's .nda and .ndax files as a table."""

import re

from ...errors import InputError
from .extras import as_file, need
from .frames import FrameTable

# The stamps of real files can run backwards, and the capacity starts again at each step.
LABELS = {"total_time_s": "Total Time / s", "current_mA": "Current / mA", "voltage_V": "Voltage / V"}


def neware_table(data: bytes) -> FrameTable:
    fastnda = need("fastnda", "Neware's own files", "fastnda")
    with as_file(data, ".ndax" if data.startswith(b"PK") else ".nda") as path:
        try:
            records = fastnda.read(path, cycle_mode="raw")
            probes = [name for name in records.columns if re.fullmatch(r"aux.*_temperature_degC", name)]
            records = records.select(*LABELS, *probes)
        except (KeyboardInterrupt, MemoryError):
            raise
        except BaseException as error:  # a panic in polars is not an Exception
            raise InputError(
                "this Neware file is damaged, or of a version that fastnda does not read. Export it as CSV "
                "from BTSDA."
            ) from error
    return FrameTable(
        records.lazy(), [*LABELS.values(), *(f"Aux Temperature {k + 1} / degC" for k in range(len(probes)))]
    )
