"""The entry point."""

from dlr_opf.cli import study_commands, conductor_commands, terminal  # noqa: F401, I001 - in the order of --help
from dlr_opf.cli.registry import app

__all__ = ["app", "main"]


def main() -> None:
    terminal.tolerate_any_encoding()
    app(prog_name="dlr-opf")
