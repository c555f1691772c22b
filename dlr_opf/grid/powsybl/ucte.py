"""A UCTE-DEF file's text, whose fields lie in fixed columns."""

import re

from dlr_opf.grid.formats import Document
from dlr_opf.inputs.notes import Notes


def prepared_ucte(document: Document, notes: Notes) -> str:
    lines = [line.rstrip() for line in document.text.split("\n") if line.strip()]
    blocks = re.split(r"(?m)^##", "\n".join(lines))
    described = [line[:19].strip() for block in blocks if block.startswith("TT") for line in block.splitlines()[1:]]
    notes.warn_of("transformer", dict.fromkeys(described), "its table of taps under ##TT is not applied.")
    # pypowsybl knows the format by this first line, which older files lack.
    return "\n".join([*([] if lines[0].startswith("##C") else ["##C 2007.05.01"]), *lines, ""])
