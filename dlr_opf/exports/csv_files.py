"""A CSV file for each table."""

from collections.abc import Iterable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from dlr_opf.exports.drafts import drafted
from dlr_opf.exports.request import Request
from dlr_opf.exports.tables import NOTES, notes_table, pieces, table_names
from dlr_opf.inputs.errors import InputError, named
from dlr_opf.inputs.formulas import guarded
from dlr_opf.inputs.notes import Notes
from dlr_opf.results.schema import SCHEMAS


def write_csv(request: Request, notes: Notes) -> Path:
    """Into a folder; or one table alone, if `out` ends in .csv."""
    out, names = request.target("csv"), table_names(request)
    if out.suffix.lower() == ".csv" and not out.is_dir():
        if len(names) != 1:
            raise InputError(f"{out} can hold one table, not {named('table', names)}. Give --table, or name a folder.")
        targets = {names[0]: out}
        # No file of notes goes with it.
        notes.take(Notes(warnings=request.results.warnings))
    else:
        targets = {name: out / f"{name}.csv" for name in (*names, NOTES)}
        others = (f"{name}.csv" for name in SCHEMAS if name not in targets and (out / f"{name}.csv").exists())
        notes.warn_of("file", others, f"in {out} from before, and not part of this export.")
    with drafted(list(targets.values()), overwrite=request.overwrite) as drafts:
        for name, draft in zip(targets, drafts, strict=True):
            _write([notes_table(request, notes)] if name == NOTES else pieces(request, name), draft, notes)
    return out


def _write(parts: Iterable[pa.Table], path: Path, notes: Notes) -> None:
    with path.open("wb") as file:
        for number, part in enumerate(parts):
            if number == 0:
                file.write(f"{','.join(part.column_names)}\n".encode())
            columns = [_plain(column, notes) for column in part.columns]
            arrow_csv.write_csv(
                pa.table(columns, part.column_names), file, arrow_csv.WriteOptions(include_header=False)
            )


def _plain(column: pa.ChunkedArray, notes: Notes) -> pa.ChunkedArray:
    if not (pa.types.is_timestamp(column.type) or pa.types.is_string(column.type)):
        return column
    distinct = column.unique().drop_null()
    values = distinct.to_pylist()
    if pa.types.is_timestamp(column.type):
        texts = [stamp.isoformat().replace("+00:00", "Z") for stamp in values]
    elif (texts := list(map(guarded, values))) != values:
        notes.assume("Text that a spreadsheet would run as a formula has an apostrophe before it.")
    return pa.array(texts, pa.string()).take(pc.index_in(column, distinct))
