"""Which column each heading means, and in what unit. A unit is converted or refused, never passed over."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from dlr_opf.inputs.columns import TIME, TIME_PARTS, Column
from dlr_opf.inputs.errors import InputError, listed, nearest
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.units import SAME, Conversion, compact, conversion, is_unit, show_unit, unit_ending

MOST_TITLE_ROWS = 100
LIKE_A_STAMP = re.compile(r"\s*(\d{4}[-./]\d\d?[-./]\d|\d\d?[-./]\d\d?[-./]\d{4}|\d\d?:\d\d)")

_BRACKETS = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]", re.DOTALL)
_LONGEST_HEADING = 200
_SOLE_UNITS = ("deg", "years")  # a heading that names none is safe to take in these


@dataclass(frozen=True)
class Meaning:
    column: Column
    conversion: Conversion = SAME
    remark: str = ""  # what stood in brackets after a stamp's heading
    assumption: str = ""
    fault: str = ""
    is_exact: bool = False
    ending: str = ""  # the unit, where the column is named after an element


class Headings:
    def __init__(self, columns: Sequence[Column], others: Column | None = None) -> None:
        self._columns, self._others = columns, others
        self.has_others = others is not None
        self._names: dict[str, Column] = {}
        self._stems: dict[str, Column] = {}
        for column in (*(TIME_PARTS if TIME in columns else ()), *columns):
            ending = unit_ending(column.name)
            for name in (column.name, *column.aliases):
                self._names[compact(name)] = column
                if column.is_numeric:
                    self._stems[compact(name.removesuffix(f"_{ending}"))] = column

    def is_known(self, heading: str) -> bool:
        return self.meaning(heading) is not None

    def suffice(self, headings: Iterable[str]) -> bool:
        found = {meaning.column for heading in headings if (meaning := self.meaning(heading))}
        return bool(found) and not self._missing(found)

    def meaning(self, heading: str) -> Meaning | None:
        if len(heading) > _LONGEST_HEADING:
            return None
        key, brackets = compact(heading), _BRACKETS.fullmatch(heading.strip())
        if brackets and (meaning := self._with_unit(compact(brackets[1]), brackets[2].strip())):
            return replace(meaning, is_exact=not meaning.fault and self._names.get(key) is meaning.column)
        if meaning := self._with_unit(key, ""):
            return meaning
        if key.endswith(("utc", "gmt")) and (meaning := self._with_unit(key[:-3], "UTC")):
            return meaning if meaning.column.kind == "stamp" or meaning.column in TIME_PARTS else None
        for stem in (stem for stem in self._stems if key.startswith(stem) and is_unit(key[len(stem) :])):
            return self._with_unit(stem, key[len(stem) :])
        return None

    def match(self, name: str, headings: Sequence[str], notes: Notes) -> dict[int, Meaning]:
        """By position. `name` is the table's."""
        meanings = {at: meaning for at, heading in enumerate(headings) if (meaning := self.meaning(heading))}
        exact = {each.column for each in meanings.values() if each.is_exact}
        meanings = {at: each for at, each in meanings.items() if each.is_exact or each.column not in exact}
        unknown = {at: heading for at, heading in enumerate(headings) if heading and at not in meanings}
        if self._others:
            meanings |= {at: _other(self._others, heading) for at, heading in unknown.items()}
            unknown = {}
        found: set[Column] = set()
        for at, each in meanings.items():
            if each.fault:
                raise InputError(f'{name}, column "{headings[at]}": {each.fault}')
            if each.column in found:
                raise InputError(f'{name}: two columns give "{each.column.name}". Remove or rename one.')
            found.add(each.column)
            if each.assumption:
                notes.assume(f'{name}: "{headings[at]}" {each.assumption}')
            if each.column.alias_doubt and compact(headings[at]).startswith(tuple(map(compact, each.column.aliases))):
                notes.warn(f'{name}: "{headings[at]}" {each.column.alias_doubt}')
        absent = [column.name for column in self._columns if column not in found]
        for heading in unknown.values():
            # A misspelt limit that was merely skipped would leave a default in force.
            if match := nearest(heading_key(heading), absent, cutoff=0.78):
                raise InputError(f'{name}: unknown column "{heading}". Did you mean "{match}"? Check its unit too.')
        if missing := self._missing(found):
            raise InputError(
                f"{name}: no column {listed(missing)}. The headings found are {listed(headings, most=8)}. "
                "Add or rename the column."
            )
        if unknown:
            notes.assume(f"{name}: these columns are not used: {listed(unknown.values())}.")
        return dict(sorted(meanings.items()))

    def _missing(self, found: set[Column]) -> list[str]:
        names = {column.name for column in found}
        if "date" in names or {"year", "month", "day"} <= names:
            names.add(TIME.name)
        return [column.name for column in self._columns if column.need != "nothing" and column.name not in names]

    def _with_unit(self, key: str, unit: str) -> Meaning | None:
        column = self._names.get(key) or self._stems.get(key)
        if column is None:
            return None
        if not column.is_numeric:
            return Meaning(column, remark=unit, is_exact=not unit)
        ending = unit_ending(column.name)
        ours, names_ours = show_unit(ending), key not in self._stems
        if not compact(unit):
            if (
                names_ours
                or key == compact(column.name)
                or (key in self._names and (not ending or column.name in ("latitude", "longitude")))
            ):
                return Meaning(column, is_exact=True)
            if key in self._names or ending in _SOLE_UNITS:
                return Meaning(column, assumption=f"names no unit, and is taken as {column.name}.")
            return Meaning(column, fault=f'no unit. Did you mean "{column.name}"? Or add the unit in brackets.')
        found = conversion(unit, ending)
        if found is None:
            return Meaning(column, fault=f'"{unit}" cannot be converted to {ours}. Give the values as {column.name}.')
        if found != SAME and names_ours:
            return Meaning(column, fault=f"it names both {ours} and {unit}. Keep the unit that the values have.")
        return Meaning(column, found, assumption="" if found == SAME else f"is converted to {ours}.")


def heading_key(heading: object) -> str:
    """A heading without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "_", str(heading).casefold()).strip("_")


def heading_score(row: Sequence[str], is_known: Callable[[str], bool]) -> tuple[int, bool, int]:
    """How much a row looks like the headings. A line such as "Date, 2026-01-27" above them must lose."""
    cells = [cell for cell in row if cell.strip()]
    # Numbers are skipped for speed alone.
    known = sum(is_known(cell) for cell in cells if not cell[0].isdigit())
    return known, not any(map(LIKE_A_STAMP.match, cells)), len(cells)


def _other(like: Column, heading: str) -> Meaning:
    """A column named after an element, whose id may have brackets of its own."""
    ending, brackets = unit_ending(like.name), _BRACKETS.fullmatch(heading[:_LONGEST_HEADING])
    # In "Park (1)" and "Park (W)" they are more likely part of the id.
    if brackets and brackets[1].strip() and (len(brackets[2].strip()) > 1 or brackets[2] == "%"):
        if found := conversion(brackets[2], ending):
            return Meaning(replace(like, name=brackets[1].strip()), found, ending=ending)
        if not ending and is_unit(brackets[2]):
            return Meaning(like, fault=f"{like.name} has no unit. Give factors, or percent.")
    return Meaning(replace(like, name=heading), ending=ending)
