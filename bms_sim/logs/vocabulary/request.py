"""The columns that the user names: QUANTITY=NAME[:UNIT]."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...errors import InputError
from ..notes import quoted
from .labels import ROLES, natural_order
from .units import Unit, find_scaled_unit, unit_names

QUANTITIES = (
    "time",
    "current",
    "voltage",
    "min-voltage",
    "max-voltage",
    "temperature",
    "charge",
    "mode",
    "reference-soc",
    "bms-soc",
)
OPTIONAL = QUANTITIES[5:]


class Request(NamedTuple):
    quantity: str
    text: str

    def split(self, names: Sequence[str]) -> tuple[str, Unit | None]:
        """The name and the unit. A name may itself hold a colon."""
        name, colon, spelling = self.text.rpartition(":")
        unit = find_scaled_unit(spelling)
        if not colon or self.text in names or not unit or unit.measures != ROLES[self.quantity][0]:
            return self.text, None
        return name.strip(), unit

    def by_name(self, names: Sequence[str]) -> list[int]:
        name = self.split(names)[0]
        if found := [index for index, label in enumerate(names) if name and label == name]:
            return found
        if not name or name.count("*") > 3:
            return []
        pattern = re.compile(r"\d+".join(map(re.escape, name.split("*"))) + r"\s*([(\[/].*)?", re.IGNORECASE)
        found = [index for index, label in enumerate(names) if pattern.fullmatch(label)]
        return sorted(found, key=lambda index: natural_order(names[index]))

    def find(self, names: Sequence[str]) -> list[int]:
        name = self.split(names)[0]
        found = self.by_name(names)
        if len(found) > 1 and "*" not in name:
            raise InputError(
                f"{len(found)} columns are called {quoted(name)}. "
                f"Give the number of one, as in --column {self.quantity}={found[0] + 1}."
            )
        if not found and (numbers := re.fullmatch(r"#?(\d{1,9})(?:-#?(\d{1,9}))?", name)):
            first, last = int(numbers[1]), int(numbers[2] or numbers[1])
            if not 1 <= first <= last <= len(names):
                raise InputError(f"there is no column {name}; they are numbered from 1 to {len(names)}.")
            found = list(range(first - 1, last))
        if not found:
            units = unit_names(ROLES[self.quantity][0])
            hint = (
                f" The units for {self.quantity} are {units}, each also with a factor, as in 10mA."
                if ":" in name and units
                else ""
            )
            raise InputError(f"no column {quoted(name)} for {self.quantity} among {listed(names)}.{hint}")
        if len(found) > 1 and self.quantity not in ("voltage", "temperature"):
            raise InputError(f"{quoted(name)} matches {len(found)} columns, but {self.quantity} takes one.")
        return found


def parse_requests(columns: Mapping[str, str] | None) -> dict[str, Request]:
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError('columns must map quantities to column names, such as {"current": "Strom"}.')
    requests = {}
    for key, text in (columns or {}).items():
        quantity = str(key).strip().lower().replace("_", "-")
        if quantity not in QUANTITIES:
            raise InputError(f"{quoted(key)} is not a quantity. Use one of {', '.join(QUANTITIES)}.")
        requests[quantity] = Request(quantity, str(text).strip())
    return requests


def listed(names: Sequence[str]) -> str:
    shown = [quoted(name) for name in names if name]
    return ", ".join(shown[:20]) + (f" and {len(shown) - 20} more" if len(shown) > 20 else "")
