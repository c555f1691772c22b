"""From rated lines and weather to ratings."""

from collections.abc import Sequence

import numpy as np

from dlr_opf.inputs.arrays import Flags, Floats
from dlr_opf.inputs.errors import counted
from dlr_opf.inputs.notes import Notes
from dlr_opf.inputs.stamps import show_time
from dlr_opf.inputs.steps import Steps
from dlr_opf.rating.kernel import OPEN_TERRAIN_ROUGHNESS_M, least_ampacities, span_arrays
from dlr_opf.rating.lines import RatedLine
from dlr_opf.rating.ratings import Ratings
from dlr_opf.rating.settings import RatingSettings
from dlr_opf.rating.spans import NO_STATION
from dlr_opf.rating.thermometer import LineThermometer
from dlr_opf.weather.on_steps import Weather
from dlr_opf.weather.settings import WeatherSettings

_LIMITED_BY = np.array(["conductor", "equipment", "fallback"], dtype=object)
# A named conductor that the design weather rates this far from the static rating is probably not the real one.
_DOUBTFUL_RATIO = 1.5


class Rater:
    def __init__(
        self, lines: Sequence[RatedLine], weather: Weather, settings: RatingSettings, source: WeatherSettings
    ) -> None:
        self.lines, self.weather, self._settings, self._source = lines, weather, settings, source
        self._spans = span_arrays(lines, settings, source.wind_height_m)

    def rate(self, steps: Steps, notes: Notes) -> Ratings:
        least_a, limiting, felt, complete = least_ampacities(self._spans, self.weather.samples)
        factor = self._settings.safety_factor * np.array([line.branch.derating for line in self.lines])
        equipment_a = np.array([line.equipment_limit_a for line in self.lines])
        conductor_a = least_a * np.maximum(factor, np.finfo(float).tiny)
        fallback_a = np.array([line.design_a if np.isinf(line.static_a) else line.static_a for line in self.lines])
        # The spans that do have weather can only lower a fallback.
        falls_back = ~complete & (fallback_a <= conductor_a)
        limiting[falls_back], felt[falls_back] = -1, np.nan
        names = np.array([rated.span.name for line in self.lines for rated in line.spans] + [None], dtype=object)
        self._note_method(notes)
        self._warn_of_fallbacks(steps, complete, notes)
        self._warn_of_extremes(least_a, notes)
        return Ratings(
            steps=steps,
            lines=[line.branch for line in self.lines],
            dynamic_a=np.minimum(np.where(falls_back, fallback_a, conductor_a), equipment_a),
            limited_by=_LIMITED_BY[np.where(complete, equipment_a < conductor_a, 2)],
            span=names[limiting],
            felt=felt,
        )

    def thermometer(self, step: int) -> LineThermometer:
        return LineThermometer([line.branch.id for line in self.lines], self._spans, self.weather.samples[step])

    def _note_method(self, notes: Notes) -> None:
        farthest_km = max(
            (r.span.distance_km for n in self.lines for r in n.spans if r.span.station != NO_STATION), default=0
        )
        reach = f", up to {farthest_km:.0f} km away" if farthest_km >= 1 else ""
        notes.assume(
            f"Ratings are steady-state (CIGRE TB 601), with a safety factor of {self._settings.safety_factor:g}. Each "
            f"span takes the mean weather of its nearest station{reach}. Shelter, lulls and sag are not allowed for."
        )
        if (self._spans.wind_factor != 1).any():
            notes.assume(
                f"Wind is moved from {self._source.wind_height_m:g} m to the conductor's height by the log law over "
                f"open terrain (roughness {OPEN_TERRAIN_ROUGHNESS_M} m), which can overstate it on calm nights."
            )

    def _warn_of_fallbacks(self, steps: Steps, complete: Flags, notes: Notes) -> None:
        gaps_km = [
            max((r.span.distance_km for r in n.spans if r.span.station == NO_STATION), default=0) for n in self.lines
        ]
        too_far = np.array(gaps_km) > 0
        ids = np.array([line.branch.id for line in self.lines], dtype=object)
        notes.warn_of(
            "line",
            ids[too_far],
            f"up to {max(gaps_km, default=0):.0f} km from the nearest weather station, so the static rating stays, "
            f"marked fallback. Add a station, or raise weather.max_distance_km from {self._source.max_distance_km:g}.",
        )
        gaps = ~complete & ~too_far
        if (gap_steps := np.flatnonzero(gaps.any(axis=1))).size:
            notes.warn_of(
                "line",
                ids[gaps.any(axis=0)],
                f"no weather in {counted(len(gap_steps), 'step')}, first at {show_time(steps.starts[gap_steps[0]])}. "
                "There the static rating stays, marked fallback.",
            )
        unrated = np.isinf([line.static_a for line in self.lines]) & ~complete.all(axis=0)
        notes.warn_of("line", ids[unrated], "no static rating, so the fallback is the rating in the design weather.")

    def _warn_of_extremes(self, least_a: Floats, notes: Notes) -> None:
        notes.warn_of(
            "line",
            (line.branch.id for line, least in zip(self.lines, least_a.min(axis=0), strict=True) if least == 0),
            "rated 0 A in some steps, where air and sun alone bring the conductor to its temperature limit.",
        )
        notes.warn_of(
            "line",
            (n.branch.id for n in self.lines if min(n.design_a, n.equipment_limit_a) > _DOUBTFUL_RATIO * n.static_a),
            f"even in the design weather the conductor carries over {_DOUBTFUL_RATIO:g} times the static rating. If "
            "other equipment sets that rating, give equipment_limit_a; else check the conductor and the bundle.",
        )
