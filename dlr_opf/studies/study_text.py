"""The text of a study file to its sections, however Windows or a web page has left it."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from dlr_opf.inputs import limits
from dlr_opf.inputs.conventions import Conventions, following
from dlr_opf.inputs.encodings import known_code_page
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.files import decode, read_bytes
from dlr_opf.studies.study import SOURCE_KEYS

# Comments and each kind of string. One that is never closed runs on, so that no text is searched twice.
_QUOTED = re.compile(
    r"""(#.*|'''[\s\S]*?(?:'{3,5}|\Z)|\"\"\"(?:[^\\]|\\[\s\S]?)*?(?:"{3,5}|\Z)|'[^'\n]*'?|"(?:[^"\\\n]|\\.?)*"?)"""
)
_MEANT_ESCAPE = re.compile(r'\\[\\"]|\\u[0-9a-fA-F]{4}|\\U00[0-9a-fA-F]{6}')
_ANY_ESCAPE = re.compile(rf"{_MEANT_ESCAPE.pattern}|\\[btnfr]")
_DEEP_KEY = re.compile(
    rf"^[^=\n.]*(?:\.[^=\n.,]*){{{limits.MOST_DEPTH}}}|[{{,](?:[^=\n.,{{]*\.){{{limits.MOST_DEPTH}}}", re.M
)


def read_sections(path: Path) -> dict[str, Any]:
    content = read_bytes(path, limits.MOST_STUDY_BYTES + 1)
    limits.check_size(len(content), path, limits.MOST_STUDY_BYTES)
    text = decode(content, path)
    if stated := re.search(r"""^(?:tables\.)?encoding *= *["']([\w-]+)""", text, re.M):
        with suppress(ValueError), following(Conventions(encoding=known_code_page(stated[1]))):
            text = decode(content, path)
    parts = _QUOTED.split(re.sub(r"^```\w*$", "", text, flags=re.M))
    parts[::2] = [each.replace("\xa0", " ") for each in parts[::2]]
    if _DEEP_KEY.search("".join(parts[::2])):
        raise limits.too_deep(path)
    # In a path, the \n of "data\new" is no line break. Elsewhere an escape keeps its meaning.
    sections, with_paths = (_parsed(parts, escapes, path) for escapes in (_ANY_ESCAPE, _MEANT_ESCAPE))
    for name, section in with_paths.items():
        if name in SOURCE_KEYS and isinstance(section, dict):
            sections[name].update({key: section[key] for key in SOURCE_KEYS[name] if key in section})
        elif name in SOURCE_KEYS:
            sections[name] = section
        elif name == "opf" and isinstance(section, dict) and "solver" in section:
            sections[name]["solver"] = section["solver"]
    return sections


def _parsed(parts: list[str], escapes: re.Pattern[str], path: Path) -> dict[str, Any]:
    """In a string with a backslash that is none of these escapes, each backslash stands for itself."""

    def mended(part: str) -> str:
        is_literal = part.startswith('"') and not part.startswith('"""') and "\\" in escapes.sub("", part)
        return part.replace("\\", "\\\\") if is_literal else part

    try:
        sections = tomllib.loads("".join(map(mended, parts)))
    except RecursionError:
        raise limits.too_deep(path) from None
    except ValueError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Put text in straight quotes, and give a time with seconds or in quotes."
        ) from None
    limits.check_depth(sections, path)
    return sections
