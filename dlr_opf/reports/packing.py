"""Series made small enough for a page. `assets/unpacking.js` undoes this."""

import base64
import zlib
from typing import Any, NamedTuple

import numpy as np

from dlr_opf.reports.series import Quantity, Series, Values, quantity_of

# As a share of the finest resolution. A line that the solver leaves at 100.00001 % is not shown as overloaded.
_TOLERANCE = 1e-3
_LEVELS = range(3)


class Packed(NamedTuple):
    series: Series
    arrays: dict[str, dict[str, Any]]


def packed(series: Series, most_bytes: int) -> Packed:
    """At the finest resolution that fits. If none does, steps share columns."""
    for level in _LEVELS:
        arrays, size = {}, 0
        for key, values in series.values.items():
            arrays[key] = _array(values, quantity_of(key), level)
            size += len(arrays[key]["codes"]) + 6 * len(values)
            if size > most_bytes and series.clock.count > 1:
                break
        else:
            return Packed(series, arrays)
    return packed(series.within(series.clock.count // 2), most_bytes)


def deflated(content: bytes, strategy: int = zlib.Z_DEFAULT_STRATEGY) -> str:
    packer = zlib.compressobj(strategy=strategy)
    return base64.b64encode(packer.compress(content) + packer.flush()).decode()


def _array(values: Values, quantity: Quantity, level: int) -> dict[str, Any]:
    """Whole multiples of the resolution, rounded to the worse side; then the changes along each distinct row."""
    resolution, sign = quantity.resolutions[level], 1 if quantity.is_high_worse else -1
    multiples = sign * np.ceil((sign * values.astype(float) - _TOLERANCE * quantity.resolutions[0]) / resolution)
    is_known = np.isfinite(multiples)
    offset = multiples.min(where=is_known, initial=0) - 1
    codes = np.where(is_known, np.minimum(multiples - offset, 2**30), 0).astype("<i4")  # 0 is no value
    distinct: dict[bytes, int] = {}
    rows = [distinct.setdefault(row.tobytes(), len(distinct)) for row in codes]
    changes = np.diff(np.frombuffer(b"".join(distinct), "<i4"), prepend=np.int32(0))
    # With the sign in the lowest bit and each byte in a plane of its own, all but the first plane are nearly empty.
    folded = ((changes << 1) ^ (changes >> 31)).astype("<u4")
    planes = folded.view(np.uint8).reshape(-1, 4).T[: max(1, (int(folded.max()).bit_length() + 7) // 8)]
    return {
        "resolution": resolution,
        "offset": int(offset),
        "rows": rows,
        "length": len(changes),
        "codes": deflated(planes.tobytes(), zlib.Z_RLE),
    }
