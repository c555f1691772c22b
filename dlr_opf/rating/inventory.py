"""What each rated line and span was taken to be, as table columns."""

import math
from typing import Any

from dlr_opf.rating.rater import Rater
from dlr_opf.rating.spans import NO_STATION


def line_columns(rater: Rater) -> dict[str, Any]:
    lines = rater.lines
    return {
        "line": [line.branch.id for line in lines],
        **{key: [getattr(line.branch, key) for line in lines] for key in ("from_bus", "to_bus", "voltage_kv")},
        **{
            key: [getattr(line, key) if math.isfinite(getattr(line, key)) else None for line in lines]
            for key in ("static_a", "design_a", "max_temperature_c", "equipment_limit_a")
        },
    }


def span_columns(rater: Rater) -> dict[str, Any]:
    rated = [each for line in rater.lines for each in line.spans]
    spans = [each.span for each in rated]
    figures = ("latitude", "longitude", "azimuth_deg", "elevation_m", "height_m")
    return {
        "line": [line.branch.id for line in rater.lines for _ in line.spans],
        "span": [span.name for span in spans],
        **{key: [getattr(span, key) for span in spans] for key in figures},
        "conductor": [each.conductor.name for each in rated],
        "conductor_is_assumed": [span.conductor is None for span in spans],
        "conductor_multiple": [each.multiple for each in rated],
        "station": [
            None if span.station == NO_STATION else rater.weather.stations[span.station].name for span in spans
        ],
        "station_distance_km": [span.distance_km for span in spans],
    }
