"""A step's ratings, written into a copy of the grid."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from dlr_opf.exports.drafts import drafted
from dlr_opf.exports.grid_checks import check_lines, check_written, grid_source
from dlr_opf.exports.lowest import lowest_ratings, warn_of_missing_durations
from dlr_opf.exports.request import Request
from dlr_opf.grid.elements import Grid
from dlr_opf.grid.formats import Document, grid_documents
from dlr_opf.grid.reading import read_grid
from dlr_opf.grid.writing.files import is_written_as_zip, write_copy
from dlr_opf.grid.writing.limits import LEAST_A, LEAST_MVA, ByLine
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.stamps import show_time
from dlr_opf.inputs.steps import Steps

# By the format of the file: its name in an export, and its usual suffix.
_FORMATS = {
    "MATPOWER": ("matpower", ".m"),
    "MAT": ("matpower", ".mat"),
    "pandapower": ("pandapower", ".json"),
    "PSS/E": ("psse", ".raw"),
    "UCTE": ("ucte", ".uct"),
    "CGMES": ("cgmes", ".zip"),
    "XIIDM": ("xiidm", ".xiidm"),
}


def write_grid(request: Request, notes: Notes) -> Any:
    """The path; or a net, if one was given and no file is asked for."""
    source = grid_source(request, notes)
    documents = grid_documents(source) if isinstance(source, Path) else []
    kind, suffix = _FORMATS[str(documents[0].format) if documents else "pandapower"]
    grid = read_grid(source)
    if request.to not in ("grid", kind):
        raise InputError(
            f"{grid.name} is in the format {kind}, and a grid is not converted. "
            f"Give --to {kind}, or name a {request.to} file with the same lines with --grid."
        )
    period = _period(request, notes)
    limits = _limits(request, period, grid, kind, notes)
    if not documents:
        return _into_a_net(request, source, grid, limits, notes)
    out = _target(request, source, documents, suffix, period)
    with drafted([out], overwrite=request.overwrite) as (draft,):
        write_copy(source, documents, draft, limits, notes)
        check_written(grid, draft, limits, notes)
    return out


def _period(request: Request, notes: Notes) -> Steps:
    """As one step, however many it joins."""
    steps = request.chosen_steps()
    if not steps.is_dated:
        return steps
    if request.hours and (request.start or steps.period.start) + pd.Timedelta(hours=request.hours) > steps.period.end:
        raise InputError(f"{request.name}: the ratings end at {show_time(steps.period.end)}. Give fewer hours.")
    chosen = Steps(steps.starts[:1], steps.minutes * (len(steps) if request.hours else 1))
    if len(steps) > 1 and not (request.start or request.hours):
        notes.warn(f"The ratings are those of the first step, {chosen.period}. Choose another with --start.")
    else:
        notes.assume(f"The ratings hold from {chosen.period}, and for no other time.")
    return chosen


def _limits(request: Request, period: Steps, grid: Grid, kind: str, notes: Notes) -> ByLine:
    lowest = lowest_ratings(request, period, notes)
    warn_of_missing_durations(request, lowest, notes)
    limits = {line: lowest.limits(0, index) for index, line in enumerate(lowest.lines)}
    check_lines(request, grid, limits, has_positional_ids=kind in ("matpower", "pandapower"))
    for line, each in limits.items():
        asked = {minutes: each.lasting_a(minutes) for _, minutes in request.emergency}
        mva_per_a = each.mva_per_a if math.isnan(own := grid.branches[line].mva_per_a) else own
        limits[line] = replace(each, temporary_a=asked or each.temporary_a, mva_per_a=mva_per_a)
    least = f"{LEAST_MVA:g} MVA" if kind in ("matpower", "psse") else f"{LEAST_A} A"
    notes.warn_of(
        "line",
        (line for line, each in limits.items() if each.permanent_a < LEAST_A),
        f"rated 0 A, or next to it. A limit of 0 reads as none, so at least {least} is written. No load is safe.",
    )
    if not (lowest.temporary_a or request.emergency) and kind != "ucte":
        notes.assume("The run has no emergency ratings, so the permanent rating stands for the temporary limits too.")
    return limits


def _target(request: Request, source: Path, documents: list[Document], suffix: str, period: Steps) -> Path:
    is_zipped = is_written_as_zip(source, documents)
    # MATLAB calls a case by its file's name.
    stem = re.sub(r"\W", "_", source.absolute().name.partition(".")[0])
    stamp = f"{period.starts[0]:%Y%m%dT%H%MZ}" if period.is_dated else "rated"
    out = request.target(f"{stem}_{stamp}{'.zip' if is_zipped else suffix}")
    if is_zipped and out.suffix.lower() != ".zip":
        raise InputError(f"{out}: this grid is written as a zip archive. Give a name that ends in .zip.")
    return out


def _into_a_net(request: Request, net: Any, grid: Grid, limits: ByLine, notes: Notes) -> Any:
    import pandapower

    from dlr_opf.grid.writing.pandapower_net import net_with_limits

    changed = net_with_limits(net, grid.name, limits, notes)
    check_written(grid, changed, limits, notes)
    if request.out is None:
        return changed
    with drafted([request.out], overwrite=request.overwrite) as (draft,):
        pandapower.to_json(changed, str(draft))
    return request.out
