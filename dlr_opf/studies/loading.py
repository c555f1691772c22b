"""From a study file, and overrides of its keys, to a Study."""

import glob
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dlr_opf.grid.formats import cgmes_paths
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.files import file_and_sheet, missing_file
from dlr_opf.inputs.settings import validated
from dlr_opf.solver.choice import EMBEDDED, refuse_other_programs
from dlr_opf.studies.study import SOURCE_KEYS, Sections, Study
from dlr_opf.studies.study_text import read_sections

STUDY_FILE = "study.toml"


def load_study(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Study:
    """Load a TOML file, a folder with study.toml, or a bare grid file or folder of CGMES files.

    `overrides` maps keys such as "horizon.hours" to values; None unsets a key. A relative path among them is looked
    for in the working folder, and then in the study's.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load_study takes a path, not a {type(path).__name__}. For data in memory, use Study.")
    path = Path(path).absolute()
    if path.is_dir() and ((path / STUDY_FILE).exists() or not cgmes_paths(path)):
        path = path / STUDY_FILE
    if not path.exists():
        raise missing_file(path)
    is_toml = ".toml" in path.name.lower() and not path.is_dir()
    sections = read_sections(path) if is_toml else {"grid": {"file": path}}
    _anchor_file_paths(sections, path)
    for key, value in (overrides or {}).items():
        _override(sections, key, value, path.parent)
    place = f"{path} with its overrides" if overrides else str(path)
    return Study(**dict(validated(Sections, sections, place)))


def matching_files(pattern: Path) -> list[Path]:
    """The file itself, or else those that a wildcard matches, in order."""
    if os.path.exists(pattern) or not re.search(r"[*?\[]", str(pattern)):  # noqa: PTH110 - this one never raises
        return [pattern]
    file, sheet = file_and_sheet(pattern)
    if sheet:
        return [each.with_name(f"{each.name}#{sheet}") for each in matching_files(file)]
    root = next(folder for folder in pattern.absolute().parents if os.path.isdir(folder))  # noqa: PTH112
    names = glob.glob(str(pattern.absolute().relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    if files := sorted(root / name for name in names if (root / name).is_file()):
        return files
    raise InputError(f"{pattern}: no file matches. Check the pattern; those in a study file start at its folder.")


def _anchor_file_paths(sections: dict[str, Any], path: Path) -> None:
    for name, keys in SOURCE_KEYS.items():
        if isinstance(sections.get(name), str | list) and name in ("grid", "weather"):
            sections[name] = {keys[0]: sections[name]}
        if isinstance(section := sections.get(name), dict):
            section.update({key: _anchored(section[key], [path.parent]) for key in keys if key in section})
    opf = sections.get("opf")
    if isinstance(opf, dict) and isinstance(solver := opf.get("solver", EMBEDDED), str):
        refuse_other_programs(solver, str(path))
        if Path(solver).name != solver:
            opf["solver"] = str(_anchored(solver, [path.parent]))


def _anchored(value: Any, folders: list[Path]) -> Any:
    """The path in the first folder that has it; failing that, in the first."""
    if isinstance(value, list | tuple):
        return [_anchored(each, folders) for each in value]
    if not isinstance(value, str | os.PathLike) or not str(value).strip() or "\x00" in str(value):
        return value
    relative = Path(os.path.expanduser(str(value).replace("\\", "/")))  # noqa: PTH111 - this one never raises
    candidates = [folder / relative for folder in folders]
    return next((each for each in candidates if _is_there(each)), candidates[0])


def _is_there(pattern: Path) -> bool:
    try:
        return file_and_sheet(matching_files(pattern)[0])[0].exists()
    except (InputError, OSError):
        return False


def _override(sections: dict[str, Any], key: str, value: Any, folder: Path) -> None:
    if isinstance(value, dict) and key != "grid.file":
        for inner, each in value.items():
            _override(sections, f"{key}.{inner}", each, folder)
        return
    *parents, last = key.split(".")
    table = sections
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f'Cannot set "{key}", because "{parent}" is a value and not a section. Check the key.')
    if value is None:
        table.pop(last, None)
    else:
        is_path = last in SOURCE_KEYS.get(".".join(parents), ())
        table[last] = _anchored(value, [Path.cwd(), folder]) if is_path else value
