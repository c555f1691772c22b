"""CIGRE TB 601, Annex E. The figures are the brochure's, as open implementations quote them."""

import pytest

import dlr_opf
from dlr_opf.thermal import balance, cigre601, sun
from dlr_opf.thermal.conductor import wire

EXAMPLES = {
    "A": (
        dict(strand_mm=4.4, surface=0.8, air_c=40, wind=0.61, angle=60, elevation_m=0, inclination=0),
        dict(latitude=30, azimuth=90, day=161, hour=11, albedo=0.1, clearness=1),
        {
            "reynolds": (865, 1),
            "nusselt_90": (15.495, 0.01),
            "nusselt_angle": (14.4, 0.02),
            "grashof": (96950, 150),
            "prandtl": (0.716, 0.001),
            "natural_w_m": (42.0, 0.1),
            "convection_w_m": (77.6, 0.2),
            "radiation_w_m": (39.1, 0.1),
            "irradiance_w_m2": (1210, 3),
            "solar_w_m": (27.2, 0.1),
            "resistance_ohm_m": (9.3905e-5, 1e-9),
            "ampacity_a": (976, 1.5),
        },
    ),
    "B": (
        dict(strand_mm=2.2, surface=0.9, air_c=20, wind=1.66, angle=80, elevation_m=500, inclination=10),
        dict(latitude=50, azimuth=0, day=276, hour=14, albedo=0.15, clearness=0.5),
        {
            "reynolds": (2335, 1),
            "nusselt_90": (24.73, 0.02),
            "nusselt_angle": (24.53, 0.02),
            "grashof": (131000, 300),
            "prandtl": (0.718, 0.001),
            "natural_w_m": (58.9, 0.15),
            "convection_w_m": (172.1, 0.2),
            "radiation_w_m": (54, 0.15),
            "irradiance_w_m2": (540.6, 3),
            "solar_w_m": (13.7, 0.1),
            "resistance_ohm_m": (9.3905e-5, 1e-9),
            "ampacity_a": (1504, 1.5),
        },
    ),
}


def terms(
    strand_mm, surface, air_c, wind, angle, elevation_m, inclination, latitude, azimuth, day, hour, albedo, clearness
):
    drake = dlr_opf.Conductor(
        diameter_mm=28.1,
        strand_diameter_mm=strand_mm,
        resistance_ohm_per_km={25: 0.07283, 75: 0.08688},
        emissivity=surface,
        absorptivity=surface,
    )
    film_c = (100 + air_c) / 2
    viscosity = cigre601.kinematic_viscosity_m2_s(film_c, elevation_m)
    roughness = cigre601.surface_roughness(0.0281, strand_mm / 1000)
    reynolds = cigre601.reynolds_number(wind, 0.0281, viscosity)
    position = sun.sun_position(day, hour, latitude)
    irradiance = sun.conductor_irradiance_w_m2(
        *sun.clear_sky_w_m2(position, elevation_m, clearness), position, azimuth, albedo
    )

    def convection(speed):
        return cigre601.convective_cooling_w_m(
            0.0281, strand_mm / 1000, 100, air_c, speed, angle, elevation_m, inclination
        )

    return {
        "reynolds": reynolds,
        "nusselt_90": cigre601.crosswind_nusselt(reynolds, roughness),
        "nusselt_angle": cigre601.crosswind_nusselt(reynolds, roughness) * cigre601.attack_factor(angle, roughness),
        "grashof": cigre601.grashof_number(0.0281, 100 - air_c, film_c, viscosity),
        "prandtl": cigre601.prandtl_number(film_c),
        "natural_w_m": convection(0),
        "convection_w_m": convection(wind),
        "radiation_w_m": balance.radiative_cooling_w_m(wire(drake), 100, air_c),
        "irradiance_w_m2": irradiance,
        "solar_w_m": balance.solar_heating_w_m(wire(drake), irradiance),
        "resistance_ohm_m": balance.resistance_ohm_m(wire(drake), 100),
        "ampacity_a": dlr_opf.ampacity(
            drake,
            max_temperature_c=100,
            air_temperature_c=air_c,
            wind_speed_m_s=wind,
            attack_angle_deg=angle,
            irradiance_w_m2=irradiance,
            elevation_m=elevation_m,
            inclination_deg=inclination,
        ),
    }


@pytest.mark.parametrize(("example", "term"), [(name, term) for name, each in EXAMPLES.items() for term in each[2]])
def test_each_term_is_the_published_one(example, term):
    conditions, sunshine, published = EXAMPLES[example]
    value, tolerance = published[term]
    assert terms(**conditions, **sunshine)[term] == pytest.approx(value, abs=tolerance)
