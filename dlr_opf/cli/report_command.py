"""The command that writes a report, and the drawing that `check` makes."""

from pathlib import Path
from typing import Annotated

import typer

import dlr_opf
from dlr_opf.cli import terminal
from dlr_opf.cli.options import Json, text_option
from dlr_opf.cli.registry import command


@command("report results/demo --out demo.html")
def report(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="The folder that a run wrote.")],
    out: Annotated[Path | None, text_option("--out", "FILE", "The page. Default: report.html in that folder.")] = None,
    json: Json = False,
) -> None:
    """Write results as one HTML page that works offline."""
    with terminal.waiting("Writing the report"):
        path = dlr_opf.report(results, out)
    if json:
        terminal.show_json({"command": "report", "report": str(path.absolute())})
    else:
        terminal.say(f"Report: {path}")


def drawn(study: "dlr_opf.Study", out: Path | None, *, is_quiet: bool) -> str | None:
    """The drawing's path, if one is asked for."""
    if out is None:
        return None
    from dlr_opf.studies.surveying import survey

    with terminal.waiting("Drawing the grid"):
        path = dlr_opf.report(survey(study), out)
    if not is_quiet:
        terminal.say(f"Drawing: {path}")
    return str(path.absolute())
