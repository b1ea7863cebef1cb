"""Numbers that a scenario gives in terms of the cell, such as "voltage_max_v + 0.15"."""

import ast
import math
import operator
from collections.abc import Callable, Mapping

from ..cell import Cell
from ..engine import Setup
from ..errors import InputError

OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
LONGEST = 200


def names_of(cell: Cell) -> dict[str, float]:
    """A rating that the cell lacks is what protection would assume."""
    limits, protect = (Setup(cell, stage).settings for stage in ("limits", "protect"))
    assumed = {
        "max_discharge_a": limits["discharge_a"],
        "max_charge_a": limits["charge_a"],
        "discharge_min_c": protect["cold_c"],
        "discharge_max_c": protect["hot_c"],
        "charge_min_c": protect["charge_cold_c"],
        "charge_max_c": protect["charge_hot_c"] or protect["hot_c"],
    }
    rated = {
        name: x if (given := getattr(cell.ratings, name)) is None else given for name, x in assumed.items()
    }
    return {name: getattr(cell, name) for name in ("capacity_ah", "voltage_min_v", "voltage_max_v")} | rated


def work_out(formula: str, names: Mapping[str, float]) -> float:
    def value(node: ast.expr) -> float:
        match node:
            case ast.Constant(int() | float() as number):
                return float(number)
            case ast.Name(name) if name in names:
                return names[name]
            case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
                return OPERATORS[type(sign)](value(operand))
            case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
                return OPERATORS[type(sign)](value(left), value(right))
            case ast.Call(ast.Name("min" | "max" as name), [_, *_] as arguments, []):
                return (min if name == "min" else max)(map(value, arguments))
        raise ValueError

    try:
        if len(formula) <= LONGEST and math.isfinite(
            found := value(ast.parse(formula.strip(), mode="eval").body)
        ):
            return found
    except (SyntaxError, ValueError, ArithmeticError, MemoryError, RecursionError):
        pass
    raise InputError(
        f"cannot work out {formula[:LONGEST]!r}. A formula has numbers, + - * /, min, max, and "
        f"{', '.join(names)}."
    )
