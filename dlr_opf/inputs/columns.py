"""What a table's reader asks for."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Column:
    """The name ends in the unit, and a heading in another unit is converted to it."""

    name: str
    kind: Literal["text", "number", "whole", "stamp"] = "number"
    need: Literal["nothing", "heading", "values"] = "nothing"
    low: float = -math.inf
    high: float = math.inf
    aliases: tuple[str, ...] = ()
    cure: Callable[[float], str] = lambda _: "Check the value and its unit."
    alias_doubt: str = ""  # warned of where the heading is one of the aliases

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("number", "whole")


TIME = Column("time", "stamp", "values", aliases=("timestamp", "datetime"))
# In place of TIME, or beside one that has only the time of day.
TIME_PARTS = (
    Column("date", "text"),
    *(Column(name, "text") for name in ("year", "month", "day", "minute")),
    Column("hour", "text", aliases=("time_of_day", "clock")),
)
