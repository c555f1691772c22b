"""The apostrophe that keeps a spreadsheet from running a CSV file's text as a formula."""

import re

# A spreadsheet that is set to another separator, or ignores quotes, starts a cell inside the text too.
_CELL_START = r"(^|[,;\t\r\n])"
_FORMULA = r"""(?=[\s"']*[-=+@\uff0d\uff1d\uff0b\uff20])"""


def guarded(text: str) -> str:
    return re.sub(_CELL_START + _FORMULA, r"\1'", text)


def unguarded(text: str) -> str:
    return re.sub(f"{_CELL_START}'{_FORMULA}", r"\1", text)
