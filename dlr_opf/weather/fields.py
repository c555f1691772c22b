"""One quantity at many times, as models and reanalyses give it; and which of them a rating needs."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from dlr_opf.inputs.arrays import Integers
from dlr_opf.inputs.errors import InputError, listed
from dlr_opf.weather.units import Unit

NO_ISSUE = np.iinfo(np.int64).min
NO_MEMBER = -1
STANDARD_WIND_HEIGHT_M = 10.0
SUNSHINE = ("global", "direct", "diffuse", "beam")  # `direct` falls on the ground, `beam` on a plane facing the sun


class Kind(NamedTuple):
    """air, speed, direction, east, north, shear, roughness, elevation, or one of SUNSHINE."""

    quantity: str
    height_m: float | None = None  # of a wind, where the file says


@dataclass(frozen=True, kw_only=True)
class Field:
    """The arrays go by layer: one map, at one time. A layer of an instant starts where it ends."""

    kind: Kind
    source: str
    unit: Unit
    starts_ns: Integers
    ends_ns: Integers
    issues_ns: Integers
    members: Integers
    positions: Integers  # where the reader finds each layer
    key: Any = None  # and what else it needs for that
    may_be_running: bool = False  # energy whose file does not say whether it is added up from hour to hour
    follows_grid: bool = False  # a wind along the axes of a turned or projected grid

    def __len__(self) -> int:
        return len(self.ends_ns)

    def for_all_time(self) -> "Field":
        """Its first layer, as one that never changes."""
        one = np.ones(1, dtype=np.int64)
        return replace(
            self[:1],
            starts_ns=one * -(2**63 - 1),
            ends_ns=one * (2**63 - 1),
            issues_ns=one * NO_ISSUE,
            members=one * NO_MEMBER,
        )

    def __getitem__(self, layers: Any) -> "Field":
        names = ("starts_ns", "ends_ns", "issues_ns", "members", "positions")
        return replace(self, **{name: getattr(self, name)[layers] for name in names})


def needed_kinds(
    kinds: Collection[Kind], sources: Iterable[str], cures: tuple[str, str], *, needs_wind: bool
) -> set[Kind]:
    """The wind is that nearest to 10 m. `cures` name what to add for the air and for the wind."""
    speeds = [kind.height_m for kind in kinds if kind.quantity == "speed"]
    pairs = [kind.height_m for kind in kinds if kind.quantity == "east" and Kind("north", kind.height_m) in kinds]
    lacks = [
        *([] if Kind("air") in kinds else [("air temperature", cures[0])]),
        *([] if speeds or pairs or not needs_wind else [("wind speed", cures[1])]),
    ]
    if lacks:
        raise InputError(
            f"{listed(dict.fromkeys(sources), most=3)}: there is no {' and no '.join(what for what, _ in lacks)}. "
            f"Add {', and '.join(cure for _, cure in lacks)}."
        )
    needed = {Kind("air"), Kind("elevation"), Kind("global")}
    if Kind("diffuse") in kinds:
        needed |= {Kind("beam"), Kind("diffuse")} if Kind("beam") in kinds else set()
        needed |= {Kind("direct"), Kind("diffuse")} if Kind("global") not in kinds else set()
    if speeds or pairs:
        height_m = min([*speeds, *pairs], key=_away_from_standard)
        directions = [kind.height_m for kind in kinds if kind.quantity == "direction"]
        if height_m in pairs:
            needed |= {Kind("east", height_m), Kind("north", height_m)}
        if height_m in speeds:
            needed.add(Kind("speed", height_m))
        if directions and height_m not in pairs:
            needed.add(Kind("direction", min(directions, key=_away_from_standard)))
        if height_m and height_m > STANDARD_WIND_HEIGHT_M:
            needed.add(Kind("shear") if Kind("shear") in kinds else Kind("roughness"))
    return needed & set(kinds)


def _away_from_standard(height_m: float | None) -> float:
    # A stated height is better than a guess.
    return 1.0 if height_m is None else abs(np.log(height_m / STANDARD_WIND_HEIGHT_M))
