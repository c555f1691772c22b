import linerate
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dlr_opf
from dlr_opf.thermal.catalogue import bundled_catalogue

CALM_NIGHT = dict(air_temperature_c=20, wind_speed_m_s=0, attack_angle_deg=90, irradiance_w_m2=0)
WEATHER = st.fixed_dictionaries(
    {
        "air_temperature_c": st.floats(-50, 55),
        "wind_speed_m_s": st.floats(0, 40),
        "attack_angle_deg": st.floats(-360, 360),
        "irradiance_w_m2": st.floats(0, 1500),
        "elevation_m": st.floats(-100, 4000),
    }
)
CONDUCTORS = st.sampled_from(list(bundled_catalogue().by_name)).map(dlr_opf.conductor)


@pytest.mark.parametrize("seed", range(12))
def test_random_cases_agree_with_linerate(seed):
    random = np.random.default_rng(seed)
    diameter_m, surface = random.uniform(0.012, 0.045), random.uniform(0.3, 0.95, 2)
    strand_m, cool = diameter_m * random.uniform(0.06, 0.2), 0.06 * (0.03 / diameter_m) ** 2
    air_c, speed, direction, limit_c = (random.uniform(*span, 50) for span in ((-30, 45), (0, 4), (0, 360), (60, 150)))
    speed, elevation_m = speed**2, random.uniform(0, 2000)
    span = linerate.Span(
        linerate.Conductor(
            0.005, diameter_m, strand_m, *surface, 25, 75, cool / 1e3, 1.2 * cool / 1e3, np.nan, 1, 0, 1
        ),
        linerate.Tower(latitude=50.0, longitude=10.0, altitude=elevation_m),
        linerate.Tower(latitude=50.003, longitude=10.0, altitude=elevation_m),
        num_conductors=1,
    )
    weather = linerate.Weather(air_c, np.radians(direction), speed, ground_albedo=0.2)
    peer = linerate.Cigre601(span, weather, np.datetime64("2024-06-01T05:00") + np.timedelta64(seed, "h"), 50_000)
    ours = dlr_opf.ampacity(
        dlr_opf.Conductor(
            diameter_mm=diameter_m * 1e3,
            strand_diameter_mm=strand_m * 1e3,
            resistance_ohm_per_km={25: cool, 75: 1.2 * cool},
            emissivity=surface[0],
            absorptivity=surface[1],
        ),
        max_temperature_c=limit_c,
        air_temperature_c=air_c,
        wind_speed_m_s=speed,
        attack_angle_deg=direction,
        irradiance_w_m2=peer.compute_global_radiation_intensity(),
        elevation_m=elevation_m,
    )
    theirs = peer.compute_steady_state_ampacity(limit_c, max_ampacity=10_000, tolerance=1e-4)
    np.testing.assert_allclose(ours, theirs, rtol=1e-3)


@given(CONDUCTORS, WEATHER, st.floats(40, 250))
def test_the_ampacity_brings_the_conductor_to_its_limit(conductor, weather, limit_c):
    current_a = dlr_opf.ampacity(conductor, max_temperature_c=limit_c, **weather)
    reached_c = dlr_opf.conductor_temperature(conductor, current_a=current_a, **weather)
    # The convection fits jump by 0.4 % in one place, so a second root can lie that close.
    assert reached_c == pytest.approx(limit_c, abs=0.5) if current_a > 0 else reached_c >= limit_c - 1e-6


@given(CONDUCTORS, WEATHER)
def test_more_sun_or_warmer_air_never_raises_the_ampacity(conductor, weather):
    def rated(**changes):
        return dlr_opf.ampacity(conductor, max_temperature_c=90, **weather | changes)

    assert rated(irradiance_w_m2=weather["irradiance_w_m2"] + 100) <= rated()
    assert rated(air_temperature_c=weather["air_temperature_c"] + 5) <= rated()


def test_no_current_is_safe_where_air_and_sun_reach_the_limit():
    sunny = CALM_NIGHT | dict(irradiance_w_m2=1100, air_temperature_c=[10, 20, 30, 45, 50])
    currents_a = dlr_opf.ampacity(dlr_opf.conductor("Drake"), max_temperature_c=45, **sunny)
    assert currents_a[0] > currents_a[1] > 0
    assert list(currents_a[2:]) == [0, 0, 0]


def test_temperatures_are_not_held_in_a_narrow_bracket():
    drake = dlr_opf.conductor("Drake")
    assert dlr_opf.conductor_temperature(drake, current_a=0, **CALM_NIGHT | dict(air_temperature_c=-40)) == -40
    hot_a = dlr_opf.ampacity(drake, max_temperature_c=210, **CALM_NIGHT)
    assert dlr_opf.conductor_temperature(drake, current_a=hot_a, **CALM_NIGHT) == pytest.approx(210)
    assert dlr_opf.conductor_temperature(drake, current_a=50_000, **CALM_NIGHT) == np.inf


def test_arrays_broadcast_and_a_gap_stays_a_gap():
    gappy = CALM_NIGHT | dict(wind_speed_m_s=[[1], [np.nan]])
    currents_a = dlr_opf.ampacity(dlr_opf.conductor("Hawk"), max_temperature_c=[60, 80, 100], **gappy)
    assert np.isnan(currents_a).tolist() == [[False] * 3, [True] * 3]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (dict(air_temperature_c=293.15), "air_temperature_c is 293.15"),
        (dict(wind_speed_m_s=-1), "wind_speed_m_s is -1"),
        (dict(wind_speed_m_s="brisk"), "Give a number"),
        (dict(model="cigre610"), 'Did you mean "cigre601"'),
        (dict(wind_speed_m_s=[1, 2], air_temperature_c=[1, 2, 3]), "do not broadcast"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(dlr_opf.InputError, match=message):
        dlr_opf.ampacity(dlr_opf.conductor("Drake"), max_temperature_c=80, **CALM_NIGHT | change)
