"""The line table: what a line is made of, and the figures that its grid file lacks."""

import math
from dataclasses import dataclass, replace
from typing import Any

from dlr_opf.grid.elements import Branch, Grid, by_id
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import Column, Source, Table, read_table
from dlr_opf.thermal.arguments import CONDUCTOR_LIMIT_RANGE_C
from dlr_opf.thermal.catalogue import Catalogue
from dlr_opf.thermal.conductor import Conductor

LINE = Column("line", "text", "values")
CONDUCTOR = Column("conductor", "text")
COLUMNS = (
    LINE,
    Column("kind", "text"),
    CONDUCTOR,
    Column("bundle", "whole", low=1, high=12),
    Column("max_temperature_c", "number", "nothing", *CONDUCTOR_LIMIT_RANGE_C, cure=lambda _: "Give degC."),
    Column("equipment_limit_a", low=0),
    Column("age_years", low=0, high=150),
    Column("static_a", low=0),
    Column("voltage_kv", low=0.1, high=1500),
)

_USUAL_VOLTAGES_KV = (11, 20, 33, 69, 138, 230, 345, 500, 765)
_USUAL_CURRENT_A = 800


@dataclass(frozen=True)
class LineData:
    conductor: Conductor | None = None
    bundle: int | None = None
    max_temperature_c: float | None = None
    equipment_limit_a: float = math.inf
    age_years: float | None = None


def with_line_table(grid: Grid, source: Source, catalogue: Catalogue, notes: Notes) -> tuple[Grid, dict[str, LineData]]:
    table = read_table(source, "grid.lines", COLUMNS, notes).with_ids("line", grid.branches)
    branches, lines, replaced, not_lines = dict(grid.branches), {}, [], []
    for row, cells in table.rows():
        branch = branches[cells["line"]]
        if not branch.is_line:
            not_lines.append(branch.id)
            continue
        branches[branch.id] = _amended(table, row, cells, branch)
        if math.isfinite(branch.rating_mva) and abs(branches[branch.id].rating_mva - branch.rating_mva) > 0.5:
            replaced.append(branch.id)
        is_overhead = branches[branch.id].kind == "overhead"
        lines[branch.id] = LineData(
            conductor=named_conductor(table, row, cells, catalogue) if is_overhead else None,
            bundle=int(cells["bundle"]) if "bundle" in cells else None,
            max_temperature_c=cells.get("max_temperature_c"),
            equipment_limit_a=cells.get("equipment_limit_a", math.inf),
            age_years=cells.get("age_years"),
        )
    notes.assume_of("line", replaced, f"static_a in {table.name} replaces the grid file's rating.")
    notes.warn_of("branch", not_lines, f"listed in {table.name}, but not a line. It keeps the grid file's rating.")
    return replace(grid, branches=branches), lines


def named_conductor(table: Table, row: int, cells: dict[str, Any], catalogue: Catalogue) -> Conductor | None:
    try:
        return catalogue.find(cells["conductor"]) if "conductor" in cells else None
    except InputError as error:
        raise table.error(row, str(error)) from None


def with_line_voltages(grid: Grid, notes: Notes) -> Grid:
    """Where the voltage is a placeholder, take the usual one that makes the MVA rating an ordinary current."""

    def suited(line: Branch) -> Branch:
        options = [replace(line, voltage_kv=voltage_kv) for voltage_kv in _USUAL_VOLTAGES_KV]
        return min(options, key=lambda option: abs(math.log(line.rating_mva / option.mva_per_a / _USUAL_CURRENT_A)))

    assumed = by_id(
        suited(line)
        for line in grid.branches.values()
        if line.is_line and math.isnan(line.voltage_kv) and 0 < line.rating_mva < math.inf
    )
    notes.assume_of(
        "line",
        (f"{line.id} at {line.voltage_kv} kV" for line in assumed.values()),
        "the grid file has no true voltage, so one that suits the MVA rating is assumed. Set voltage_kv in grid.lines.",
    )
    return replace(grid, branches=dict(grid.branches) | assumed)


def _amended(table: Table, row: int, cells: dict[str, Any], line: Branch) -> Branch:
    kind = cells.get("kind", line.kind).lower()
    if kind not in ("overhead", "cable"):
        raise table.error(row, f'kind is "{cells["kind"]}". Write overhead or cable.')
    voltage_kv = cells.get("voltage_kv", line.voltage_kv)
    if abs(voltage_kv / line.voltage_kv - 1) > 1e-3:
        message = f"voltage_kv is {voltage_kv:g}, but the grid file has {line.voltage_kv:g}. Correct one of them."
        raise table.error(row, message)
    line = replace(line, kind=kind, voltage_kv=voltage_kv)
    if "static_a" not in cells:
        return line
    if math.isnan(voltage_kv):
        raise table.error(row, "static_a needs the line's voltage, which the grid file lacks. Add voltage_kv.")
    return replace(line, rating_mva=cells["static_a"] * line.mva_per_a)
