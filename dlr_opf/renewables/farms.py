"""The generators that follow the weather, and the table that lists them."""

import math
from dataclasses import dataclass

from dlr_opf.grid.elements import Grid
from dlr_opf.inputs.errors import InputError, listed, suggestion
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.settings import validated
from dlr_opf.inputs.tables import LATITUDE, LONGITUDE, Column, Source, read_table
from dlr_opf.renewables.solar import Panels
from dlr_opf.renewables.wind import Curves, Turbine

_KINDS: dict[str, type[Turbine | Panels]] = {"wind": Turbine, "solar": Panels}
_FIGURES = dict.fromkeys((*Turbine.model_fields, *Panels.model_fields))
COLUMNS = (
    Column("generator", "text", "values"),
    Column("kind", "text", "values"),
    Column("capacity_mw", low=0),
    LATITUDE,
    LONGITUDE,
    *(Column(name, "text" if name == "power_curve" else "number") for name in _FIGURES),
)


@dataclass(frozen=True)
class Farm:
    """Its place is NaN if that is not known."""

    generator: str
    capacity_mw: float
    latitude: float
    longitude: float
    plant: Turbine | Panels


def read_farms(source: Source | None, grid: Grid, curves: Curves, notes: Notes) -> list[Farm]:
    if source is None:
        return []
    table, farms = read_table(source, "profiles.renewables", COLUMNS, notes).with_ids("generator", grid.generators), []
    for row, cells in table.rows():
        unit, kind = grid.generators[cells["generator"]], _KINDS.get(cells["kind"].lower())
        if kind is None:
            raise table.error(row, f'kind is "{cells["kind"]}". Write wind or solar.')
        figures = {key: value for key, value in cells.items() if key in _FIGURES}
        if others := [key for key in figures if key not in kind.model_fields]:
            raise table.error(row, f"a {cells['kind']} farm has no {listed(others)}. Leave that empty.")
        plant = validated(kind, figures, place := f"{table.name}, row {row}")
        refuse_unknown_curve(plant, curves, place)
        capacity_mw = cells.get("capacity_mw", unit.max_p_mw)
        if "capacity_mw" not in cells and not 0 < capacity_mw < math.inf:
            raise table.error(row, f'the grid file shows no capacity for "{unit.id}". Give its capacity_mw.')
        if ("latitude" in cells) != ("longitude" in cells):
            raise table.error(row, "a place needs both latitude and longitude. Give both or neither.")
        bus = grid.buses[unit.bus]
        farms.append(
            Farm(
                unit.id, capacity_mw, cells.get("latitude", bus.latitude), cells.get("longitude", bus.longitude), plant
            )
        )
    given = set(table.frame["generator"][table.frame["capacity_mw"].notna()])
    notes.assume_of(
        "generator",
        (f"{farm.generator} at {farm.capacity_mw:g} MW" for farm in farms if farm.generator not in given),
        "no capacity_mw, so the grid file's maximum. For a unit that is not controllable, that is its set output.",
    )
    return farms


def refuse_unknown_curve(plant: Turbine | Panels, curves: Curves, place: str) -> None:
    if isinstance(plant, Turbine) and plant.power_curve not in (None, *curves):
        raise InputError(
            f'{place}: profiles.power_curves has no curve "{plant.power_curve}". '
            f"{suggestion(str(plant.power_curve), curves)}"
        )
