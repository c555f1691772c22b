"""A limit or a balance that does not hold, and how to say so."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

Kind = Literal["line_limit", "voltage", "angle", "active_balance", "reactive_balance"]

UNITS = {"line_limit": "MVA", "voltage": "pu", "angle": "deg", "active_balance": "MW", "reactive_balance": "Mvar"}

# What to say of a positive amount, and of a negative one.
_SENTENCES = {
    "line_limit": ("Branch {} is {} over its limit.",) * 2,
    "voltage": ("Bus {} is {} over its upper voltage limit.", "Bus {} is {} under its lower voltage limit."),
    "angle": ("Branch {} is {} beyond its angle limit.",) * 2,
    "active_balance": ("Bus {} lacks {}.", "Bus {} has {} too much."),
    "reactive_balance": ("Bus {} lacks {}.", "Bus {} has {} too much."),
}
_MOST_IN_A_MESSAGE = 4


@dataclass(frozen=True)
class Violation:
    kind: Kind
    element: str
    amount: float
    sentence: str


def violation(kind: Kind, element: str, signed_amount: float) -> Violation:
    amount = abs(signed_amount)
    shown = f"{amount:.0f}" if amount >= 100 else f"{amount:.2g}" if amount < 1 else f"{amount:.1f}"
    return Violation(
        kind, element, amount, _SENTENCES[kind][signed_amount < 0].format(element, f"{shown} {UNITS[kind]}")
    )


def told(violations: Sequence[Violation]) -> str:
    sentences = [each.sentence for each in violations[:_MOST_IN_A_MESSAGE]]
    if (more := len(violations) - _MOST_IN_A_MESSAGE) > 0:
        sentences.append(f"The violations table has {more} more.")
    return " ".join(sentences)
