"""The tables that go into CSV files or a workbook, piece by piece."""

from collections.abc import Iterator
from itertools import chain

import pyarrow as pa

from dlr_opf.exports.request import Request
from dlr_opf.inputs.notes import Notes
from dlr_opf.results.schema import SCHEMAS
from dlr_opf.results.selection import selection
from dlr_opf.results.tables import batches

NOTES = "notes"


def table_names(request: Request) -> list[str]:
    """Those that were asked for, or else all that have rows."""
    if request.tables:
        return [selection(name).table for name in dict.fromkeys(request.tables)]
    return [name for name in SCHEMAS if any(map(len, pieces(request, name)))]


def pieces(request: Request, name: str) -> Iterator[pa.Table]:
    """The first has no rows, so that an empty table has headings too."""
    chosen = selection(name)
    if "time" in SCHEMAS[name].names and (request.start or request.hours):
        period = request.chosen_steps().period
        chosen = selection(name, period.start, period.end)
    return chain([SCHEMAS[name].empty_table()], map(chosen.of, batches(request.results, name)))


def notes_table(request: Request, notes: Notes) -> pa.Table:
    """What a reader who has only the tables must know."""
    results = request.results
    manifest = results.manifest
    rows = [
        *(("warning", text) for text in (*results.warnings, *notes.warnings)),
        *(("assumption", text) for text in results.assumptions),
        ("about", f"Results of dlr-opf {manifest['command']}, made at {manifest['created'][:19]}Z."),
        ("about", f"Times are in UTC and mark the start of a step of {request.steps.minutes} minutes."),
        ("about", "An empty cell means no value or no limit."),
        *(("input", f"{each['key']}: {each['source']} (SHA-256 {each['sha256']})") for each in manifest["inputs"]),
    ]
    # A path may hold bytes that are no Unicode.
    texts = [text.encode(errors="replace").decode() for _, text in rows]
    return pa.table({"kind": [kind for kind, _ in rows], "text": texts})
