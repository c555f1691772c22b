"""The command that hands results to other tools."""

from pathlib import Path
from typing import Annotated

import typer

from dlr_opf.cli import terminal
from dlr_opf.cli.options import Json, text_option
from dlr_opf.cli.registry import command
from dlr_opf.inputs.notes import Notes

_FORMATS = "csv, xlsx, trolie or grid. For grid, also its format: matpower, pandapower, psse, ucte, cgmes or xiidm."


@command("export results/demo --to grid --start 2017-09-08T12:00Z")
def export(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="A results folder.")],
    to: Annotated[str, text_option("--to", "FORMAT", _FORMATS)],
    out: Annotated[
        Path | None, text_option("--out", "PATH", "The file, or a folder for csv. Default: in the results folder.")
    ] = None,
    start: Annotated[str | None, text_option("--start", "TIME", "Where to begin. Default: the first step.")] = None,
    hours: Annotated[
        float | None, text_option("--hours", "N", "How long. A grid gets the lowest ratings in that time.")
    ] = None,
    table: Annotated[list[str] | None, text_option("--table", "NAME", "Only this table. Repeatable.")] = None,
    grid: Annotated[Path | None, text_option("--grid", "FILE", "The grid file to copy. Default: the run's.")] = None,
    emergency: Annotated[
        list[str] | None,
        text_option("--emergency", "[NAME=]MINUTES", "An emergency limit to write. Repeatable. Default: the run's."),
    ] = None,
    provider: Annotated[str | None, text_option("--provider", "ID", "Your id in a TROLIE proposal.")] = None,
    unit: Annotated[str | None, text_option("--unit", "NAME", "amps (the default) or mva, for TROLIE.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that are there.")] = False,
    json: Json = False,
) -> None:
    """Write tables, a TROLIE proposal, or ratings into a grid file."""
    from dlr_opf.exports.api import export_with

    notes = Notes()
    choices = dict(start=start, hours=hours, tables=table, grid=grid, emergency=emergency, provider=provider)
    with terminal.waiting("Exporting"):
        written = export_with(notes, results, to, out, unit=unit, overwrite=overwrite, **choices)
    terminal.show_notes(notes.assumptions, notes.warnings)
    if json:
        terminal.show_json({"command": "export", "to": to, "path": str(written.absolute()), **vars(notes)})
    else:
        terminal.say(f"Wrote {written}")
