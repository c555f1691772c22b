"""The unit conversions that follow the tables in some MATPOWER cases, read as arithmetic on known names."""

import ast
import operator
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from dlr_opf.inputs.arrays import Floats

COLUMN_NAMES = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS ANGMIN ANGMAX",
}

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"sqrt": np.sqrt, "sin": np.sin, "cos": np.cos, "tan": np.tan, "acos": np.arccos, "abs": np.abs}
_EVERY = "EVERY_"


class NotArithmeticError(Exception):
    """The text asks for more than sums, products and parts of the tables."""


class Arithmetic:
    def __init__(self, tables: dict[str, Floats]) -> None:
        self._tables = tables
        self._names: dict[str, Any] = {"pi": np.pi, "Inf": np.inf, "inf": np.inf}
        for names in COLUMN_NAMES.values():
            self._names |= {name: float(column) for column, name in enumerate(names.split(), start=1)}

    def number(self, text: str) -> float:
        value = self._read(text, self._value)
        if np.size(value) != 1:
            raise NotArithmeticError
        return float(np.ravel(value)[0])

    def assign(self, statement: str) -> None:
        target, _, expression = statement.partition("=")
        value = self._read(expression, self._value)
        self._read(target, lambda node: self._store(node, value))

    def _read(self, text: str, use: Callable[[ast.expr], Any]) -> Any:
        """MATLAB's arithmetic is close enough to Python's for `ast` to give its tree. The tree is only walked."""
        text = re.sub(r"\[([\w\s,]*)\]", lambda names: f"[{','.join(names[1].replace(',', ' ').split())}]", text)
        text = re.sub(r"\.([*/^])", r"\1", text).replace("^", "**").replace(":", _EVERY)
        try:
            with np.errstate(all="raise"), warnings.catch_warnings(action="ignore"):
                return use(ast.parse(text.strip(), mode="eval").body)
        except (SyntaxError, LookupError, ValueError, ArithmeticError, RecursionError, MemoryError):
            raise NotArithmeticError from None

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(id=name):
                return self._names[name] if name in self._names else self._tables[name]
            case ast.Attribute(value=ast.Name(), attr=name):
                return self._tables[name]
            case ast.List(elts=items):
                return np.array([np.asarray(self._value(item)).item() for item in items])
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATORS[type(sign)](self._value(operand))
            case ast.BinOp(left=left, op=sign, right=right):
                operands = self._value(left), self._value(right)
                # No result outgrows what it is made of, or a few lines could fill the memory.
                if np.broadcast(*operands).size > max(map(np.size, operands)):
                    raise NotArithmeticError
                return _OPERATORS[type(sign)](*operands)
            case ast.Call(func=ast.Name(id=name), args=[argument]):
                return _FUNCTIONS[name](self._value(argument))
        table, part = self._part(node)
        return table[part]

    def _store(self, node: ast.expr, value: Any) -> None:
        match node:
            case ast.Name(id=name) if name != "baseMVA":
                self._names[name] = value
            case ast.Name(id=name) | ast.Attribute(value=ast.Name(), attr=name) if np.size(value) == 1:
                self._tables[name] = np.array(value, dtype=float).reshape(1, 1)
            case _:
                table, part = self._part(node)
                table[part] = value

    def _part(self, node: ast.expr) -> tuple[Floats, Any]:
        match node:
            case ast.Call(func=ast.Attribute(value=ast.Name(), attr=name), args=[rows, columns]):
                table = self._tables[name]
                return table, np.ix_(self._indices(rows, table.shape[0]), self._indices(columns, table.shape[1]))
        raise NotArithmeticError

    def _indices(self, node: ast.expr, count: int) -> Any:
        if isinstance(node, ast.Name) and node.id == _EVERY:
            return np.arange(count)
        numbers = np.ravel(self._value(node))
        if len(numbers) > count or (numbers < 1).any() or (numbers % 1).any():
            raise NotArithmeticError
        return numbers.astype(int) - 1
