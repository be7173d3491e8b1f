"""What a table says beside its numbers is heeded: widths, units, qualities, clocks and headings."""

import pytest

from gridpab import InputError
from testkit.tables import BASE_POINT, TIMES, assert_clean, said, text, utc_times

T0, T1, T2 = (at.isoformat() for at in TIMES)


def long(heading, first, second):
    return f"time,plant,{heading}\n{T0},W1,{first}\n{T0},W2,{second}"


@pytest.mark.parametrize(
    ("last", "usual", "odd"),
    [
        ("Bay", "9,1,2,8", "3,4,8"),
        ("Bay", "9,1,2,8,", "3,4,8,"),
        ("Bay", "9,1,2,8", "2,500,3,4,"),
        ("Bay", "9,1,2,8", ",9,3,4,"),
        ("Bay,note", "9,1,2,8,calm", "3,4,8,calm"),
        ("quality", "9,1,2,192", "3,4,192"),
    ],
)
def test_a_row_whose_values_may_have_shifted_is_a_gap(read, last, usual, odd):
    table = read(f"time,Hill,W1,W2,{last}\n{T0},{usual}\n{T1},{odd}\n{T2},{usual}")
    assert (table.values_mw.tolist(), table.left_out) == ([[1, 2], [1, 2]], 1)
    assert table.warnings[0].startswith("Line 3 has")


def test_a_short_row_of_a_long_table_is_a_gap(read):
    rows = [f"{T0},W1,1,1,90", f"{T0},W2,1,2,90", f"{T1},W1,3,90", f"{T1},W2,1,4,90"]
    table = read("\n".join(["time,plant,run,value,size", *rows]))
    assert (table.values_mw.tolist(), table.left_out) == ([[1, 2]], 1)


@pytest.mark.parametrize(
    ("content", "line"),
    [("W1,W2,note\n1,2,calm\n3,4", 3), ("W1,W2\n1,2\n3,4,", 3), ("W1,W2,Bay\n1,2\n3,4", 2)],
)
def test_uneven_rows_that_line_up_are_read_with_a_warning(read, content, line):
    table = read(content)
    assert table.values_mw.tolist() == [[1, 2], [3, 4]]
    assert said(table, f"from line {line}; check that no value shifted")


@pytest.mark.parametrize("content", ["W1,W2\n1,200,\n3,4,", "W1,W2,\n1,200\n3,4"])
def test_a_separator_at_the_end_of_all_rows_or_the_header_is_no_matter(read, content):
    table = read(content)
    assert (table.values_mw.tolist(), table.warnings) == ([[1, 200], [3, 4]], [])


@pytest.mark.parametrize("base_point", [BASE_POINT, None])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Units = GW\n" + text(), "line 1: 'GW' says.*--header"),
        ("North\nUnit,kW\n" + text(), "line 2: 'kW' says"),
        ("Errors as percent of 300 MW\n" + text(), "line 1: 'percent' says"),
        ("# errors [p.u.]\n" + text(), "line 1: 'p.u.' says"),
        ("Energy in MWh\n" + text(), "line 1: 'MWh' says"),
        ("Errors in thousands of MW\n" + text(), "line 1: 'thousands of MW' says"),
        ("Errors ('000 MW)\n" + text(), "line 1: .'000 MW. says"),
        ("Unit: MW x 10\n" + text(), "line 1: 'MW x 10' says"),
        ("In units of 100 MW\n" + text(), "line 1: '100 MW' says"),
        (text() + "All figures are in thousands\n", "line 5: 'thousands' says"),
        (f"time,W1,W2\n,10^3 MW,10^3 MW\n{T0},1,2", r"line 2: '10\^3 MW' says"),
        (text() + "All values are in kilowatts\n", "line 5: 'kilowatts' says"),
        (f"time,W1,W2\n{T0},1,2\n\nLater in kW\ntime,W2,W1\n{T1},1,2", "line 4: 'kW' says"),
        (f"time,W1,W2\n,MVAr,MVAr\n{T0},1,2", "line 2: 'MVAr' says"),
        (long("value,unit", "1,kV", "2,kV"), "line 2: 'kV' says"),
        (long("value,UoM", "1,knots", "2,knots"), "line 2: 'knots' says"),
        (long("value,unit", "1,MW", "2,amps"), "line 3: 'amps' says.*--where 'unit=MW'"),
        (long("value,Unit of measure", "1,%", "2,%"), "line 2: '%' says"),
    ],
)
def test_another_unit_is_refused_wherever_it_stands(read, content, message, base_point):
    with pytest.raises(InputError, match=message):
        read(content, base_point)


def test_a_plant_may_have_its_own_column_of_units(read):
    with pytest.raises(InputError, match="line 2: 'kW' says"):
        read("W1,W1 unit,W2,W2 unit\n1,MW,2,kW")
    assert read("W1,W2,Bay,Bay unit\n1,2,3,kW").warnings == []


def test_rows_in_mw_can_be_chosen(read):
    content = long("value,unit", "1,MW", "2,MW") + f"\n{T0},W1,7,Mvar"
    assert read(content, where={"unit": "MW"}).values_mw.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("title", "options", "warning"),
    [
        ("2.4 GW installed; 97% available; 80 EUR/MWh", {}, None),
        ("Measured in kW and converted to MW", {}, "Line 1 speaks of 'kW'"),
        ("Thousand Springs (100 MW), 2 x 100 MW, bay X10, in MW", {}, None),
        ("Errors: MW (thousands)", {}, "Line 1 speaks of 'MW (thousands)'"),
        ("From the kWh meters", {}, "Line 1 speaks of 'kWh'"),
        ("Unit: kW", {"header": "time,W1,W2"}, "Line 1 speaks of 'kW'"),
        ("Error = forecast - actual", {}, "check their sign"),
    ],
)
def test_a_title_that_need_not_be_about_the_values(read, title, options, warning):
    table = read(f"{title}\n{text()}", **options)
    assert_clean(table)
    assert said(table, warning) if warning else table.warnings == read(text()).warnings


def test_a_title_in_mwh_over_hours_and_a_column_of_machines(read):
    assert said(read("In MWh\ntime,W1,W2\n2026-03-14 10:00,1,2\n2026-03-14 11:00,1,2"), "an hour")
    assert said(read(long("unit,value", "G1,1", "G2,2")), "'G1' in column 'unit'")


@pytest.mark.parametrize(
    ("marks", "kept", "warning"),
    [
        (["Good", "OK", "192", ""], [0, 1, 2, 3], None),
        (["", "Comm Fail", "I/O Timeout", "Uncertain"], [0], "3 of 4"),
        (["192", "0", "24", "192"], [0, 3], "From line 3, column 'W1 quality' says '0'"),
        (["TRUE", "FALSE", "TRUE", "Frozen"], [0, 2], "those values are gaps"),
        (["0", "0", "Final", "Bad"], [0, 1, 2], "are read all the same"),
    ],
)
def test_only_a_good_quality_passes_without_a_word(read, marks, kept, warning):
    table = read("W1,W1 quality,W2\n" + "".join(f"1,{mark},2\n" for mark in marks))
    assert table.rows.tolist() == kept
    assert said(table, warning) if warning else table.warnings == []


@pytest.mark.parametrize(
    ("header", "times", "options"),
    [
        ("Date;Time;AM/PM", "2026-03-14;12:15;AM|2026-03-14;01:30;PM", {}),
        ("Date;Time;", "2026-03-14;12:15;a.m.|2026-03-14;1:30;p.m.", {"time_column": "Date,Time"}),
        ("time;Half", "2026-03-14 12:15;AM|2026-03-14 1:30;PM", {}),
        ("time;Shift", "2026-03-14 00:15;AM|2026-03-14 13:30;PM", {}),
        ("Date;Hour;Minute;M", "2026-03-14;12;15;AM|2026-03-14;1;30;PM", {}),
        ("Datum;Zeit", "14.03.2026;00.15|14.03.2026;13.30", {}),
        ("Tag;von;bis", "14.03.2026;00.15;00.30|14.03.2026;13.30;13.45", {}),
        ("time;tz", "2026-03-14 01:15;+01:00|2026-03-14 15:30;+02:00", {}),
        ("Zeit;Datum", "0.15;14.03.2026|13.30;14.03.2026", {}),
        ("Datum;Zeit", "14.03.2026;00.15.00|14.03.2026;13.30.00", {}),
        ("Datum;Zeit", "14.03.2026;00.15-00.30|14.03.2026;13.30-13.45", {}),
        ("Date;Heure", "2026-03-14;0h15|2026-03-14;13h30", {}),
        ("Date;Hour", "2026-03-14;0.15|2026-03-14;13.30", {}),
        ("Date;Time", "2026-03-14;001500|2026-03-14;133000", {}),
        ("Year;Month;Day;Time", "2026;3;14;00.15|2026;3;14;13.30", {}),
        ("Aika", "14.03.2026 00.15|14.03.2026 13.30", {}),
        ("time (Asia/Tokyo)", "2026-03-14 09:15|2026-03-14 22:30", {"timezone": "Europe/Oslo"}),
        ("Date;Time america/new_york", "2026-03-13;20:15|2026-03-14;09:30", {}),
        ("time [+02:00]", "2026-03-14 02:15|2026-03-14 15:30", {}),
    ],
)
def test_ways_to_write_a_time_of_day(read, header, times, options):
    content = f"{header};W1;W2\n" + "".join(f"{each};1;2\n" for each in times.split("|"))
    assert utc_times(read(content, **options)) == ["03-14 00:15", "03-14 13:30"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Date;Time;W1;W2\n2026-03-14;13.00;1;2\n2026-03-14;13.50;1;2", "line 3: .*decimal hours"),
        ("Date;Time;W1;W2\n2026-03-14;0.552083;1;2", "line 2: .* is not a time of day"),
        ("time (NZDT);W1;W2\n2026-03-14 10:00;1;2", "--timezone"),
        ("time (Europe/Olso);W1;W2\n2026-03-14 10:00;1;2", "--timezone"),
    ],
)
def test_a_time_that_is_unclear_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content, stamps="start")


def test_the_flag_does_not_silently_differ_from_the_files_zone(read):
    content = "time,tz,W1,W2\n2026-03-14 10:00,Asia/Tokyo,1,2\n"
    assert said(read(content, timezone="Europe/Oslo"), "--timezone is not used")
    with pytest.raises(InputError, match="line 3: 'Asia/Dubai' is not the zone"):
        read(content + "2026-03-14 11:00,Asia/Dubai,1,2", timezone="Asia/Tokyo")


@pytest.mark.parametrize(
    ("heading", "first", "second", "options"),
    [
        ("Rated MW,Metered", "200,65", "200,52", {"actuals": True}),
        ("wind_generation_mw", 65, 52, {}),
        ("Actual minus forecast", 5, -8, {}),
        ("Forecast - Actual (MW)", -5, 8, {}),
        ("Miss: forecast less actual", -5, 8, {"value_column": "Miss: forecast less actual"}),
    ],
)
def test_a_heading_says_what_the_values_are(read, heading, first, second, options):
    assert read(long(heading, first, second), **options).values_mw.tolist() == [[5, -8]]


@pytest.mark.parametrize(
    "heading", ["Speed (m/s)", "Wind", "Available MW", "Price", "Abs error", "Actual/forecast"]
)
def test_values_are_not_guessed_under_a_heading_that_may_mean_something_else(read, heading):
    with pytest.raises(InputError, match="give --value-column"):
        read(long(heading, 1, 2))


@pytest.mark.parametrize("base_point", [BASE_POINT, None])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (long("variable,value", "wind speed,1", "wind speed,2"), "line 2: .*after all"),
        (long("Metric,value", "power,1", "WindSpeed,2"), "line 3: .*--where 'Metric=power'"),
        (long("signal_name,error", "Power (kW),1", "Power (kW),2"), "line 2: .*not power in MW"),
        (f"time,parameter,W1,W2\n{T0},Reactive power,1,2", "line 2: .*'Reactive power'"),
    ],
)
def test_rows_of_another_quantity_are_refused(read, content, message, base_point):
    with pytest.raises(InputError, match=message):
        read(content, base_point)


@pytest.mark.parametrize(
    ("heading", "variable", "options", "warning"),
    [
        ("variable", "Active power", {}, None),
        ("variable", "forecast error", {}, None),
        ("fuel", "Wind", {}, None),
        ("variable", "AI_0042", {}, "'AI_0042' in column 'variable', but the values are read as"),
        ("variable", "speed", {"where": {"variable": "speed"}}, "read as power in MW"),
        ("kind", "wind speed", {}, "'wind speed' in column 'kind'"),
        ("variable", "forecast", {}, "read as errors"),
        ("variable", "Metered", {}, "give --actuals"),
    ],
)
def test_a_variable_that_may_not_be_the_error_draws_a_warning(
    read, heading, variable, options, warning
):
    table = read(long(f"{heading},value", f"{variable},1", f"{variable},2"), **options)
    assert table.values_mw.tolist() == [[1, 2]]
    assert said(table, warning) if warning else table.warnings == []


@pytest.mark.parametrize(
    ("headings", "options", "warning"),
    [
        ("MW,Metered", {}, "from column 'MW' and not from 'Metered'"),
        ("value,Net output (MW)", {}, "from column 'value' and not from 'Net output (MW)'"),
        ("MW,Metered", {"value_column": "MW"}, None),
        ("error,Metered", {}, None),
        ("MW,Mvar", {}, None),
        ("MW,Capacity MW", {}, None),
    ],
)
def test_a_second_column_of_power_is_not_passed_over_in_silence(read, headings, options, warning):
    table = read(long(headings, "1,70", "2,60"), **options)
    assert table.values_mw.tolist() == [[1, 2]]
    assert said(table, warning) if warning else table.warnings == []


def test_a_second_header_row_that_turns_the_sign_is_refused(read):
    with pytest.raises(InputError, match="line 2: is a second row of the header"):
        read(f"time,W1,W2\n,Forecast minus actual,Forecast minus actual\n{T0},1,2")


def test_a_column_that_a_flag_names_is_still_doubted(read):
    assert said(read(long("Output", 1, 2), value_column="Output"), "give --actuals")
    for heading in ("Q (Mvar)", "Miss (% of capacity)", "Miss%", "Miss (thousands of MW)"):
        with pytest.raises(InputError, match="not in MW"):
            read(long(heading, 1, 2), value_column=heading)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (long("value,Dim", "1,kW", "2,kW"), "Column 'Dim' says 'kW'"),
        (long("value,State", "1,Good", "2,Scan Off"), "Line 3 says 'Scan Off' in column 'State'"),
        (long("value,Suspect", "1,False", "2,True"), "Line 3 says 'True' in column 'Suspect'"),
        ("W1,W2,Bay,Bay quality\n1,2,3,Bad", None),
        ("Zone: Asia/Tokyo\ntime,W1,W2\n2026-03-14 10:00,1,2", "Line 1 speaks of Asia/Tokyo"),
        ("time,W1,W2\n(EST),MW,MW\n2026-03-14 10:00,1,2", "Line 2 speaks of EST"),
        ("Zone: CET/CEST\ntime,W1,W2\n2026-03-14 10:00,1,2", None),
        ("row,W1,W2\n1,1,2\nStd dev,3,4", "Line 3 is a summary"),
    ],
)
def test_what_may_be_about_the_values_draws_a_warning(read, content, warning):
    table = read(content, timezone="Europe/Oslo" if "time," in content else None)
    assert table.values_mw.tolist() == [[1, 2]]
    assert said(table, warning) if warning else table.warnings == []
