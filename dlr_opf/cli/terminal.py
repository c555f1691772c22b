"""Writing to the terminal. Users' names are printed as plain text, never as markup or control codes."""

import io
import json
import os
import re
import shlex
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any


def tolerate_any_encoding() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(*lines: str, to_error: bool = False) -> None:
    stream = sys.stderr if to_error else sys.stdout
    here = re.escape(f"{Path.cwd()}{os.sep}")
    for line in lines:
        plain = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", re.sub(rf"(?<!\S){here}", "", line))
        if stream.isatty():
            width = max(80, shutil.get_terminal_size().columns)
            plain = textwrap.fill(
                plain, width, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
            )
        print(plain, file=stream)


def quoted(path: Path) -> str:
    return shlex.quote(path.as_posix())


def show_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def show_error(message: str, *, as_json: bool) -> None:
    say(f"Error: {message}", to_error=True)
    if as_json:
        show_json({"error": message})


def show_notes(assumptions: Sequence[str], warnings: Sequence[str]) -> None:
    say(*(f"Assumed: {text}" for text in assumptions), *(f"Warning: {text}" for text in warnings), to_error=True)


@contextmanager
def waiting(what: str) -> Iterator[None]:
    from rich.console import Console

    with Console(stderr=True).status(what):
        yield


@contextmanager
def progress(steps: int) -> Iterator[Callable[[int], None]]:
    """The bar appears with the first step that is done, so that an error before it stands alone."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (BarColumn(), MofNCompleteColumn(), "steps", TimeRemainingColumn(elapsed_when_finished=True))
    bar = Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False)
    task = bar.add_task("", total=steps)
    with ExitStack() as shown:
        shown.enter_context(console.status("Starting"))

        def advance(done: int) -> None:
            if done and not bar.live.is_started:
                shown.close()
                shown.enter_context(bar)
            bar.advance(task, done)

        yield advance
