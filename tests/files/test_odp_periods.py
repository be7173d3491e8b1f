"""Every row is kept by the start of its period, however the table names it."""

import pandas as pd
import pytest

from gridpab import InputError
from testkit.tables import said, utc_times

BERLIN, CHICAGO, LONDON = "Europe/Berlin", "America/Chicago", "Europe/London"


def table_of(header, times):
    return "\n".join([f"{header},W1,W2", *(f"{time},{at},0" for at, time in enumerate(times))])


def assert_evenly_from(table, first, minutes, count):
    """Also that the rows, which `table_of` numbers, keep their order."""
    expected = pd.date_range(first, periods=count, freq=f"{minutes}min", tz="UTC")
    assert table.times == expected.tolist()
    assert table.values_mw[:, 0].tolist() == list(range(count))


@pytest.mark.parametrize(
    ("header", "times", "options"),
    [
        ("Date,Time", "2026-03-02,11:00-12:00;2026-03-02,12:00-13:00", {}),
        ("time", "2026-03-02 11:00-12:00;2026-03-02 12:00-13:00", {}),
        ("Day,Block", "02.03.2026,11:00 - 12:00;02.03.2026,12:00 - 13:00", {"stamps": "end"}),
        ("Date,Hours", "2026-03-02,11 - 12;2026-03-02,12 - 13", {}),
        ("time", "2026-03-02T10:00Z/2026-03-02T11:00Z;2026-03-02T11:00Z/2026-03-02T12:00Z", {}),
        ("time", "2026-03-02 04:00-06:00;2026-03-02 05:00-06:00", {}),
        ("Datum,von,bis", "02.03.2026,11:00,12:00;02.03.2026,12:00,13:00", {}),
        ("Ends,Begins", "2026-03-02 12:00,2026-03-02 11:00;2026-03-02 13:00,2026-03-02 12:00", {}),
        ("Date,Hour Ending", "2026-03-02,12:00;2026-03-02,13:00", {}),
        ("Date,HE", "2026-03-02,1200;2026-03-02,1300", {"stamps": "end"}),
        ("Hour Ending", "2026-03-02 12:00;2026-03-02 13:00", {}),
        ("Date,Hour", "2026-03-02,12;2026-03-02,13", {"stamps": "end"}),
        ("Date,Time", "2026-03-02,12;2026-03-02,13", {"stamps": "end"}),
        ("Market Date,Hour Ending", "46083,12;46083,13", {}),
        (
            "Interval,GMTIntervalEnd",
            "2026-03-02 05:00,2026-03-02 11:00;2026-03-02 06:00,2026-03-02 12:00",
            {"stamps": "end"},
        ),
        ("Date,Time", "20260302,1100;20260302,1200", {}),
        ("time", "2026-03-02 12:00;2026-03-02 13:00", {"stamps": "end"}),
        ("A,B", "2026-03-02,12;2026-03-02,13", {"time_column": "A,B", "period_minutes": 60}),
        ("Time (UTC+10)", "2026-03-02 20:00;2026-03-02 21:00", {}),
        ("time", "2026-03-02 04:30;2026-03-02 05:30", {"timezone": "UTC-5:30"}),
        ("Date,Hour", "2026-03-02 11:00,11;2026-03-02 12:00,12", {}),
    ],
)
def test_ways_to_name_two_hours(read, header, times, options):
    table = read(table_of(header, times.split(";")), **{"timezone": BERLIN} | options)
    assert_evenly_from(table, "2026-03-02 10:00", 60, 2)


@pytest.mark.parametrize(
    ("times", "hours"),
    [
        ("00:00-04:00;04:00-08:00", [0, 4]),
        ("00:00-05:00;01:00-06:00", [5, 7]),
        ("04:00-05:00;04:00-06:00;04:00-07:00", [9, 10, 11]),
    ],
)
def test_a_range_is_told_from_an_offset(read, times, hours):
    table = read(table_of("time", [f"2026-03-02T{each}" for each in times.split(";")]))
    assert [at.hour for at in table.times] == hours


def test_an_hour_with_its_intervals(read):
    day = [f"2026-03-02,{hour},{part}" for hour in range(1, 25) for part in range(1, 13)]
    assert_evenly_from(read(table_of("Date,Hour,Interval", day)), "2026-03-02", 5, 288)
    some = table_of("Date,Hour,Interval", day[204:206])
    assert_evenly_from(read(some, period_minutes=5), "2026-03-02 17:00", 5, 2)
    with pytest.raises(InputError, match=r"'Hour' and 'Interval' .* --period-minutes"):
        read(some)


@pytest.mark.parametrize(
    ("column", "zone", "day", "numbers", "first", "minutes"),
    [
        ("Settlement Period", LONDON, "03-29", range(1, 47), "03-29 00:00", 30),
        ("Settlement Period", LONDON, "10-25", range(1, 51), "10-24 23:00", 30),
        ("Period", BERLIN, "03-29", [*range(1, 9), *range(13, 97)], "03-28 23:00", 15),
        ("Hour Ending", CHICAGO, "03-08", [1, 2, *range(4, 25)], "03-08 06:00", 60),
        ("Hour Ending", CHICAGO, "03-08", [1, *range(3, 25)], "03-08 06:00", 60),
        ("Hour Ending", CHICAGO, "03-08", range(1, 24), "03-08 06:00", 60),
        ("Hour Ending", CHICAGO, "11-01", [1, 2, *range(2, 25)], "11-01 05:00", 60),
        ("Hour Ending", CHICAGO, "11-01", [1, 2, "02X", *range(3, 25)], "11-01 05:00", 60),
        ("Hour", CHICAGO, "11-01", range(1, 26), "11-01 05:00", 60),
        ("Hour", CHICAGO, "11-01", [0, 1, *range(1, 24)], "11-01 05:00", 60),
    ],
)
def test_numbers_on_the_days_when_clocks_change(read, column, zone, day, numbers, first, minutes):
    content = table_of(f"Date,{column}", [f"2026-{day},{number}" for number in numbers])
    assert_evenly_from(read(content, timezone=zone), f"2026-{first}", minutes, len(numbers))


def test_settlement_periods_count_on_in_part_of_such_a_day(read):
    content = table_of("Date,Settlement Period", ["2026-03-29,20", "2026-03-29,21"])
    assert_evenly_from(read(content, timezone=LONDON, period_minutes=30), "2026-03-29 09:30", 30, 2)


@pytest.mark.parametrize("by_old_time", [False, True])
@pytest.mark.parametrize("first", ["2026-03-08 06:00", "2026-11-01 05:00"])
def test_ends_of_periods_as_clocks_change(read, first, by_old_time):
    starts, step = pd.date_range(first, periods=8, freq="30min", tz="UTC"), pd.Timedelta("30min")
    ends = (starts + step).tz_convert(CHICAGO).tz_localize(None)
    if by_old_time:
        ends = starts.tz_convert(CHICAGO).tz_localize(None) + step
    assert_evenly_from(read(table_of("time", ends), timezone=CHICAGO, stamps="end"), first, 30, 8)


@pytest.mark.parametrize(
    ("header", "clocks"),
    [
        ("Interval End", "02 10:30;02 11:00"),
        ("time", "02 23:30;02 24:00"),
        ("time", "02 23:00;02 23:30;02 00:00"),
        ("time", "02 00:30;02 01:00;02 01:30;03 00:00"),
    ],
)
def test_times_that_look_like_ends_draw_a_warning(read, header, clocks):
    content = table_of(header, [f"2026-03-{each}" for each in clocks.split(";")])
    as_starts, as_ends = read(content), read(content, stamps="end")
    assert said(as_starts, "--stamps end")
    assert as_ends.warnings == read(content, stamps="start").warnings == []
    assert [at + pd.Timedelta("30min") for at in as_ends.times] == as_starts.times
    assert as_ends.values_mw[:, 0].tolist() == list(range(len(as_ends.times)))


def test_a_single_end_takes_its_period_from_the_base_point(read):
    content = table_of("time", ["2026-03-02 10:05"])
    assert utc_times(read(content, stamps="end")) == ["03-02 10:00"]
    with pytest.raises(InputError, match="--period-minutes"):
        read(content, None, stamps="end")


def test_an_empty_row_in_the_skipped_hour_is_a_gap_and_a_full_one_is_refused(read):
    content = "time,W1,W2\n2026-03-29 01:00,1,1\n2026-03-29 02:00,{}\n2026-03-29 03:00,2,2"
    table = read(content.format(","), timezone=BERLIN)
    assert (utc_times(table), table.left_out) == (["03-29 00:00", "03-29 01:00"], 1)
    with pytest.raises(InputError, match=r"line 3: .* clocks skip it"):
        read(content.format("5,5"), timezone=BERLIN)
    padded = read(content.format("5,5"), timezone=BERLIN, repeated_hour="first")
    assert padded.times == table.times
    assert said(padded, "clocks skip are left out: 1, the first on line 3")


def test_a_zone_column_tells_the_passes_apart_and_checks_the_flag(read):
    times = ["2026-11-01 01:30,CST", "2026-11-01 01:30,CDT", "2026-11-01 02:30,CST"]
    content = table_of("Time Stamp,Time Zone", times)
    table = read(content, timezone=CHICAGO)
    assert (table.values_mw[:, 0].tolist(), table.warnings) == ([1, 0, 2], [])
    assert said(read(content, timezone="America/Denver"), "says CST, but America/Denver has MDT")
    with pytest.raises(InputError, match="--timezone"):
        read(content)


def test_days_that_follow_each_other_show_the_date_order(read):
    hours = pd.date_range("2026-03-04", periods=48, freq="h")
    for form in ("%m/%d/%Y %H:%M", "%d/%m/%Y %H:%M"):
        table = read(table_of("time", hours.strftime(form)))
        assert_evenly_from(table, "2026-03-04", 60, 48)
        assert said(table, "--date-order")


def test_dates_that_were_only_found_never_cost_a_table_its_values(read):
    table = read(table_of("Study day", ["2026-03-02"] * 3))
    assert (table.times, len(table.values_mw)) == (None, 3)
    assert said(table, "read without times")
    assert said(read("W1,W2\n1,2", timezone=BERLIN), "No column gives dates")


@pytest.fixture
def against(read, tmp_path):
    def against(forecasts, **options):
        (tmp_path / "forecasts.csv").write_text(forecasts)
        actuals = "time,W1,W2\n2026-03-02T10:00Z,80,60\n2026-03-02T11:00Z,160,140"
        return read(actuals, forecasts=tmp_path / "forecasts.csv", **options)

    return against


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("timestamp,valid_time", {}),
        ("Issued at,For", {}),
        ("time,B", {"forecast_time_column": "B"}),
        ("time,B", {"time_column": "B"}),
    ],
)
def test_a_forecast_counts_at_the_time_that_it_is_for(against, header, options):
    rows = "2026-03-02T09:00Z,2026-03-02T10:00Z,80,60\n2026-03-02T10:00Z,2026-03-02T11:00Z,160,140"
    table = against(f"{header},W1,W2\n{rows}", **options)
    assert table.values_mw.tolist() == [[0, 0], [0, 0]]
    assert said(table, "holds times") == (not options)


def test_a_column_that_neither_file_has_is_refused(against):
    with pytest.raises(InputError, match="--time-column: no column 'When'"):
        against("time,W1,W2\n2026-03-02T10:00Z,1,1", time_column="When")


def test_of_several_forecasts_for_a_time_the_lead_chooses(against):
    rows = [
        f"2026-03-02T{issued:02}:00Z,2026-03-02T{valid}:00Z,{issued},0"
        for valid in (10, 11)
        for issued in (10, 7, 9)
    ]
    forecasts = "\n".join(["issue_time,valid_time,W1,W2", *rows])
    with pytest.raises(InputError, match=r"differ in 'issue_time'.*--lead-minutes"):
        against(forecasts)
    assert against(forecasts, lead_minutes=90).forecasts_mw[:, 0].tolist() == [7, 9]
