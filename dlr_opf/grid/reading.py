"""From a file, or a net in memory, to a Grid."""

import os
from pathlib import Path
from typing import Any

from dlr_opf.grid.elements import Grid
from dlr_opf.grid.matpower import read_matpower
from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.files import decode, read_bytes

_FORMATS = "Give a MATPOWER case (.m) or a net written by pandapower.to_json."


def is_pandapower_net(source: object) -> bool:
    return any(kind.__name__ == "pandapowerNet" for kind in type(source).__mro__)


def read_grid(source: Any) -> Grid:
    """Read a MATPOWER case or a pandapower JSON file, plain or gzipped, or take a pandapower net, left unchanged."""
    if isinstance(source, Grid):
        return source
    if is_pandapower_net(source):
        return _from_pandapower(source, "pandapower net")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A grid cannot be made from a {type(source).__name__}. Give a file or a pandapower net.")
    path = Path(source)
    content = read_bytes(path)
    if path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise InputError(f"{path}: a pickle can run code, so it is never opened. {_FORMATS}")
    if content.startswith((b"MATLAB", b"PK", b"\x80")):
        raise InputError(f"{path}: this format is not read. {_FORMATS}")
    text = decode(content, path)
    if text.lstrip().startswith("{"):
        return _from_pandapower(text, str(path))
    if "baseMVA" not in text and ".m" not in path.suffixes:
        raise InputError(f"{path}: this is not a grid file. {_FORMATS}")
    return read_matpower(text, str(path))


def _from_pandapower(net_or_json: Any, name: str) -> Grid:
    # pandapower takes seconds to import.
    from dlr_opf.grid.pandapower_net.json_file import net_from_json
    from dlr_opf.grid.pandapower_net.reader import read_pandapower

    return read_pandapower(net_from_json(net_or_json, name) if isinstance(net_or_json, str) else net_or_json, name)
