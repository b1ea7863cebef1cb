"""Opens a file through its gzip or zip wrapping, and tells its kind from its first bytes."""

import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from ...errors import InputError
from .. import limits
from ..notes import quoted

DAMAGE = (gzip.BadGzipFile, zipfile.BadZipFile, EOFError, zlib.error, lzma.LZMAError)
KINDS = {
    b"NEWARE": "neware",
    b"PAR1": "parquet",
    b"MATLAB ": "matlab",
    b"\xd0\xcf\x11\xe0": "sheets",
    b"PK\x03\x04": "sheets",
}
UNREAD = {
    b"BIO-LOGIC MODULAR": "a BioLogic .mpr file. Export it as text from EC-Lab or BT-Lab",
    b"\x00\x01\x00\x00Standard ": "an Access database, such as Arbin's .res. Export it as CSV or Excel",
    b"\x89HDF": "an HDF5 file. Save its columns as CSV or Parquet",
    b"%PDF": "a PDF document. Export the data as CSV",
    b"\x1f\x8b": "packed twice. Unpack it first",
    b"BZh9": "packed with bzip2. Unpack it, or use gzip",
    b"\xfd7zXZ": "packed with xz. Unpack it, or use gzip",
    b"7z\xbc\xaf": "packed with 7-Zip. Unpack it, or use gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd. Unpack it, or use gzip",
}


class Content:
    """The unpacked bytes of a file, to be read once from start to end."""

    def __init__(self, file: IO[bytes], stream: IO[bytes], kind: str | None = None) -> None:
        self._file, self._stream = file, stream
        self._size = os.fstat(file.fileno()).st_size
        self._given = 0
        self.is_plain_file = stream is file and file.seekable()
        self.start = self._unread = stream.read(4096)
        for magic, advice in UNREAD.items():
            if self.start.startswith(magic):
                raise InputError(f"this is {advice}.")
        if self.start[257:263] in (b"ustar\x00", b"ustar "):
            raise InputError("this is a tar archive. Unpack it first.")
        self.kind = kind or next(
            (its for magic, its in KINDS.items() if self.start.startswith(magic)), "text"
        )

    @property
    def share_done(self) -> float:
        return min(self._file.tell() / self._size, 1.0) if self._size and self._file.seekable() else 0.0

    def read(self, size: int) -> bytes:
        """The next `size` bytes, or fewer at the end."""
        data, self._unread = self._unread[:size], self._unread[size:]
        if self.is_plain_file and data:
            self._stream.seek(self._given)  # cheaper than joining
            data, self._unread = b"", b""
        data += self._stream.read(size - len(data))
        self._given += len(data)
        if self._file.seekable():
            check_packing(self._given, self._file.tell())
        return data

    def whole(self) -> bytes:
        """For the formats that cannot be read in parts."""
        held = io.BytesIO()
        check_unstreamed(self._size)
        while data := self.read(limits.BLOCK_BYTES):
            held.write(data)
            check_unstreamed(held.tell())
        return held.getvalue()


def check_packing(unpacked_bytes: int, packed_bytes: int) -> None:
    if unpacked_bytes > max(limits.PACKING_FREE_BYTES, limits.PACKING_RATIO * packed_bytes):
        raise InputError(
            f"it unpacks to more than {limits.PACKING_RATIO} times its size, which no measured log does. "
            "If it is one, unpack it first."
        )


def check_unstreamed(size_bytes: int) -> None:
    if size_bytes > limits.UNSTREAMED_BYTES:
        raise InputError(
            f"it unpacks to more than {limits.UNSTREAMED_BYTES >> 20} MB, the limit for a file that has to "
            "be read in one piece. Save it as CSV or as plain Parquet."
        )


@contextmanager
def open_content(path: Path) -> Iterator[Content]:
    try:
        with ExitStack() as stack:
            file = stack.enter_context(path.open("rb"))
            magic = file.peek(4)[:4]
            stream: IO[bytes] = file
            kind = None
            if magic[:2] == b"\x1f\x8b":
                stream = stack.enter_context(gzip.GzipFile(fileobj=file))  # type: ignore[arg-type]
            elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
                archive = stack.enter_context(zipfile.ZipFile(file))
                if any(name.endswith(".ndc") for name in archive.namelist()):
                    check_unstreamed(sum(member.file_size for member in archive.infolist()))
                    kind = "neware"
                if kind or is_workbook(archive):
                    file.seek(0)
                else:
                    stream = stack.enter_context(_only_member(archive))
            yield Content(file, stream, kind)
    except DAMAGE as error:
        raise InputError("the packed data is damaged or cut short. Copy the file again.") from error
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror or error}.") from error


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return any(name.lower().startswith("xl/workbook.") for name in archive.namelist())


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not Path(member.filename).name.startswith(("._", ".DS_Store"))
    ]
    if len(members) != 1:
        names = ", ".join(quoted(member.filename) for member in members[:4])
        raise InputError(
            f"the zip holds {len(members)} files ({names}). Unpack it and give one log. "
            "A cycler's own format or an OpenDocument sheet has to be exported as CSV or xlsx."
        )
    check_packing(members[0].file_size, members[0].compress_size)
    if members[0].flag_bits & 1 or members[0].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("the zip has a password or an unusual packing method. Unpack it first.")
    return archive.open(members[0])
