"""Routes through lists of towers."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from dlr_opf.grid.routes_drawn import Drawn
from dlr_opf.inputs.arrays import Floats
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import Column, Source, read_table, without_decimals

# No range, so that swapped and projected coordinates get as far as the check for those.
COLUMNS = (
    Column("line", "text", aliases=("line_id", "line_name", "branch", "circuit", "route")),
    Column("tower", "text", aliases=("tower_id", "tower_no", "tower_number", "structure", "support", "pylon", "mast")),
    Column("order", aliases=("sequence", "seq")),
    Column("latitude", aliases=("lat",)),
    Column("longitude", aliases=("lon", "long", "lng")),
    Column("y", aliases=("northing",)),
    Column("x", aliases=("easting",)),
)
_TURNING_BACK = np.cos(np.radians(150))


def read_towers(source: Source, crs: str | None, notes: Notes) -> tuple[list[Drawn], str | None]:
    """The routes, and their coordinate system."""
    table = read_table(source, "grid.routes", COLUMNS, notes)
    frame = table.frame
    axes = ["latitude", "longitude"] if frame["latitude"].notna().any() else ["y", "x"]
    if frame[axes].isna().all().any():
        raise InputError(
            f"{table.name}: no latitude and longitude, or x and y. Give GeoJSON, KML, KMZ or a table of towers."
        )
    for column in (*axes, "line", "order"):
        is_empty = frame[column].isna() | (frame[column] == "")
        if is_empty.any() and not is_empty.all():
            raise table.error(is_empty.idxmax(), f"{column} is empty. Fill it in.")
    towers: dict[str, list[tuple[str, Floats]]] = {}
    has_order = frame["order"].notna().any()
    frame = frame.sort_values("order", kind="stable") if has_order else frame
    for line, tower, point in zip(frame["line"], frame["tower"], frame[axes].to_numpy(), strict=True):
        towers.setdefault(without_decimals(line), []).append(("" if has_order else tower, point))
    is_in_degrees = axes[0] == "latitude" and frame[axes].abs().max().max() <= 360
    return through_towers(towers, table.name, notes), None if is_in_degrees else crs


def through_towers(towers: Mapping[str, Sequence[tuple[str, Floats]]], name: str, notes: Notes) -> list[Drawn]:
    """By line, each tower's name and place. They follow the file or their names, whichever is the shorter way."""
    drawn, zigzags = [], []
    for line, own in towers.items():
        if len(own) < 2:
            continue
        orders = (own, sorted(own, key=lambda tower: _by_number(tower[0])))
        points = min(
            (np.array([point for _, point in order]) for order in orders), key=lambda each: _legs(each)[1].sum()
        )
        drawn.append(Drawn(f'"{line[:60]}"' if line else "no. 1", [points], [line] if line else []))
        legs, lengths = _legs(points)
        if ((legs[1:] * legs[:-1]).sum(axis=1) < _TURNING_BACK * lengths[1:] * lengths[:-1]).any():
            zigzags.append(drawn[-1].label)
    notes.warn_of("route", zigzags, f"in {name}, turns back on itself. If the towers are out of order, number them.")
    notes.warn_of("route", (line for line, own in towers.items() if len(own) < 2), f"one tower in {name}; not used.")
    return drawn


def _legs(points: Floats) -> tuple[Floats, Floats]:
    legs = np.diff(points.clip(-1e9, 1e9), axis=0)
    return legs, np.hypot(*legs.T)


def _by_number(tower: str) -> list[str]:
    """So that T9 comes before T10 and T10a."""
    return [part.zfill(12) if part.isdecimal() else part for part in re.split(r"(\d+)", tower.casefold())]
