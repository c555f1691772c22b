"""The unit that a column's name ends in, and the others that convert to it."""

import math
import re
import unicodedata
from typing import Any, NamedTuple


class Conversion(NamedTuple):
    factor: float = 1.0
    zero: float = 0.0  # the value, in the other unit, that is 0 in ours

    def of(self, values: Any) -> Any:
        return values if self == SAME else (values - self.zero) * self.factor


SAME = Conversion()

_FOOT_M, _INCH_MM, _MILE_KM, _POUND_KG = 0.3048, 25.4, 1.609344, 0.45359237
_POUND_N = _POUND_KG * 9.80665
_METRES = {
    "m metre metres meter meters masl mamsl magl": 1,
    "km": 1000,
    "cm": 0.01,
    "mm": 0.001,
    "ft feet foot": _FOOT_M,
    "in inch inches": _INCH_MM / 1000,
    "mi mile miles": _MILE_KM * 1000,
}
# By the ending of our names: how it is shown, and the spellings of each unit as `compact` leaves them.
_UNITS: dict[str, tuple[str, dict[str, float | Conversion]]] = {
    "mm2_per_a": ("mm2/A", {"mm2a": 1}),
    "ohm_km": (
        "ohm/km",
        {
            "ohmkm ohmskm mohmm": 1,
            "ohmm": 1000,
            "mohmkm": 0.001,
            "ohmmi ohmmile ohmsmile": 1 / _MILE_KM,
            "ohmkft ohm1000ft": 1 / _FOOT_M,
            "ohmft": 1000 / _FOOT_M,
        },
    ),
    "per_k": ("1/K", {"k 1k k1 degc 1degc": 1, "degf 1degf": 1.8}),
    "w_m2": ("W/m2", {"wm2 wsqm": 1, "kwm2": 1000, "wft2": _FOOT_M**-2}),
    "kg_m": ("kg/m", {"kgm": 1, "kgkm": 0.001, "lbft": _POUND_KG / _FOOT_M, "lbkft lb1000ft": _POUND_KG / 304.8}),
    "n_m": ("N/m", {"nm": 1, "danm": 10, "knm": 1000, "lbft lbfft": _POUND_N / _FOOT_M}),
    "m_s": (
        "m/s",
        {
            "ms ms1 mps msec": 1,
            "kmh kmh1 kph kmph kmhr": 1 / 3.6,
            "mph mih": _MILE_KM / 3.6,
            "kn kt kts knot knots": 1.852 / 3.6,
            "fts fps": _FOOT_M,
        },
    ),
    "c": (
        "degC",
        {
            "c degc oc celsius degcelsius": 1,
            "f degf of fahrenheit degfahrenheit": Conversion(5 / 9, 32),
            "k degk kelvin": Conversion(1, 273.15),
        },
    ),
    "deg": (
        "deg",
        {"deg decimaldeg dd degn dege degnorth degeast wgs84 dms": 1, "rad radians": 180 / math.pi, "gon": 0.9},
    ),
    "m": ("m", dict(_METRES)),
    "mm": ("mm", {spellings: 1000 * metres for spellings, metres in _METRES.items()}),
    "mm2": ("mm2", {"mm2 sqmm": 1, "cm2": 100, "m2": 1e6, "in2 sqin": _INCH_MM**2, "kcmil mcm": 0.5067075}),
    "a": ("A", {"a amp amps ampere amperes": 1, "ka": 1000}),
    "kv": ("kV", {"kv": 1, "v": 0.001}),
    "mw": ("MW", {"mw": 1, "kw": 0.001, "w": 1e-6, "gw": 1000}),
    "kw": ("kW", {"kw": 1, "mw": 1000, "w": 0.001}),
    "mvar": ("Mvar", {"mvar": 1, "kvar": 0.001, "var": 1e-6}),
    "mva": ("MVA", {"mva": 1, "kva": 0.001}),
    "kn": ("kN", {"kn": 1, "n": 0.001, "dan": 0.01, "kgf": 0.00980665, "lb lbs lbf": _POUND_N / 1000}),
    "gpa": ("GPa", {"gpa knmm2": 1, "mpa nmm2": 0.001, "danmm2": 0.01, "psi": _POUND_N / _INCH_MM**2 / 1000}),
    "years": ("years", {"years year yr yrs y a": 1}),
    "percent": ("%", {"pct": 1}),
    "": ("no unit", {"pu 1 count number no": 1, "pct": 0.01}),
}
_CONVERSIONS = {
    ending: {
        spelling: each if isinstance(each, Conversion) else Conversion(each)
        for spellings, each in others.items()
        for spelling in spellings.split()
    }
    for ending, (_, others) in _UNITS.items()
}
# Energy and the Beaufort scale are known too, so as to be refused.
_ALL = {"wh", "kwh", "mwh", "whm2", "kwhm2", "jm2", "mjm2", "jcm2", "bft"}.union(*_CONVERSIONS.values())
_WORDS = {"%": " pct ", "°": " deg ", "º": " deg ", "℃": " degc ", "℉": " degf ", "ω": "ohm"}


def compact(text: str) -> str:
    """Letters and digits alone, so that "Wind speed, m/s" and wind_speed_m_s are one."""
    text = unicodedata.normalize("NFKC", text.casefold().translate(str.maketrans(_WORDS))).casefold()
    words = (
        {"degree": "deg", "degrees": "deg", "percent": "pct", "per": ""}.get(w, w) for w in re.split(r"[\W_]+", text)
    )
    return "".join(words)


def unit_ending(name: str) -> str:
    """Empty for a pure number."""
    if name in ("latitude", "longitude"):
        return "deg"
    return next(ending for ending in _UNITS if not ending or name.endswith(f"_{ending}"))


def show_unit(ending: str) -> str:
    return _UNITS[ending][0]


def conversion(unit: str, ending: str) -> Conversion | None:
    key = compact(unit)
    return _CONVERSIONS[ending].get(key) or _CONVERSIONS[ending].get(key.removeprefix("in"))


def is_unit(text: str) -> bool:
    return compact(text) in _ALL or compact(text).removeprefix("in") in _ALL
