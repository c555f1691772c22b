"""Series compensators: the lines whose reactance the OPF may set."""

from dlr_opf.grid.elements import Branch, Grid
from dlr_opf.grid.line_table import LINE
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.tables import Column, Source, read_table

# Near 100 % the line is in resonance. Below 0 the device is a reactor.
RANGE_PERCENT = (-300, 90)
COLUMNS = (
    LINE,
    Column("min_percent", "number", "nothing", *RANGE_PERCENT),
    Column("max_percent", "number", "values", *RANGE_PERCENT),
)


def read_compensators(source: Source | None, grid: Grid, notes: Notes) -> dict[str, tuple[float, float]]:
    """By line, the least and the greatest share of its reactance that can be cancelled."""
    if source is None:
        return {}
    table, ranges = read_table(source, "grid.compensators", COLUMNS, notes).with_ids("line", grid.branches), {}
    for row, cells in table.rows():
        low_percent, high_percent = cells.get("min_percent", 0), cells["max_percent"]
        if fault := compensator_fault(grid.branches[cells["line"]], low_percent, high_percent):
            raise table.error(row, fault)
        ranges[cells["line"]] = low_percent / 100, high_percent / 100
    return ranges


def compensator_fault(line: Branch, min_percent: float, max_percent: float) -> str | None:
    if not line.is_line or line.impedance_pu.imag <= 0:
        return f'"{line.id}" is not a line with a reactance to cancel. Name another.'
    if min_percent > max_percent:
        return f"min_percent is {min_percent:g}, which is above max_percent. Lower it."
    return None
