"""The bundled conductors, and a user's own."""

import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from dlr_opf.inputs.errors import InputError, suggestion
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import Column, Source, read_table
from dlr_opf.thermal.conductor import Conductor

SKIN_FACTOR = 1.0123  # CIGRE TB 207
ALUMINIUM_RISE_PER_K = 0.00403

COLUMNS = (
    Column("name", "text", "values", aliases=("conductor",)),
    Column("also_called", "text"),
    Column("diameter_mm", need="values"),
    Column("strand_diameter_mm", need="values", aliases=("outer_strand_mm",)),
    Column("r_dc20_ohm_km"),
    Column("r_ac25_ohm_km"),
    Column("r_ac75_ohm_km"),
    Column("emissivity"),
    Column("absorptivity"),
)


@dataclass(frozen=True)
class Catalogue:
    by_name: dict[str, Conductor]

    def find(self, name: str) -> Conductor:
        """Letter case, spaces and hyphens do not matter. A later entry hides an earlier one."""
        for known, found in reversed(self.by_name.items()):
            if _key(known) == _key(name):
                return found
        raise InputError(f'no conductor "{name}". {suggestion(name, self.by_name)} Add your own under grid.conductors.')

    def extended(self, source: Source, notes: Notes) -> "Catalogue":
        own = _read(source, notes)
        hidden = {_key(name) for name in own}
        replaced = [name for name in self.by_name if _key(name) in hidden]
        notes.assume_of("conductor", replaced, "grid.conductors replaces the catalogue's figures.")
        return Catalogue({name: found for name, found in self.by_name.items() if name not in replaced} | own)


@cache
def bundled_catalogue() -> Catalogue:
    return Catalogue(_read(Path(__file__).with_name("catalogue.csv"), Notes()))


def conductor(name: str) -> Conductor:
    """A conductor from the catalogue, such as "Drake", "LA 280" or "264-AL1/34-ST1A"."""
    return bundled_catalogue().find(str(name))


def _key(name: str) -> str:
    return re.sub(r"[\s_-]", "", name.casefold())


def _read(source: Source, notes: Notes) -> dict[str, Conductor]:
    table = read_table(source, "grid.conductors", COLUMNS, notes)
    table.refuse_repeats("name")
    found: dict[str, Conductor] = {}
    for row, cells in table.rows():
        given = {key: cells[key] for key in cells if key in Conductor.__dataclass_fields__}
        try:
            entry = Conductor(resistance_ohm_per_km=_resistances_ohm_per_km(cells), **given)
        except InputError as error:
            raise table.error(row, str(error)) from None
        found |= {cells[key]: entry for key in ("name", "also_called") if key in cells}
    return found


def _resistances_ohm_per_km(cells: dict[str, Any]) -> dict[float, float]:
    """The AC pair if it is complete. DC and AC values come from different tables, so no slope joins the two."""
    if "r_ac25_ohm_km" in cells and "r_ac75_ohm_km" in cells:
        return {25: cells["r_ac25_ohm_km"], 75: cells["r_ac75_ohm_km"]}
    if "r_dc20_ohm_km" not in cells:
        raise InputError("no resistance. Give r_ac25_ohm_km and r_ac75_ohm_km, or r_dc20_ohm_km.")
    at_20c = SKIN_FACTOR * cells["r_dc20_ohm_km"]
    return {20: at_20c, 75: at_20c * (1 + ALUMINIUM_RISE_PER_K * (75 - 20))}
