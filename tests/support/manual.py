"""Following a page of the docs as a reader would."""

import re
import shlex
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [
    "README.md",
    *sorted(
        page.relative_to(ROOT).as_posix()
        for name in ("docs", "cases", "solvers")
        for page in (ROOT / name).rglob("*.md")
    ),
]


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    """Each fenced block's language, the file that it is to be saved as if any, and its text."""
    return re.findall(r"^```(\w+) ?(.*)\n((?s:.*?))^```", read(page), re.M)


def commands(text):
    """The words after `dlr-opf`, for each such command."""
    parts = (shlex.split(part, comments=True) for line in text.splitlines() for part in line.split(" && "))
    return [words[1:] for words in parts if words[:1] == ["dlr-opf"]]


def follow(page, run):
    """Save the page's files, give its commands to `run` and run its Python, in the working folder."""
    names = {}
    for language, path, text in blocks(page):
        if path:
            Path(path).write_text(text, encoding="utf-8")
        elif language == "sh":
            for words in commands(text):
                run(words)
        elif language == "python":
            exec(text, names)
