"""Critical spans, monitoring and comparing."""

import numpy as np
import pandas as pd
import pytest

import dlr_opf
from tests.support import build
from tests.support.build import START, branch, bus, case, drake_a, drake_study, hours, table, weather

DRAKE = dlr_opf.conductor("Drake")
CALM = dict(air_temperature_c=20, wind_speed_m_s=0.5, attack_angle_deg=90, irradiance_w_m2=0, elevation_m=10)


def bent_lines(**sections):
    """Line 1 is nearly full and line 2 nearly idle. The wind is from the west, but from the north in 6 hours a day."""
    path = case([bus(1, 3), bus(2, p=190), bus(3, p=10)], branches=[branch(1, 2, x=0.02), branch(1, 3)])
    spans = table(
        line=[1, 1, 2],
        span=["north", "east", "only"],
        latitude=45,
        longitude=10,
        azimuth_deg=[0, 90, 0],
        conductor="Drake",
    )
    frame = weather(48, wind_direction_deg=np.where(np.arange(48) % 4 == 0, 0, 270))
    return drake_study(frame, grid={"file": path, "spans": spans} | sections.pop("grid", {}), **sections)


def test_the_presolver_finds_the_loaded_line_its_span_and_the_risk():
    (row,) = dlr_opf.find_critical_spans(bent_lines(), out="spans").critical_spans.itertuples()
    assert (row.line, row.span, row.limiting_percent, row.over_rated_percent) == ("1", "east", 75, 25)
    assert row.greatest_over_rating_percent == pytest.approx(100 * (drake_a() / drake_a(attack_angle_deg=0) - 1))
    with pytest.warns(dlr_opf.StudyWarning, match="too high in 25 % of the steps"):
        results = dlr_opf.run(bent_lines(grid={"critical_spans": "spans"}, horizon={"hours": 1}))
    assert results.ratings[["line", "span"]].to_numpy().tolist() == [["1", "east"]]
    assert list(results.branches.limit_mva[2:]) == pytest.approx([drake_a() * build.MVA_PER_A, 200])


def test_with_enough_spans_nothing_is_over_rated_and_no_threshold_needs_no_solving():
    results = dlr_opf.find_critical_spans(bent_lines(critical={"spans": 2, "loading_percent": 0}))
    assert results.critical_spans[["span", "rank", "over_rated_percent"]].to_numpy().tolist() == [
        ["east", 1, 0],
        ["north", 2, 0],
        ["only", 1, 0],
    ]
    assert results.steps.empty


def test_a_critical_span_that_does_not_exist():
    with pytest.raises(dlr_opf.InputError, match=r'line "1" has no span "est"\. Did you mean "east"'):
        dlr_opf.rate(bent_lines(grid={"critical_spans": table(line=1, span="est")}))


def test_monitor_finds_over_rating_and_room_and_its_ratings_feed_the_opf():
    horizon = {"start": START, "hours": 6}
    dlr_opf.rate(drake_study(weather(6), horizon=horizon), out="published")
    newer = drake_study(weather(4, hours(2)[1], wind_speed_m_s=[0.5, 2.01, 6, None]), horizon=horizon)
    rows = dlr_opf.monitor(newer, "now", against="published").monitoring
    assert list(rows.time) == list(hours(5)[1:])
    assert list(rows.state) == ["over-rated", "as published", "spare", "unknown"]
    assert rows.published_temperature_c[0] == pytest.approx(
        dlr_opf.conductor_temperature(DRAKE, current_a=drake_a(), **CALM)
    )
    assert rows.published_minutes_over[0] == 60
    assert rows.current_a.isna().all()
    limits_mva = dlr_opf.solve_opf(case(), ratings="now").branches.limit_mva
    assert limits_mva[0] == pytest.approx(drake_a(wind_speed_m_s=0.5) * build.MVA_PER_A)


def test_the_time_to_the_limit_is_that_of_the_emergency_rating():
    current_a = dlr_opf.emergency_ampacity(DRAKE, max_temperature_c=80, initial_temperature_c=50, minutes=12, **CALM)
    flows = table(time=hours(3), line=1, current_a=[current_a, 100, 100], conductor_temperature_c=[50, None, None])
    published = dlr_opf.rate(drake_study())
    rows = dlr_opf.monitor(drake_study(weather(wind_speed_m_s=0.5)), against=published, flows=flows).monitoring
    assert list(rows.minutes_to_limit) == [pytest.approx(12, abs=0.01), 0, np.inf]
    after_an_hour_c = dlr_opf.temperature_series(
        DRAKE, current_a=current_a, duration_s=3600, initial_temperature_c=50, **CALM
    )
    assert rows.conductor_temperature_c[0] == pytest.approx(after_an_hour_c[0], abs=0.01)


def test_monitor_takes_the_flows_that_were_solved():
    path = case([bus(1, 3), bus(2, p=500)], branches=[branch(1, 2, r=0.001, x=0.01)])
    published = dlr_opf.run(drake_study(weather(1, wind_speed_m_s=6), grid={"file": path}))
    (row,) = dlr_opf.monitor(
        drake_study(weather(1, wind_speed_m_s=0.5), grid={"file": path}), against=published
    ).monitoring.itertuples()
    solved = published.branches.iloc[-1]
    start = dict(
        max_temperature_c=80, initial_temperature_c=solved.conductor_temperature_c, minutes=row.minutes_to_limit
    )
    assert (
        row.current_a == solved.current_a == pytest.approx(dlr_opf.emergency_ampacity(DRAKE, **start, **CALM), rel=1e-4)
    )


def test_compare_gives_bias_error_and_over_rating_by_line_and_lead_time():
    truth = dlr_opf.rate(drake_study(weather(4, wind_direction_deg=355)), out="measured")
    frame = weather(4, air_temperature_c=[17, 21, 20, 20], wind_speed_m_s=[2, 2, 2, None], wind_direction_deg=5)
    dlr_opf.rate(drake_study(frame, weather={"issued": START - pd.Timedelta(hours=12)}), out="provider")
    with pytest.warns(dlr_opf.StudyWarning, match="1 fallback"):
        rows = dlr_opf.compare("provider", truth).comparisons
    overall = rows[rows.line.isna() & rows.lead_h.isna()].set_index("quantity")
    assert list(overall.loc["air_temperature_c", ["count", "bias", "mae", "rmse"]]) == pytest.approx(
        [3, -2 / 3, 4 / 3, (10 / 3) ** 0.5]
    )
    assert overall.bias["wind_direction_deg"] == pytest.approx(10)
    over_a = drake_a(air_temperature_c=17, attack_angle_deg=5) - drake_a(attack_angle_deg=5)
    (by_line,) = rows.query("quantity == 'dynamic_a' and line == '1'").itertuples()
    assert (by_line.provider, by_line.over_rated_percent, by_line.greatest_over_a) == (
        "provider",
        pytest.approx(100 / 3),
        pytest.approx(over_a),
    )
    by_lead = rows.query("quantity == 'dynamic_a'").dropna(subset="lead_h")
    assert by_lead[["lead_h", "over_rated_percent"]].to_numpy().tolist() == [[12, 100], [13, 0], [14, 0]]


def test_compare_takes_field_measurements_as_a_table():
    forecast = dlr_opf.rate(drake_study())
    field = table(time=hours(3), line=1, dynamic_a=drake_a() - 40)
    assert dlr_opf.compare(forecast, field).comparisons.bias[0] == pytest.approx(40)
    with pytest.raises(dlr_opf.InputError, match="no line at the same time"):
        dlr_opf.compare(forecast, field.assign(line=9))


def test_shorter_steps_on_either_side_hide_no_over_rating():
    quarters = hours(4, step="15min")
    published = table(time=quarters, line="1.0", dynamic_a=[1800, 1800, 1800, 880])
    (row,) = dlr_opf.monitor(drake_study(weather(1)), against=published).monitoring.itertuples()
    assert (row.state, row.published_a) == ("over-rated", 1800)
    overall = dlr_opf.compare(dlr_opf.rate(drake_study(weather(1))), published).comparisons.iloc[0]
    assert (overall.over_rated_percent, overall.bias) == pytest.approx((100, drake_a() - 880))


def test_a_measured_temperature_above_the_limit_is_reported_whatever_the_ratings():
    flows = table(time=hours(3), line=1, current_a=100, conductor_temperature_c=[30, 120, None])
    results = dlr_opf.monitor(drake_study(), against=dlr_opf.rate(drake_study()), flows=flows)
    found = results.summary()["monitoring"]
    assert (found["over_rated"], found["overheating"][0]["conductor_temperature_c"]) == ([], 120)
    with pytest.warns(dlr_opf.StudyWarning, match="no current for any rated line"):
        dlr_opf.monitor(drake_study(), against=results, flows=flows.assign(time=hours(3, "2023-01-01T00:00Z")))


def test_given_ratings_obey_todays_equipment_limit_and_static_rating():
    earlier = dlr_opf.rate(drake_study(weather(2, wind_speed_m_s=[2, None])))
    study = dlr_opf.Study(grid={"file": case(), "lines": table(line=1, static_a=400, equipment_limit_a=700)})
    ratings = dlr_opf.solve_opf(study, ratings=earlier).ratings
    assert list(ratings.dynamic_a) == pytest.approx([700, 400])
    assert list(ratings.limited_by) == ["equipment", "fallback"]
