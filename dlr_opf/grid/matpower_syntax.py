"""The fields of a MATPOWER case, parsed as text. Nothing in the file is ever run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dlr_opf.grid.matpower_arithmetic import Arithmetic, NotArithmeticError
from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.errors import InputError

_STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*'|"[^"\n]*\""""
_CONTINUED = "\x01"  # stands for the line end after `...`, so that lines can still be counted
_SAVE_IT = "Load the case in MATPOWER, write it with savecase, and use that file."


@dataclass
class Case:
    name: str
    tables: dict[str, Floats] = field(default_factory=dict)
    line_numbers: dict[str, list[int]] = field(default_factory=dict)
    texts: dict[str, list[str]] = field(default_factory=dict)  # the first column of each cell array

    def error(self, table: str, index: int, message: str) -> InputError:
        row, lines = f"{table} row {index + 1}", self.line_numbers.get(table, [])
        place = f"line {lines[index]} ({row})" if 0 <= index < len(lines) else row
        return InputError(f"{self.name}, {place}: {message}")


def parse_case(text: str, name: str) -> Case:
    case = Case(name)
    arithmetic = Arithmetic(case.tables)
    skipping: list[bool] = []
    for line, statement in _statements(_without_comments(text), name):
        try:
            if condition := re.fullmatch(r"if\b(.*)", statement, re.DOTALL):
                skipping.append(any(skipping) or not arithmetic.number(condition[1]))
            elif statement in ("end", "endif", "endfunction"):
                del skipping[-1:]
            elif re.match(r"(else|elseif|for|while|switch|try)\b", statement):
                raise NotArithmeticError
            elif not any(skipping):
                _take(case, arithmetic, line, statement)
        except NotArithmeticError:
            shown = " ".join(statement.replace(_CONTINUED, " ").split())[:60]
            raise InputError(
                f'{name}, line {line}: "{shown}" is not a table or plain arithmetic, and code is never run. {_SAVE_IT}'
            ) from None
    return case


def _without_comments(text: str) -> str:
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", lambda block: "\n" * block[0].count("\n"), text)

    def kept(match: re.Match[str]) -> str:
        return match[1] or (f" {_CONTINUED}" if match[0].startswith("...") else "")

    return re.sub(rf"""(?=['"%#.])(?:({_STRING})|[%#][^\n]*|\.\.\.[^\n]*\n)""", kept, text)


def _statements(text: str, name: str) -> Iterator[tuple[int, str]]:
    depth = start = 0
    line = 1
    for token in re.finditer(rf"""(?=['"\[\](){{}};\n])(?:{_STRING}|[\[\](){{}};\n])""", text + "\n"):
        depth += (token[0] in "[({") - (token[0] in "])}")
        if depth <= 0 and token[0] in ";\n":
            piece = text[start : token.end()]
            if statement := piece.rstrip(";").strip(f" \t\n\xa0{_CONTINUED}"):
                yield line, statement
            line += piece.count("\n") + piece.count(_CONTINUED)
            start, depth = token.end(), 0
    if depth:
        raise InputError(f"{name}, line {line}: this bracket is never closed. The file may be cut short; copy it anew.")


def _take(case: Case, arithmetic: Arithmetic, line: int, statement: str) -> None:
    if re.fullmatch(r"function\b.*|return|define_constants|\[[^=]*\]\s*=\s*idx_\w+", statement, re.DOTALL):
        return
    literal = re.fullmatch(r"""(?:\w+\.)?([\w.]+)\s*=\s*([\[{'"])(.*)[\]}'"]""", statement, re.DOTALL)
    if literal is None:
        arithmetic.assign(statement.replace(_CONTINUED, " "))
        return
    key, opening, body = literal.groups()
    if opening == "[" and not statement.endswith("]"):
        raise NotArithmeticError
    if opening == "[":
        _take_table(case, arithmetic, key, line, body)
    elif opening == "{":
        rows = re.findall(rf"(?:{_STRING}|[^;\n])+", body)
        cells = [[cell[1:-1].replace("''", "'").strip() for cell in re.findall(_STRING, row)] for row in rows]
        cells = [row for row in cells if row]
        case.texts[key] = cells[0] if len(cells) == 1 else [row[0] for row in cells]


def _take_table(case: Case, arithmetic: Arithmetic, key: str, line: int, body: str) -> None:
    rows: list[list[float]] = []
    case.line_numbers[key] = []
    for text in body.split("\n"):
        for row in text.replace(_CONTINUED, " ").replace(",", " ").split(";"):
            if cells := row.split():
                case.line_numbers[key].append(line)
                rows.append(_row(case, arithmetic, key, len(rows), cells))
        line += 1 + text.count(_CONTINUED)
    widths = [len(row) for row in rows]
    # Cost rows differ in length by nature. Elsewhere a short row has lost a value, and the rest have slipped.
    if len(set(widths)) > 1 and not key.endswith("cost"):
        usual = int(np.bincount(widths).argmax())
        odd = next(index for index, width in enumerate(widths) if width != usual)
        raise case.error(key, odd, f"{widths[odd]} values where other rows have {usual}. Complete or trim the row.")
    width = max(widths, default=0)
    case.tables[key] = np.array([row + [np.nan] * (width - len(row)) for row in rows]).reshape(len(rows), width)


def _row(case: Case, arithmetic: Arithmetic, key: str, index: int, cells: list[str]) -> list[float]:
    values = []
    for cell in cells:
        try:
            values.append(float(cell))
        except ValueError:
            try:
                values.append(arithmetic.number(cell))
            except NotArithmeticError:
                raise case.error(key, index, f'"{cell[:30]}" is not a number. Write one in its place.') from None
    return values
