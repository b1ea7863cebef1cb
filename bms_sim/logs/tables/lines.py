"""Turns bytes in any common encoding into UTF-8 blocks of whole lines."""

import codecs
import re
from collections.abc import Iterator

import numpy as np

from ...errors import InputError
from .. import limits
from .archives import Content

MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
PROBE_BYTES = 1 << 16
# A spreadsheet that took each row for one field saves it like this, perhaps with empty fields after it.
QUOTED_ROW = re.compile(rb'(?m)^"((?:[^"\r\n]|"")*)"[,;\t]*(?=\r?$)')


def line_blocks(content: Content) -> Iterator[bytes]:
    """Every block ends with a line feed, but for an unfinished last line."""
    is_quoted = None
    for block in _decoded_blocks(content):
        if is_quoted is None:
            rows = (QUOTED_ROW.match(line) for line in block[-PROBE_BYTES:].splitlines()[-9:])
            is_quoted = sum(bool(row and re.search(rb"\d[^,;\t]*([,;\t]).*\1", row[1])) for row in rows) > 1
        yield QUOTED_ROW.sub(lambda row: row[1].replace(b'""', b'"'), block) if is_quoted else block


def _decoded_blocks(content: Content) -> Iterator[bytes]:
    data = content.read(max(limits.BLOCK_BYTES, len(content.start)))
    encoding = _encoding(data[:PROBE_BYTES])
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    rest, ends_in_return = b"", None
    while data:
        if encoding != "utf-8" and not (encoding == "cp1252" and data.isascii()):
            data = decoder.decode(data).encode()
        if ends_in_return is None:
            ends_in_return = data.count(b"\r", 0, PROBE_BYTES) > 2 * data.count(b"\n", 0, PROBE_BYTES) + 1
        data = rest + (data.replace(b"\r", b"\n") if ends_in_return else data)
        _check_line_length(data)
        end = data.rfind(b"\n") + 1
        data, rest = data[:end], data[end:]
        if data:
            yield data
        data = content.read(limits.BLOCK_BYTES)
    if rest:
        yield rest


def counted(block: bytes) -> Iterator[tuple[bytes, int]]:
    """Parts of a block with their numbers of lines. Very short lines would make very large tables."""
    lines = int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))
    size = len(block) // (lines // limits.BLOCK_ROWS + 1)
    if size == len(block):
        yield block, lines + (not block.endswith(b"\n"))
        return
    start = 0
    while start < len(block):
        end = block.find(b"\n", start + min(size, len(block) // 2)) + 1 or len(block)
        if end - start == len(block):
            end = block.rfind(b"\n", 0, -1) + 1 or len(block)
        yield from counted(block[start:end])
        start = end


def _check_line_length(data: bytes) -> None:
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        start = data.rfind(b"\n", start, start + limits.LINE_BYTES + 1) + 1
        if start == 0:
            raise InputError(
                f"it has a line of more than {limits.LINE_BYTES >> 20} MB, so it is not a table of rows. "
                "Export the log as CSV."
            )


def _encoding(start: bytes) -> str:
    for mark, encoding in MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:2000:2].count(0), start[1:2000:2].count(0)
    if abs(even - odd) > len(start[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        # Chinese cyclers write their own code page; the word for voltage gives it away.
        if "电压".encode("gb18030") in start or "(℃)".encode("gb18030") in start:
            return "gb18030"
        return "utf-8" if start.startswith(codecs.BOM_UTF8) else "cp1252"
    return "utf-8"
