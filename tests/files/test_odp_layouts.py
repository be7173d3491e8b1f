"""Nothing in a table is dropped or guessed without a word."""

import gzip

import pandas as pd
import pytest

from gridpab import InputError, TableOptions, read_odps
from testkit.archives import zipped
from testkit.grids import changed
from testkit.tables import BASE_POINT, ERRORS, TIMES, assert_clean, said, text

T0, T1, T2 = (at.isoformat() for at in TIMES)


def long(header, row):
    cells = [
        (at.isoformat(), *pair)
        for at, mw in zip(TIMES, ERRORS, strict=True)
        for pair in zip(("W1", "W2"), mw, strict=True)
    ]
    return "\n".join([header, *(row.format(*each) for each in cells)])


def named(*ids):
    plants = zip(BASE_POINT.plants, ids, strict=False)
    return changed(BASE_POINT, plants=[changed(plant, id=id) for plant, id in plants])


@pytest.mark.parametrize("base_point", [BASE_POINT, None])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,W1,,W2,\n,Forecast,Actual,Forecast,Actual", "10,11,20,18"),
        (",W1,W1,W2,W2\n,actual,forecast,actual,forecast\nstamp,,,,", "11,10,18,20"),
        (",Actual (MW),,Forecast (MW),\ntime,W1,W2,W1,W2", "11,18,10,20"),
        ("time,W1,,W2,\n,Forecast,Actual,Forecast,Actual\n,MW,MW,MW,MW", "10,11,20,18"),
    ],
)
def test_a_header_in_two_rows(read, header, row, base_point):
    table = read(f"{header}\n{T0},{row}", base_point)
    assert (table.plants, table.values_mw.tolist(), table.times) == (
        ["W1", "W2"],
        [[1, -2]],
        TIMES[:1],
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"time,W1,,W2,\n,Min,Max,Min,Max\n{T0},1,2,3,4", "line 3: column 3 has numbers.*--header"),
        (f",kW,kW\ntime,W1,W2\n{T0},1,2", "not in MW"),
        (f"time,W1,W2\n,Forecast,Forecast\n{T0},1,2", "forecasts, but no actuals"),
        (f"time,W1,W2\n,Onshore,Offshore\n,kW,kW\n{T0},1,2", "line 3: 'kW' says"),
        (f"time,W1,W2\n,Day-ahead forecast,Net\n{T0},1,2", "line 2: is a second row.*--header"),
        ("Time,W1,Time,W2\n18:00,1,18:05,2", "line 2: .* is not the time in column 1"),
        ("W1,W2\n1,2\nHill,Bay\n90,80", "line 3: has names where numbers belong"),
        (f"{T0},1,2\n{T1},3,4", "line 1: is data, not a header.*--header"),
        (f"W1,time,W2,time\n1,{T0},2,{T1}", "line 2: .* is not the time in column 2"),
        (f"time,plant,mw,value\n{T0},W1,1,2", "could each be the value; give --value-column"),
        (f"time,duid,low,high\n{T0},W1,1,2", "give --value-column, one of low, high"),
        (f"time,fuel,Gen (MWh)\n{T0},W1,1\n{T0},W2,1", "not in MW"),
        ("C,x\nI,A,B,1,time,W1,W2\nX,1", "line 3: is not a record"),
    ],
)
def test_what_cannot_be_read_for_sure_is_refused(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("base_point", [BASE_POINT, None])
@pytest.mark.parametrize(
    "second", ["\nHour,Hill,Bay", "Hour,Hill,Bay", "\nBy town\nNo,Hill,Bay", "Hour,7,8"]
)
def test_a_second_table_of_other_names_is_named_and_not_read(read, second, base_point):
    table = read(f"Hour,W1,W2\n1,5,-5\n2,6,-6\n{second}\n1,90,80\n2,95,85", base_point)
    assert (table.values_mw.tolist(), table.left_out) == ([[5, -5], [6, -6]], 0)
    assert said(table, f"Line {4 + second.count(chr(10))} begins another table")


def test_a_second_table_of_our_plants_is_read_by_its_own_header(read):
    assert read("W1,W2\n1,2\nW2,W1\n4,3").values_mw.tolist() == [[1, 2], [3, 4]]
    below = read("Hour,Hill,Bay\n1,90,80\n\nHour,W1,W2\n1,5,-5")
    assert below.values_mw.tolist() == [[5, -5]]
    assert said(below, "above the header are not read, from line 2")


def test_tabs_that_only_line_up_the_columns(read):
    table = read(
        "Hour\t\tLONG NAME\tW1\t\tW2\n1\t\t5\t\t6\t\t70\n2\t\t5\t\t7\t\t75\n3\t\t5\t\t\t\t9"
    )
    assert (table.values_mw.tolist(), table.left_out) == ([[6, 70], [7, 75]], 1)


def test_numbers_beside_the_table_are_mentioned(read):
    table = read("W1,W2,,\n1,2,,\n3,4,,17")
    assert table.values_mw.tolist() == [[1, 2], [3, 4]]
    assert said(table, "line 3, column 4 has numbers but no heading")


@pytest.mark.parametrize("header", ["time,site_id,power_mw", "when,meter,reading"])
def test_a_data_row_that_names_a_plant_is_not_the_header(read, header):
    content = f"{header}\n{T0},101,7\n{T0},102,-9\n{T1},101,-3\n{T1},102,4"
    assert read(content, named("101")).values_mw.tolist() == [[7], [-3]]


@pytest.mark.parametrize("header", ["Time,W1,Time,W2", "W1 time,W1,W2 time,W2"])
def test_each_series_may_have_its_own_times(read, header):
    content = f"{header}\n{T0},10,{T0},-10\n{T1},20,{T2},-40\n{T2},40,,"
    table = read(content)
    assert (table.values_mw.tolist(), table.times) == ([[10, -10], [40, -40]], [TIMES[0], TIMES[2]])
    assert read(content, named("W2")).times == [TIMES[0], TIMES[2]]


@pytest.mark.parametrize("base_point", [BASE_POINT, None])
@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("When,Station,Reading", "{},{},{}", {}),
        ("When,Owner,Station,Share,Net MW", "{},Acme,{},0.5,{}", {}),
        ("When,Station,A,B", "{},{},{},7", {"plant_column": "station", "value_column": "A"}),
        ("When,Station,A,B", "{},{},{},0", {"value_column": "A", "forecast_column": "B"}),
        ("time,tag,value", "{0},{1} actual,{2}\n{0},{1}_forecast,0", {}),
        (
            "time,tag,kind,value",
            "{0},{1},actual,{2}\n{0},{1},forecast,0",
            {"plant_column": "tag,kind"},
        ),
        ("time,tag,run,value", "{0},{1},0,{2}\n{0},{1},1,99", {"where": {"run": "0"}}),
        ("time,tag,value", "{},PI.{}.MW,{}", {"names": {"PI.W1.MW": "W1", "pi.w2.mw": "W2"}}),
        ("", "{},x,{},{}", {"header": "time,,plant,value"}),
    ],
)
def test_long_tables_with_any_headings(read, header, row, options, base_point):
    table = read(long(header, row), base_point, **options)
    assert_clean(table)
    assert table.plants == ["W1", "W2"]


def test_rows_that_repeat_name_the_column_that_tells_them_apart(read):
    with pytest.raises(InputError, match="--where 'run=A'"):
        read(long("time,tag,run,value", "{0},{1},A,{2}\n{0},{1},B,99"))
    with pytest.raises(InputError, match="no row has 'C' in column 'run', only A"):
        read(long("time,tag,run,value", "{},{},A,{}"), where={"run": "C"})
    with pytest.raises(InputError, match="--where 'Area=North'"):
        read(f"When,Area,W1,W2\n{T0},North,1,2\n{T0},South,3,4\n{T1},North,1,2\n{T1},South,3,4")


def test_rows_without_a_plant_are_mentioned(read):
    assert said(read(f"time,plant,value\n{T0},W1,1\n{T1},,2\n{T0},W2,3"), "name no plant")


def test_names_from_a_file_or_the_flag(read, tmp_path):
    (tmp_path / "names.csv").write_text('name,plant\n"Nord, alt",W1\nSüd,W2\n')
    content = text("time,Nord!alt,Süd (MW)", separator=";").replace("!", ", ")
    for names in (tmp_path / "names.csv", "Nord, alt=W1,Süd=W2"):
        assert_clean(read(content, names=names))
    with pytest.raises(InputError, match="both for plant 'W1'"):
        read(content, None, names="Nord, alt=W1,Süd=W1")


def test_a_header_for_a_file_without_one(read):
    assert_clean(read(text("Exported on Monday"), header="time,W1,W2"))
    assert read("1,9,2\n3,9,4", header="W1,,W2").values_mw.tolist() == [[1, 2], [3, 4]]


def test_mwh_are_mw_only_in_hourly_rows(read):
    content = "time,W1 Gen (MWh),W2 Gen (MWh)\n2026-03-02 10:00,1,2\n2026-03-02 {},3,4"
    table = read(content.format("11:00"), value_column="* Gen (MWh)")
    assert table.values_mw.tolist() == [[1, 2], [3, 4]]
    assert said(table, "is read as MW")
    with pytest.raises(InputError, match="not in MW"):
        read(content.format("10:15"), value_column="* Gen (MWh)")


def test_codes_for_no_value_are_gaps(read):
    codes = ["[-11059] No Good Data For Calculation", "Err:502", "Bad (0x80000000)", "-9999.0"]
    table = read("W1,W2\n1,2\n" + "".join(f"{code},3\n" for code in codes), missing=[-9999])
    assert (table.values_mw.tolist(), table.left_out) == ([[1, 2]], 4)


def test_packed_files(read):
    header, *rows = text().splitlines()
    assert_clean(read(gzip.compress(text().encode())))
    days = {f"{at}.csv": f"{header}\n{row}" for at, row in enumerate(rows)}
    table = read(zipped(days | {"about.txt": "Errors by day"}))
    assert_clean(table)
    assert said(table, "about.txt is not read")
    with pytest.raises(InputError, match=r"1\.csv: line 2: '4 kW'"):
        read(zipped(days | {"1.csv": f"{header}\n{T1},4 kW,1"}))


@pytest.fixture
def joined(tmp_path):
    def joined(*contents, **options):
        paths = [tmp_path / f"{at}.csv" for at in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content)
        return read_odps(paths, BASE_POINT, TableOptions(**options))

    return joined


def test_files_are_joined_by_time_and_by_plant(joined):
    frame = pd.DataFrame(ERRORS, pd.Index(TIMES, name="time"), ["W1", "W2"])
    assert_clean(joined(frame[:2].to_csv(), frame[1:][["W2", "W1"]].to_csv()))
    assert_clean(joined(frame["W2"].to_csv(), frame["W1"].to_csv()))
    assert_clean(
        joined(
            *(
                f.add_suffix(s).to_csv()
                for f, s in [(frame + 8, " actual"), (frame * 0 + 8, " forecast")]
            )
        )
    )
    corrected = joined(frame.to_csv(), f"time,W1,W2\n{T1},7,\n")
    assert corrected.values_mw[1].tolist() == [7, ERRORS[1][1]]
    assert said(corrected, "1 of 3 times have other values")
    untimed = joined("W1,W2\n1,2\n,3", "W2,W1\n5,4")
    assert (untimed.values_mw.tolist(), untimed.rows.tolist()) == ([[1, 2], [4, 5]], [0, 2])
    assert said(untimed, "line 3 of")


def test_one_file_shows_the_date_order_for_all(joined):
    table = joined("time,W1,W2\n02/01/2026 10:00,1,2", "time,W1,W2\n02/13/2026 10:00,1,2")
    assert [at.month for at in table.times] == [2, 2]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("W1,W2\n1,2", "only one of them has times"),
        ("time,W1,W2\n2026-01-01 10:00,1,2", "only one of them gives offsets"),
        (f"time,W1 actual,W2 actual\n{T0},1,2", "differ in having errors"),
        (text(number=lambda mw: str(mw + 1)), "3 of 3 times have other values"),
        (f"time,Hill\n{T0},1", r"1\.csv: header: no column for plant 'W1'"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(joined, second, message):
    with pytest.raises(InputError, match=message):
        joined(text(), second)
