"""The [rating] section."""

from typing import Self

from pydantic import Field, model_validator

from dlr_opf.inputs.settings import Ids, Section
from dlr_opf.thermal.steady import AIR_RANGE_C, CONDUCTOR_LIMIT_RANGE_C, WIND_RANGE_M_S, ThermalModel


class DesignWeather(Section):
    air_temperature_c: float = Field(35, ge=AIR_RANGE_C[0], le=AIR_RANGE_C[1])
    wind_speed_m_s: float = Field(0.6, ge=WIND_RANGE_M_S[0], le=WIND_RANGE_M_S[1])
    attack_angle_deg: float = Field(90, ge=0, le=90)
    irradiance_w_m2: float = Field(900, ge=0, le=2000)


class RatingSettings(Section):
    model: ThermalModel = "cigre601"
    conductor_height_m: float = Field(10, ge=1, le=300)
    max_temperature_c: float = Field(80, ge=CONDUCTOR_LIMIT_RANGE_C[0], le=CONDUCTOR_LIMIT_RANGE_C[1])
    albedo: float = Field(0.2, ge=0, le=1)
    unknown_attack_angle_deg: float = Field(25, ge=0, le=90)
    design_weather: DesignWeather = DesignWeather()
    safety_factor: float = Field(1.0, gt=0, le=1)
    lines: Ids | None = None
    areas: Ids | None = None
    bounds: tuple[float, ...] | None = None

    @model_validator(mode="after")
    def _one_choice_of_lines(self) -> Self:
        if sum(choice is not None for choice in (self.lines, self.areas, self.bounds)) > 1:
            raise ValueError("lines, areas and bounds each choose the rated lines. Keep one of them.")
        if self.bounds is not None and not (len(self.bounds) == 4 and -90 <= self.bounds[1] < self.bounds[3] <= 90):
            raise ValueError("write bounds as [west, south, east, north] in degrees, with south below north.")
        return self
