"""Loads cells from files and from the built-in set."""

from pathlib import Path

import msgspec

from ..errors import InputError
from .cell import FORMAT, VERSION, Cell

BUILTIN = Path(__file__).parent / "builtin"
REMEDY = "Restore it from a copy, or make it again with bms-sim fit."


def builtin_names() -> list[str]:
    return sorted(path.stem for path in BUILTIN.glob("*.json"))


def load_cell(source: str | Path) -> Cell:
    """Load a cell file, or a built-in cell by name. A file of that name comes first."""
    path = Path(source)
    if not path.is_file() and str(source) in builtin_names():
        path = BUILTIN / f"{source}.json"
    try:
        fields = msgspec.json.decode(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    except FileNotFoundError as error:
        names = ", ".join(builtin_names())
        raise InputError(f'there is no cell file "{source}". The built-in cells are {names}.') from error
    except OSError as error:
        raise InputError(f"cannot read the cell file {source}: {error.strerror}.") from error
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{source} is damaged or is not a cell file ({error}). {REMEDY}") from error

    if not isinstance(fields, dict) or fields.pop("format", None) != FORMAT:
        raise InputError(f'{source} is not a cell file: it lacks "format": "{FORMAT}". {REMEDY}')
    version = fields.pop("version", None)
    if type(version) is not int or version < 1:
        raise InputError(f'{source} is damaged: its "version" is not a whole number from 1 up. {REMEDY}')
    if version > VERSION:
        raise InputError(
            f"{source} has format version {version}, which is newer than the version {VERSION} "
            "that this bms-sim reads. Upgrade bms-sim."
        )
    try:
        return msgspec.convert(fields, Cell)
    except msgspec.ValidationError as error:
        raise InputError(f"{source} is damaged: {str(error).rstrip('.')}. {REMEDY}") from error
