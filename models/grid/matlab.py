"""The little of MATLAB that a MATPOWER case needs: tables, arithmetic and unit conversions. Nothing is run."""

import ast
import math
import operator
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from cosim.clock import Array

COLUMNS = {
    "bus": "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN",
    "gen": "GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN",
    "branch": "F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS",
}
_NUMBER_OF = {name: number for names in COLUMNS.values() for number, name in enumerate(names.split(), 1)}
# What each of MATPOWER's idx functions returns first. Later outputs name no column that a power flow reads.
_OUTPUTS = {
    "idx_bus": [1, 2, 3, 4, *range(1, 14)],
    "idx_gen": list(range(1, 11)),
    "idx_brch": list(range(1, 12)),
}
_WITH_UNITS = {"bus": {3, 4, 5, 6}, "gen": {2, 3, 4, 5, 9, 10}, "branch": {3, 4, 5, 6, 7, 8}}
_FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "sin", "cos", "tan", "acos", "asin", "atan")}
_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}

_TEXT = r"'(?:[^'\n]|'')*+'|\"[^\"\n]*+\""
_REMARK = re.compile(rf"({_TEXT})|[%#].*|(\.\.\.).*\n?")
_BLOCK_MARK = re.compile(r"[ \t]*[%#]([{}])[ \t]*")
_STATEMENT = re.compile(rf"(?:\[[^\]]*+\]?|\{{(?:{_TEXT}|[^}}])*+\}}?|\([^)\n]*+\)?|{_TEXT}|[^;\n])++")
_CELLS = re.compile(rf"{_TEXT}|[{{\[](?:{_TEXT}|[-+.\deE,;\s])*+[}}\]]")
_SLICE = r"(\w+)\s*\(\s*:\s*,([^()]*)\)"
_JOINED = "\v"
"""Stands where `...` joined two lines: it is a space, and still counts as a line."""
_LONGEST_EXPRESSION = 500


class _Refused(ValueError):
    """A fault with a cause of its own, `offset` characters into the statement's table."""

    def __init__(self, cause: str, offset: int = 0) -> None:
        super().__init__(cause)
        self.offset = offset


def read_case(text: str) -> tuple[dict[str, Any], list[int]]:
    """The case's fields, and the lines of the unit conversions that were applied to them."""
    case = _MatlabCase()
    for line, statement in _statements(text):
        if statement == "return":
            break
        try:
            case.apply(statement, line)
        except _Refused as error:
            raise ValueError(f"line {line + _lines(statement[: error.offset])}: {error}") from None
        except (ValueError, SyntaxError, LookupError, ArithmeticError, TypeError, AttributeError, RecursionError):
            shown = " ".join(statement[:200].split())[:80]
            raise ValueError(
                f"line {line}: `{shown}` is not a table, a number or a conversion of units, and a case is never run. "
                "Remove it, or let MATPOWER write the case out with savecase"
            ) from None
    return case.fields, case.converted


def _lines(text: str) -> int:
    return text.count("\n") + text.count(_JOINED)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    kept, depth = [], 0
    for row in text.split("\n"):
        mark = _BLOCK_MARK.fullmatch(row)
        kept.append("" if depth or mark else row)
        depth = max(0, depth + (0 if not mark else 1 if mark[1] == "{" else -1))
    code = _REMARK.sub(lambda found: found[1] or (_JOINED if found[2] else ""), "\n".join(kept))
    line, position = 1, 0
    for found in _STATEMENT.finditer(code):
        if statement := found[0].strip():
            start = found.end() - len(found[0].lstrip())
            line, position = line + _lines(code[position:start]), start
            yield line, statement


class _MatlabCase:
    def __init__(self) -> None:
        self.fields: dict[str, Any] = {}
        self.converted: list[int] = []
        self._prefix, self._begun = "mpc.", False
        self._variables: dict[str, float] = {"pi": math.pi, **_NUMBER_OF}

    def apply(self, statement: str, line: int) -> None:
        first, self._begun = not self._begun, True
        if statement in ("end", "endfunction", "define_constants"):
            return
        if first and (header := re.fullmatch(r"function\s*(?:\[?\s*(\w+)\s*\]?|\[[\w\s,]*\])\s*=[^=]*", statement)):
            # A case of format 1 returns its tables one by one.
            self._prefix = f"{header[1]}." if header[1] else ""
            return
        target, value = (part.strip() for part in statement.split("=", 1))
        if value.removesuffix("()") in _OUTPUTS and target.startswith("["):
            self._variables.update(zip(re.findall(r"\w+|~", target), _OUTPUTS[value.removesuffix("()")], strict=False))
        elif sliced := re.fullmatch(re.escape(self._prefix) + _SLICE, target):
            self._convert(sliced[1], sliced[2], value)
            self.converted.append(line)
        elif re.fullmatch(re.escape(self._prefix) + r"\w+(\.\w+)*", target):
            self.fields[target.removeprefix(self._prefix)] = self._literal(value, len(statement) - len(value))
        elif target.isidentifier() and f"{target}." != self._prefix:
            self._variables[target] = self._number(value)
        else:
            raise ValueError

    def _literal(self, value: str, offset: int) -> Any:
        if _CELLS.fullmatch(value) and (texts := re.findall(_TEXT, value)):
            return [text[1:-1].replace("''", "'") for text in texts]
        if value[0] in "[{" and value[-1] not in "]}" and not re.search(r"[\]}]", value):
            raise _Refused("the table that begins here is not closed; is the file cut short?")
        return self._table(value, offset) if value[0] + value[-1] in ("[]", "{}") else self._number(value)

    def _table(self, value: str, offset: int) -> Array:
        rows: list[list[float]] = []
        for row in re.finditer(r"[^;\n\s][^;\n]*", value[1:-1]):
            at = offset + 1 + row.start()
            if re.search(r"\d,\d", row[0]) and re.search(r"\d[ \t]+[-\d]", row[0]):
                raise _Refused("this row has a decimal comma; MATLAB takes a point", at)
            rows.append([self._cell(cell, at) for cell in row[0].replace(",", " ").split()])
            if len(rows[-1]) != len(rows[0]):
                raise _Refused(f"this row has {len(rows[-1])} values, and the table's first has {len(rows[0])}", at)
        return np.array(rows, ndmin=2)

    def _cell(self, cell: str, offset: int) -> float:
        try:
            return float(cell)
        except ValueError:
            try:
                return self._number(cell)
            except Exception:
                raise _Refused(f"{cell[:40]!r} in a table is not a number", offset) from None

    def _convert(self, table: str, columns: str, value: str) -> None:
        """Whole columns become a multiple of whole columns, as in `bus(:, PD) = bus(:, PD) / 1e3`."""
        [source] = re.finditer(rf"(?<![\w.]){re.escape(self._prefix)}{_SLICE}", value)
        scaling = _parse(value.replace(source[0], " COLUMNS_ "))
        targets, sources = self._columns(table, columns), self._columns(table, source[2])
        if source[1] != table or len(targets) != len(sources) or not _only_scales(scaling):
            raise ValueError
        self._variables["COLUMNS_"] = 1
        self.fields[table][:, targets] = self.fields[table][:, sources] * self._evaluate(scaling)

    def _columns(self, table: str, text: str) -> list[int]:
        numbers: list[int] = []
        for item in re.sub(r"\s*:\s*", ":", text).strip().strip("[]").replace(",", " ").split():
            ends = [self._number(end) for end in item.split(":")]
            if len(ends) > 2 or not _WITH_UNITS[table].issuperset(ends):
                raise ValueError
            numbers += range(int(ends[0]), int(ends[-1]) + 1)
        return [number - 1 for number in numbers]

    def _number(self, text: str) -> float:
        return self._evaluate(_parse(text))

    def _evaluate(self, node: ast.expr) -> float:
        match node:
            case ast.Constant(value=int() | float() as value):
                return float(value)
            case ast.Name(id=name) if name in self._variables:
                return self._variables[name]
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATORS[type(sign)](self._evaluate(operand))
            # MATLAB and Python group a^b^c differently.
            case ast.BinOp(op=ast.Pow(), right=right) if "**" in ast.unparse(right):
                raise ValueError
            case ast.BinOp(left=left, op=sign, right=right):
                return _OPERATORS[type(sign)](self._evaluate(left), self._evaluate(right))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]):
                return _FUNCTIONS[name](self._evaluate(argument))
            case ast.Call(func=table, args=[row, column], keywords=[]):
                place = [self._evaluate(index) - 1 for index in (row, column)]
                if any(index < 0 or index % 1 for index in place):
                    raise ValueError
                return float(self._field(table)[int(place[0]), int(place[1])])
        return float(self._field(node))

    def _field(self, node: ast.expr) -> Any:
        name = ast.unparse(node)
        return self.fields[name.removeprefix(self._prefix) if name.startswith(self._prefix) else ""]


def _parse(text: str) -> ast.expr:
    """Python's parser reads MATLAB's arithmetic. The tree is only ever walked, never compiled."""
    if len(text) > _LONGEST_EXPRESSION or "**" in text:
        raise ValueError
    plain = re.sub(r"\.(?=[*/^])", "", " ".join(text.split()))
    return ast.parse(plain.replace("^", "**"), mode="eval").body


def _only_scales(node: ast.expr) -> bool:
    match node:
        case ast.BinOp(left=left, op=ast.Mult(), right=right):
            return _only_scales(left) or _only_scales(right)
        case ast.BinOp(left=left, op=ast.Div()):
            return _only_scales(left)
    return isinstance(node, ast.Name) and node.id == "COLUMNS_"
