"""The frames of a CAN log: candump, ASC, BLF or TRC."""

import io
import re
from collections.abc import Iterator
from typing import Any

from ....errors import InputError
from ...notes import Notes, quoted
from ..archives import Content
from ..extras import need
from ..lines import line_blocks

PACKAGES = "python-can cantools"
# As candump writes with -l, or prints with -t.
CANDUMP = re.compile(
    r"\s*\((\d+\.\d+)\)\s+(\S+)\s+([0-9A-F]{3,8})"
    r"(?:(##[0-9A-F]|#)((?:[0-9A-F]{2})*)(?!\S)|#R|\s+\[\d+\]((?: +[0-9A-F]{2}\b)*))",
    re.IGNORECASE,
)


def can_format(start: bytes) -> str | None:
    text = start.decode(errors="replace").lstrip("\ufeff")
    if start.startswith(b"LOGG"):
        return "BLF"
    if re.search(r"^base\s+(hex|dec)\b", text, re.MULTILINE):
        return "ASC"
    if text.startswith(";") and re.search(r"\$FILEVERSION|PCAN|Message Number", text):
        return "TRC"
    return "candump" if any(map(CANDUMP.match, text.splitlines()[:20])) else None


class Lines(io.TextIOBase):
    """A text file for python-can's readers, which only iterate."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines = lines

    def readline(self, size: int = -1, /) -> str:  # type: ignore[override]
        return next(self._lines, "")


def read_frames(content: Content, notes: Notes) -> Iterator[Any]:
    """python-can's messages."""
    can, form = need("can", "a CAN log", PACKAGES), can_format(content.start)
    lines = (
        f"{line}\n" for block in line_blocks(content) for line in block.decode(errors="replace").splitlines()
    )
    try:
        if form == "BLF":
            yield from can.BLFReader(io.BytesIO(content.whole()))
        elif form == "candump":
            yield from can.CanutilsLogReader(Lines(_as_logged(lines, notes)))
        else:
            yield from (can.ASCReader if form == "ASC" else can.TRCReader)(Lines(lines))
    except (InputError, OSError):
        raise
    except Exception as error:  # the readers raise whatever the damage leads to
        raise InputError(
            f"the {form} log is damaged or cut short ({quoted(error)}). Save it again."
        ) from error


def _as_logged(lines: Iterator[str], notes: Notes) -> Iterator[str]:
    """Each data frame in the one form that python-can reads."""
    for line in lines:
        if not (found := CANDUMP.match(line)):
            if line.strip():
                notes.tally("line(s) are not frames and are left out", 1, quoted(line))
        elif data := (found[5] or found[6] or "").replace(" ", ""):
            yield f"({found[1]}) {found[2]} {found[3]}{'##0' if len(data) > 16 else '#'}{data}\n"
