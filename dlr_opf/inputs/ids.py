"""Ids, after a spreadsheet or a code page has had its way with them."""

import re
import unicodedata
from collections.abc import Collection
from decimal import Decimal

from dlr_opf.inputs.encodings import other_readings


def without_decimals(word: str) -> str:
    """A spreadsheet may make 7.0 or 7E+00 of the id 7."""
    if re.fullmatch(r"\d([.,]\d{1,20})?[eE]\+\d\d?", word) and (value := Decimal(word.replace(",", "."))) == int(value):
        return str(int(value))
    return re.sub(r"^(\d+)[.,]0+$", r"\1", word)


def find_id(word: str, known: Collection[str]) -> str | None:
    """The known id, also where it has been saved as a number, or its letter case or code page differs."""
    if word in known:
        return word
    ungrouped = re.sub(r"\D", "", word) if re.fullmatch(r"[1-9]\d{0,2}([., ]\d{3})+", word) else word
    numbers = {without_decimals(word), ungrouped}
    matches = [form for form in numbers if form in known]
    for forms in ({word}, numbers, set(other_readings(word))):
        keys = set(map(_loosely, forms))
        matches = matches or [name for name in (known if keys else ()) if _loosely(name) in keys]
    return matches[0] if len(matches) == 1 else None


def _loosely(word: str) -> str:
    word = unicodedata.normalize("NFKC", word)
    return word.lstrip("0") or "0" if word.isdecimal() else " ".join(word.casefold().split())
