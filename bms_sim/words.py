"""How objects print."""

from collections.abc import Mapping
from datetime import UTC, datetime

LAST_EPOCH_S = 4e9  # in 2096; a later date is a misread number


def few_lines(title: str, lines: Mapping[str, str]) -> str:
    width = max(map(len, lines), default=0) + 1
    return "\n".join([title, *(f"  {f'{name}:':{width}} {text}" for name, text in lines.items())])


def date_of(start_epoch_s: float | None, time_s: float) -> str | None:
    """In UTC, or as it was logged if that had no zone. None for a log without dates."""
    if start_epoch_s is None or not 0 <= start_epoch_s + time_s < LAST_EPOCH_S:
        return None
    return f"{datetime.fromtimestamp(start_epoch_s + time_s, UTC):%Y-%m-%d %H:%M:%S}"


def duration(seconds: float) -> str:
    for unit, unit_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.3g} {unit}"
    return f"{seconds:.3g} s"
