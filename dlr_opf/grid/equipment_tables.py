"""The tables that add to a grid file: where buses are, and how far taps and banks can move."""

from dataclasses import replace
from typing import Any

from dlr_opf.grid.elements import Control, Grid, Shunt, even_control
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import LATITUDE, LONGITUDE, Column, Source, Table, read_table, required

_BUS = Column("bus", "text", "values")
BUS_COLUMNS = (_BUS, replace(LATITUDE, need="heading"), replace(LONGITUDE, need="heading"))
TAP_COLUMNS = (
    Column("branch", "text", "values"),
    Column("min_ratio", low=0.5, high=1.5),
    Column("max_ratio", low=0.5, high=1.5),
    Column("positions", "whole", low=1, high=1000),
    Column("min_shift_deg", low=-180, high=180),
    Column("max_shift_deg", low=-180, high=180),
    Column("shift_positions", "whole", low=1, high=1000),
)
SHUNT_COLUMNS = (
    _BUS,
    required(Column("min_mvar")),
    required(Column("max_mvar")),
    Column("steps", "whole", low=1, high=1000),
)


def with_bus_places(grid: Grid, source: Source, notes: Notes) -> Grid:
    names = grid.bus_names
    table = read_table(source, "grid.buses", BUS_COLUMNS, notes).with_ids("bus", names)
    buses = dict(grid.buses)
    for row, cells in table.rows():
        if ("latitude" in cells) != ("longitude" in cells):
            raise table.error(row, "only one of latitude and longitude is given. Give both, or neither.")
        if "latitude" in cells:
            bus = names[cells["bus"]]
            buses[bus] = replace(buses[bus], latitude=cells["latitude"], longitude=cells["longitude"])
    return replace(grid, buses=buses)


def with_tap_ranges(grid: Grid, source: Source, notes: Notes) -> Grid:
    table = read_table(source, "grid.taps", TAP_COLUMNS, notes).with_ids("branch", grid.branches)
    branches = dict(grid.branches)
    for row, cells in table.rows():
        branch = branches[cells["branch"]]
        taps = _control(table, row, cells, "ratio", int(cells.get("positions", 33)))
        shifts = _control(table, row, cells, "shift_deg", int(cells.get("shift_positions", cells.get("positions", 33))))
        if taps is None and shifts is None:
            raise table.error(row, "no range. Give min_ratio and max_ratio, or min_shift_deg and max_shift_deg.")
        if branch.kind != "transformer":
            raise table.error(row, f'branch "{branch.id}" is not a transformer. Check the id, or give it a ratio of 1.')
        # A row that describes a phase shifter alone says that it has no ratio taps to assume.
        kept = None if branch.tap_control and branch.tap_control.is_assumed else branch.tap_control
        branches[branch.id] = replace(branch, tap_control=taps or kept, shift_control=shifts or branch.shift_control)
    return replace(grid, branches=branches)


def with_shunt_banks(grid: Grid, source: Source, notes: Notes) -> Grid:
    names = grid.bus_names
    table = read_table(source, "grid.shunts", SHUNT_COLUMNS, notes).with_ids("bus", names)
    shunts = dict(grid.shunts)
    for row, cells in table.rows():
        bus = names[cells["bus"]]
        bank = _control(table, row, cells, "mvar", int(cells.get("steps", 4)) + 1)
        present = [shunt for shunt in shunts.values() if shunt.bus == bus and shunt.control and shunt.in_service]
        if len(present) > 1:
            raise table.error(row, f'bus "{bus}" has {len(present)} banks. Give their steps in the grid file instead.')
        shunt = present[0] if present else Shunt(id=f"{bus}:bank" if bus in shunts else bus, bus=bus, nominal_mvar=0)
        shunts[shunt.id] = replace(shunt, control=bank)
    return replace(grid, shunts=shunts)


def _control(table: Table, row: int, cells: dict[str, Any], quantity: str, count: int) -> Control | None:
    low, high = cells.get(f"min_{quantity}"), cells.get(f"max_{quantity}")
    if low is None and high is None:
        return None
    if low is None or high is None or low > high:
        raise table.error(row, f"give both min_{quantity} and max_{quantity}, with the first no greater.")
    if count == 1 and low != high:
        raise table.error(row, f"one position cannot span a range. Give more, or make both ends of {quantity} equal.")
    # A reactor's steps count up from off, as a capacitor's do.
    return even_control(high, low, count) if quantity == "mvar" and high <= 0 else even_control(low, high, count)
