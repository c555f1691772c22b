"""That ratings go into the right grid, and arrive there."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from dlr_opf.exports.request import Request
from dlr_opf.grid.elements import Grid
from dlr_opf.grid.formats import grid_paths
from dlr_opf.grid.reading import is_pandapower_net, read_grid
from dlr_opf.grid.writing.limits import LEAST_A, LEAST_MVA, ByLine
from dlr_opf.inputs.errors import InputError, named
from dlr_opf.inputs.notes import Notes
from dlr_opf.studies.manifest import digest

_NAME_IT = "Name the grid that was rated with --grid."


def grid_source(request: Request, notes: Notes) -> Any:
    """A path or a pandapower net: the one given, or else the run's own file if it is unchanged."""
    manifest, given = request.results.manifest, request.grid
    digests = {each["sha256"] for each in manifest["inputs"] if each["key"] == "grid.file"}
    if given is None:
        recorded = manifest["settings"].get("grid", {}).get("file")
        if recorded is None or recorded.endswith(" in memory>"):
            raise InputError(f"{request.name}: the run had no grid file. {_NAME_IT}")
        if not (source := Path(recorded)).exists():
            raise InputError(f"{source}: the run's grid file is no longer there. {_NAME_IT}")
        if set(map(digest, grid_paths(source))) != digests:
            raise InputError(f"{source} has changed since the run. Run again, or name it with --grid to use it anyway.")
        return source
    if is_pandapower_net(given):
        is_same = {digest(given)} == digests
    elif isinstance(given, str | os.PathLike):
        is_same = set(map(digest, grid_paths(given := Path(given)))) == digests
    else:
        raise InputError(f"Ratings cannot be written into a {type(given).__name__}. Give a file or a pandapower net.")
    if not is_same:
        notes.assume("This grid is not the run's own input. Lines with the same id are taken to be the same lines.")
    return given


def check_lines(request: Request, grid: Grid, limits: ByLine, *, has_positional_ids: bool) -> None:
    """An id that is a row number passes to another line when a row is added, so there the ends must agree too."""
    if lacking := [line for line in limits if line not in grid.branches or not grid.branches[line].is_line]:
        raise InputError(f"{grid.name} lacks {named('line', lacking)} that the results rate. {_NAME_IT}")
    for line, each in limits.items():
        if each.mva_per_a and abs(grid.branches[line].mva_per_a / each.mva_per_a - 1) > 1e-3:
            raise InputError(f'{grid.name}: line "{line}" has another voltage than in the results. {_NAME_IT}')
    layout = request.results.table("branch_layout").rename(columns={"branch": "line"})
    standing = grid.bus_names
    for row in (layout if len(layout) else request.results.lines).itertuples() if has_positional_ids else ():
        if row.line in limits:
            branch = grid.branches[row.line]
            then = {standing.get(bus, bus) for bus in (row.from_bus, row.to_bus) if ":open" not in bus}
            now = {bus for bus in (branch.from_bus, branch.to_bus) if ":open" not in bus}
            if not (then <= now or now <= then):
                raise InputError(
                    f'{grid.name}: line "{row.line}" joins {branch.from_bus} and {branch.to_bus}, but in the results '
                    f"{row.from_bus} and {row.to_bus}. {_NAME_IT}"
                )


def check_written(before: Grid, written: Any, limits: ByLine, notes: Notes) -> None:
    """Read the copy back, since a limit that is lost in silence would leave the old one in force."""
    cure = "Nothing is written. Save the grid again from its own tool, and name that file with --grid."
    try:
        after = read_grid(written).branches
    except InputError as error:
        raise InputError(f"{before.name}: its copy does not read back ({error}) {cure}") from None
    wrong, lower = [], []
    for name, old in before.branches.items():
        new, each = after.get(name), limits.get(name)
        if new is None or each is None:
            wrong += [name] if repr(new) != repr(old) else []
            continue
        wanted_mva = max(each.permanent_a * each.mva_per_a, LEAST_A * each.mva_per_a, LEAST_MVA)
        is_same = repr(replace(new, rating_mva=old.rating_mva, derating=old.derating)) == repr(old)
        if not is_same or math.isnan(new.rating_mva) or new.rating_mva > wanted_mva * (1 + 1e-6):
            wrong.append(name)
        elif new.rating_mva < wanted_mva - 2 * each.mva_per_a - LEAST_MVA:
            lower.append(name)
    if wrong:
        raise InputError(f"{before.name}: {named('branch', wrong)} did not read back as written. {cure}")
    notes.warn_of("line", lower, "another limit in the file, such as one in MW, stays and is lower than the rating.")
