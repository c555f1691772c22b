"""The units that weather files state."""

import re
from typing import NamedTuple

from dlr_opf.inputs.errors import InputError
from dlr_opf.inputs.units import SAME, Conversion, compact, conversion


class Unit(NamedTuple):
    conversion: Conversion = SAME
    is_energy: bool = False  # J/m2 over a period, in place of W/m2


_ENERGY = {
    spelling: Unit(Conversion(joules), is_energy=True)
    for spelling, joules in {"jm2": 1, "wsm2": 1, "kjm2": 1e3, "mjm2": 1e6, "whm2": 3600}.items()
}
_GEOPOTENTIAL = {"gpm": Unit(), "m2s2": Unit(Conversion(1 / 9.80665))}
# The ending of our names, an example, and the spellings that tables do not have.
_BY_QUANTITY: dict[str, tuple[str, str, dict[str, Unit]]] = {
    "air": ("c", "K or degC", {}),
    **dict.fromkeys(("speed", "east", "north"), ("m_s", "m s-1", {})),
    "direction": ("deg", "degree", dict.fromkeys(("", "degtrue", "degt"), Unit())),
    **dict.fromkeys(("global", "direct", "diffuse", "beam"), ("w_m2", "W m-2", _ENERGY)),
    **dict.fromkeys(("roughness", "elevation"), ("m", "m", _GEOPOTENTIAL | {"": Unit()})),
}
_SHORTER = {"met(er|re)s?": "m", "sec(onds?)?": "s", "hours?": "h", "watts?": "w", "\u00e2": ""}  # the last is of UTF-8


def unit_of(quantity: str, text: str, place: str) -> Unit:
    ending, example, own = _BY_QUANTITY[quantity]
    spelling = text.lower()
    for pattern, shorter in _SHORTER.items():
        spelling = re.sub(pattern, shorter, spelling)
    if compact(spelling) in own:
        return own[compact(spelling)]
    if found := conversion(spelling, ending):
        return Unit(found)
    fault = f'has the unit "{text}", which is not known for it' if text.strip() else "has no unit"
    raise InputError(f"{place} {fault}. State one such as {example}.")
