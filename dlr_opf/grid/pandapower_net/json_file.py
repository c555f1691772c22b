"""A pandapower JSON file as a net.

pandapower's own loader imports the modules and builds the objects that a file names. This one takes tables and plain
values only.
"""

import json
from typing import Any

import pandapower
import pandas as pd

from dlr_opf.inputs.errors import InputError

_SAVE_IT = "Write the net with pandapower.to_json."


def net_from_json(text: str, name: str) -> Any:
    try:
        content = json.loads(text)
        if content.get("_class") == "pandapowerNet":
            content = content["_object"]
            content = json.loads(content) if isinstance(content, str) else content
        entries = {key: _entry(value) for key, value in content.items() if not key.startswith(("_", "res_"))}
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: not valid JSON ({error.msg}). {_SAVE_IT}") from None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        entries = {}
    if not isinstance(entries.get("bus"), pd.DataFrame):
        raise InputError(f"{name}: this JSON holds no pandapower net. {_SAVE_IT}")
    net = pandapower.create_empty_network()
    current_format = net.format_version
    net.format_version = entries.get("version", current_format)
    net.update({key: value for key, value in entries.items() if value is not None})
    if net.format_version != current_format:
        _upgrade(net, name)
    return net


def _upgrade(net: Any, name: str) -> None:
    controllers, net.controller = net.controller, net.controller.iloc[:0]
    try:
        pandapower.convert_format(net)
    except Exception as error:  # It raises whatever the old tables happen to cause.
        raise InputError(
            f"{name}: pandapower {pandapower.__version__} cannot convert format {net.format_version} ({error}). "
            "Upgrade pandapower, or save the net again with this version."
        ) from None
    net.controller = controllers


def _entry(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if value.get("_module") == "numpy" and "_object" in value:
        return value["_object"] if isinstance(value["_object"], bool) else pd.to_numeric(value["_object"], "coerce")
    if value.get("_class") not in ("DataFrame", "GeoDataFrame"):
        return None if "_class" in value else value
    if value.get("orient") != "split" or value.get("is_multicolumn"):
        return None
    parts = json.loads(value["_object"])
    frame = pd.DataFrame(parts["data"], index=parts["index"] or pd.Index([], dtype=int), columns=parts["columns"])
    for column, kind in value.get("dtype", {}).items():
        if str(kind).startswith(("float", "int", "uint")) and column in frame:
            frame[column] = pd.to_numeric(frame[column]).astype(float if kind.startswith("float") else kind)
        elif kind == "bool" and column in frame:
            frame[column] = frame[column].astype(bool)
    return frame
