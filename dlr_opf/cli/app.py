"""The commands. Heavy modules are imported inside them, so that --help answers at once."""

import inspect
from collections.abc import Callable
from dataclasses import is_dataclass
from functools import wraps
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import dlr_opf
from dlr_opf.cli import terminal
from dlr_opf.cli.options import Json, OutputFlags, StudyFlags, StudyPath
from dlr_opf.inputs.errors import InputError
from dlr_opf.studies.cases import DEMO, case_folder

if TYPE_CHECKING:
    from dlr_opf.studies.runs import Command

BAD_INPUT, UNSOLVED_STEPS, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    help="From weather to line ratings to an AC optimal power flow. Start with: dlr-opf demo",
    epilog="Exit status: 0 done; 2 bad input; 3 done, but a step is infeasible or failed.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def main() -> None:
    terminal.tolerate_any_encoding()
    app(prog_name="dlr-opf")


def _command(example: str) -> Callable[[Callable[..., None]], None]:
    """Register a command. A dataclass parameter stands for all its flags, and bad input ends in a message."""

    def register(function: Callable[..., None]) -> None:
        parameters = inspect.signature(function).parameters
        groups = {name: each.annotation for name, each in parameters.items() if is_dataclass(each.annotation)}
        members = {name: inspect.signature(group).parameters for name, group in groups.items()}  # type: ignore[arg-type]
        flat = [each for name in parameters for each in members.get(name, {name: parameters[name]}).values()]

        @wraps(function)
        def command(**values: Any) -> None:
            as_json = values["json"]
            for name, group in groups.items():
                values[name] = group(**{flag: values.pop(flag) for flag in members[name]})  # type: ignore[operator]
            try:
                function(**values)
            except InputError as error:
                terminal.show_error(str(error), as_json=as_json)
                raise typer.Exit(BAD_INPUT) from None
            except KeyboardInterrupt:
                terminal.show_error("Stopped.", as_json=as_json)
                raise typer.Exit(INTERRUPTED) from None

        command.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in flat}
        app.command(epilog=f"\b\nExample:\n  dlr-opf {example}")(command)

    return register


def _show_version(asked: bool) -> None:
    if asked:
        print(f"dlr-opf {dlr_opf.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Print the version.")] = False,
) -> None:
    pass


@_command("demo --start 2017-07-05T00:00+01:00")
def demo(flags: StudyFlags, output: OutputFlags) -> None:
    """Run the bundled study: a windy day in a north-German 110 kV grid."""
    _execute("run", case_folder(DEMO), flags, output)


@_command("init my-study --case ieee118")
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    case: Annotated[str, typer.Option("--case", metavar="NAME", help="demo or ieee118.")] = DEMO,
    json: Json = False,
) -> None:
    """Copy a bundled study, to edit."""
    study = dlr_opf.init(folder, case)
    if json:
        terminal.show_json({"command": "init", "case": case, "study": str(study)})
    else:
        terminal.say(f"Wrote {study} and its data. Next: dlr-opf check {terminal.quoted(folder)}")


@_command("check my-study")
def check(study: StudyPath, flags: StudyFlags, json: Json = False) -> None:
    """Read everything, solve nothing, and say what was assumed."""
    from dlr_opf.cli.summary import check_lines

    report = dlr_opf.check(dlr_opf.load_study(study, flags.overrides()))
    terminal.show_notes([], report["warnings"])
    if json:
        terminal.show_json(report)
    else:
        terminal.say(*check_lines(report))


@_command("rate case118.m --weather site.epw --start 2024-07-01T00:00Z --hours 24")
def rate(study: StudyPath, flags: StudyFlags, output: OutputFlags) -> None:
    """Rate the lines in each step's weather."""
    _execute("rate", study, flags, output)


@_command("opf case118.m --objective reactive-losses")
def opf(
    study: StudyPath,
    flags: StudyFlags,
    output: OutputFlags,
    ratings: Annotated[
        Path | None, typer.Option("--ratings", metavar="PATH", help="Saved results, or a CSV of time, line, dynamic_a.")
    ] = None,
) -> None:
    """Solve the OPF alone, on the grid's limits or on given ratings."""
    _execute("opf", study, flags, output, ratings)


@_command("run my-study --hours 48 --out two-days")
def run(study: StudyPath, flags: StudyFlags, output: OutputFlags) -> None:
    """Rate, then solve each step under static and dynamic limits."""
    _execute("run", study, flags, output)


def _execute(
    command: "Command", study: Path, flags: StudyFlags, output: OutputFlags, ratings: Path | None = None
) -> None:
    with terminal.waiting("Reading the inputs"):
        from dlr_opf.cli.summary import summary_lines, unsolved_lines
        from dlr_opf.studies.runs import Job

        job = Job(command, dlr_opf.load_study(study, flags.overrides()), ratings)
    terminal.show_notes(job.prepared.notes.assumptions, job.prepared.notes.warnings)
    out = output.out or _unused_folder(study)
    with terminal.progress("Rating" if command == "rate" else "Solving", len(job.prepared.steps)) as advance:
        results = job.execute(out, overwrite=output.overwrite, on_step=advance)
    summary = results.summary()
    terminal.say(*unsolved_lines(summary), to_error=True)
    if output.json:
        terminal.show_json(summary | {"folder": str(results.folder)})
    else:
        terminal.say(*summary_lines(summary), f"Results: {out}")
    if summary["unsolved"]:
        raise typer.Exit(UNSOLVED_STEPS)


def _unused_folder(study: Path) -> Path:
    study = study.absolute()
    name = (study.parent if study.name == "study.toml" else study).name.partition(".")[0] or "study"
    names = (Path("results", name if number == 1 else f"{name}-{number}") for number in count(1))
    return next(folder for folder in names if not folder.exists())
