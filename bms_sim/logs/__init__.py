"""Files to logs, and logs onto the fixed step."""

from .log import Log
from .read import LogSource, as_log, read_log
from .resample import resample
from .sign_check import check_sign
from .wrap_check import check_wrap
from .write import log_columns, write_table

__all__ = [
    "Log",
    "LogSource",
    "as_log",
    "check_sign",
    "check_wrap",
    "log_columns",
    "read_log",
    "resample",
    "write_table",
]
