"""The report's file. It goes with the results that it shows, and never takes the place of a user's own file."""

import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dlr_opf.inputs.errors import InputError

REPORT = "report.html"
REPORT_MARK = "<!DOCTYPE html><!-- dlr-opf report -->"


def write_report(path: Path, make: Callable[[], str]) -> None:
    """All of it or none."""
    draft = path.with_name(f".dlr-opf.{os.getpid()}.html")
    try:
        if path.exists() and not _is_a_report(path):
            raise InputError(f"{path} exists, and is not a report of dlr-opf. Move it, or name another file.")
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.touch()
        draft.write_bytes(make().encode(errors="replace"))
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). Name another file.") from None
    finally:
        with suppress(OSError):
            draft.unlink()


def discard_report(folder: Path) -> None:
    if _is_a_report(folder / REPORT):
        (folder / REPORT).unlink()


def _is_a_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(REPORT_MARK)) == REPORT_MARK.encode()
