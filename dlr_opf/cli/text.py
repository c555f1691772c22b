"""Times, numbers and tables as plain text."""

from collections.abc import Sequence


def when(time: str | None) -> str:
    return f"{time[:10]} {time[11:16]} UTC" if time else ""


def number(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, f"z{form}")


def aligned(rows: Sequence[Sequence[str]], gap: str = "   ") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [gap.join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
