"""Each kind of variation in a table gives the clean file's points, or a message that settles it."""

import itertools
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from gridpab import InputError, TableOptions, read_odps
from testkit.grids import changed
from testkit.tables import BASE_POINT, ERRORS, TIMES, assert_clean, text


@pytest.mark.parametrize(
    ("encoding", "end", "separator"),
    list(
        itertools.product(
            ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"],
            ["\n", "\r\n", "\r"],
            [",", ";", "\t", "|", "   "],
        )
    ),
)
def test_encodings_line_ends_and_separators(read, encoding, end, separator):
    title = f"Prévisions, W1 and W2{end}{end}"
    assert_clean(read(title + text(separator=separator, end=end) + end, encoding=encoding))


@pytest.mark.parametrize(
    ("name", "encoding"), [("Süd", "cp1252"), ("Łeba", "cp1250"), ("Юг", "cp1251"), ("風", "cp932")]
)
def test_the_plants_names_settle_the_code_page(read, name, encoding):
    first, second = BASE_POINT.plants
    base_point = changed(BASE_POINT, plants=[changed(first, id=name), second])
    content = text(f"time,{name},W2").encode(encoding)
    assert_clean(read(content, base_point))
    with pytest.raises(InputError, match="--encoding"):
        read(content, None)


@pytest.mark.parametrize(
    "number",
    [
        lambda mw: str(mw).replace(".", ","),
        lambda mw: f"{mw:,}",
        lambda mw: f"{mw:,}".translate(str.maketrans(",.", ".,")),
        lambda mw: f"{mw:,}".replace(",", "\u00a0").replace("-", "\u2212"),
        lambda mw: f"({-mw})" if mw < 0 else f"+{mw}",
        lambda mw: f"{mw:E}",
        lambda mw: "".join(chr(ord(sign) + 0xFEE0) for sign in str(mw)),
        lambda mw: f'" {mw} MW"',
    ],
)
def test_spellings_of_numbers(read, number):
    assert_clean(read(text(separator=";", number=number)))


@pytest.mark.parametrize(
    "header", ["Time Stamp, w1 ,W 2", "TIME (UTC),W1 (MW),w2_mw", "datetime,W1 error,error_W2"]
)
def test_spellings_of_headers(read, header):
    assert_clean(read(text(header)))


def frame():
    return pd.DataFrame(ERRORS, pd.Index(TIMES, name="time"), ["W1", "W2"])


def test_column_order_and_extra_columns(read):
    assert_clean(read(frame().assign(note="a, b", W10=7)[["note", "W2", "W10", "W1"]].to_csv()))


def test_rows_that_are_not_data(read):
    header, *rows = text().splitlines()
    lines = ["sep=,", "# export", header, ",MW,MW", rows[0], ",,", header, *rows[1:], "Total,1,2"]
    assert_clean(read("\n".join(lines)))


@pytest.mark.parametrize("by_plant", [False, True])
def test_long_form(read, by_plant):
    long = frame().assign(Other=1).reset_index().melt("time", var_name="Plant")
    content = (long if by_plant else long.sort_values("time")).to_csv(index=False)
    assert_clean(read(content))
    assert sorted(read(content, None).plants) == ["Other", "W1", "W2"]


def test_workbooks_and_parquet(tmp_path):
    frame().to_parquet(tmp_path / "points.parquet")
    assert_clean(read_odps(tmp_path / "points.parquet", BASE_POINT))
    path = tmp_path / "points.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(["About"]).to_excel(book, sheet_name="Notes")
        frame().tz_localize(None).to_excel(book, sheet_name="March", startrow=2, startcol=1)
    assert_clean(read_odps(path, BASE_POINT))
    with pd.ExcelWriter(path, mode="a", engine="openpyxl") as book:
        (2 * frame()).tz_localize(None).to_excel(book, sheet_name="April")
    with pytest.raises(InputError, match="--sheet"):
        read_odps(path, BASE_POINT)
    assert_clean(read_odps(path, BASE_POINT, TableOptions(sheet="March")))


def test_actuals_against_forecast_columns_or_the_base_point(read):
    actuals = frame() + 60
    both = actuals.add_suffix(" actual").assign(**{"W1 forecast": 60, "Forecast W2": 60})
    assert_clean(read(both.to_csv()))
    assert_clean(read(actuals.to_csv(), actuals=True))
    assert read(actuals.to_csv(), None, actuals=True).holds_actuals


def test_actuals_and_forecasts_in_two_files_of_periods(read, tmp_path):
    def periods(count, days, value):
        rows = itertools.product(days, range(1, count + 1))
        lines = [f"2020,1,{day},{period},{value(period)},0" for day, period in rows]
        return "\n".join(["Year,Month,Day,Period,W1,W2", *lines])

    (tmp_path / "hourly.csv").write_text(periods(24, [1, 2], lambda hour: hour))
    table = read(periods(288, [1, 2, 3], lambda _: 30), forecasts=tmp_path / "hourly.csv")
    assert table.values_mw[:, 0].tolist() == np.tile(30 - np.arange(1, 25).repeat(12), 2).tolist()
    assert table.times[13] == datetime(2020, 1, 1, 1, 5, tzinfo=UTC)
    assert table.left_out == 288


def test_gaps_are_left_out_and_counted_and_rows_keep_their_numbers(read):
    table = read(
        "W1,W2,quality\n1,2,good\n,2,\nBad,2,\n3,#DIV/0!,\nnan,1,\n4,inf,\n1,1,bad\n5,6,\n"
    )
    assert (table.values_mw.tolist(), table.rows.tolist()) == ([[1, 2], [5, 6]], [0, 7])
    assert table.left_out == 6
    assert "6 of 8, the first on line 3" in table.warnings[0]


@pytest.mark.parametrize(
    ("content", "flag", "options", "expected"),
    [
        ("W1;W2\n1,234;5", "--decimal", {"decimal": ","}, 1.234),
        ("W1;W2\n1,234;5", "--decimal", {"decimal": "."}, 1234),
        ("W1;W2\n1.234;5", "--decimal", {"decimal": ","}, 1234),
        ("time,W1,W2\n01/02/2026,1,1", "--date-order", {"date_order": "dmy"}, "02-01 00:00"),
        ("time,W1,W2\n01/02/2026,1,1", "--date-order", {"date_order": "mdy"}, "01-02 00:00"),
        (
            "date,period,W1,W2\n2026-01-05,7,1,1",
            "--period-minutes",
            {"period_minutes": 30},
            "01-05 03:00",
        ),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, content, flag, options, expected):
    with pytest.raises(InputError, match=flag):
        read(content)
    table = read(content, **options)
    assert (f"{table.times[0]:%m-%d %H:%M}" if table.times else table.values_mw[0, 0]) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("W1,W22\n1,2", "no column for plant 'W2', but the file has a column 'W22'"),
        ("time,plant,value\nt1,W1,2\nt1,W22,2", "plant 'W2', but the file has rows for 'W22'"),
        ("W1,w1,W2\n1,2,3", "both for plant 'W1'"),
        ("W1,W2\n1,5,2,5", "line 2: has 4 cells"),
        ("W1,W2\n1,2\n3,4 kW", "line 3: '4 kW' is not a number"),
        ("W1;W2\n1,5;2.5", "has a decimal comma, but"),
        ("W1,W2\n,2\n", "every row has a gap"),
        ("W1,W2\n5e9,2\n", "in watts"),
        ("time,W1,W2\nsoon,1,2", "line 2: 'soon' is not a time"),
        ("time,W1,W2\n2026-03-14 13:00 CST,1,2", "zone abbreviation"),
        ("time,W1,W2\n2026-03-14T13:00Z,1,2\n2026-03-14T13:05,1,2", "differ in having an offset"),
        ("time,plant,value\n2026-03-14,W1,2", "no rows for plant 'W2'"),
        ('W1,W2,note\n1,2,"a\n300,4,b\n5,6,c\n', "line 2: a quote is left open"),
        ('W1,W2,note\n0,0,\n1,2,"a\n300,4\n5,6,"c\n7,8,d', "line 3: a quote is left open"),
        ("W1,W2\nGW,GW\n.1,.2", "line 2: 'GW' says that the values are not in MW"),
        ("W1 (kW),W2 (kW)\n1,2", r"'W1 \(kW\)' says that the values are not in MW"),
        ("time,tag,value,unit\n2026-03-14,W1,1,MW\n2026-03-14,W2,1,GW", "line 3: 'GW' says"),
        ("time,W1,W2\nnow,1,2", "'now' is not a time"),
        ("time,W1,W2\n5 Mar 2026,1,2\nMar 6 2026;1;2", "line 3: .* is not a time"),
        ("W1,W2\n1,\n2,", "no usable value for W2"),
        (b"PK\x03\x04junk", "not a readable workbook"),
        (b"PAR1junk", "not a readable Parquet"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not a table"),
    ],
)
def test_refusals_name_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_notes_are_not_points_and_may_span_lines(read):
    content = frame().assign(note="gusts,\nthen calm, mostly, at 3, or so").to_csv()
    table = read(f"```csv\n{content}(3 rows affected)\n```")
    assert_clean(table)
    assert table.warnings[0] == "Line 9 is a summary or a note, not a point"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("index,time", "7,%Y-%m-%d 14:%M"),
        ("time,T", "%Y-%m-%d 14:%M,-3.5"),
        ("Date,Timestamp", "%Y-%m-%d,14:%M"),
        ("Date,Hour", "%Y-%m-%d,14:%M"),
        ("Time (UTC)", "%Y-%m-%d 13:%M"),
        ("Timestamp,Time UTC", "%Y-%m-%d 14:%M,%Y-%m-%d 13:%M"),
        ("Local time,UTC time", "%Y-%m-%d 14:%M,%Y-%m-%d 13:%M"),
    ],
)
def test_the_right_time_column_counts_and_one_marked_utc_stays_utc(read, header, form):
    content = text(f"{header},W1,W2", time=lambda at: f"{at:{form}}")
    assert_clean(read(content, timezone="Europe/Berlin"))


@pytest.mark.parametrize("base_point", [BASE_POINT, None])
@pytest.mark.parametrize("flags", ["W1 quality,W2,W2.Status", "quality,W2,quality"])
def test_each_plant_may_have_its_own_quality(read, flags, base_point):
    rows = ["2026-03-14,0,Bad,2,Good", "2026-03-15,1,Good,2,Good", "2026-03-16,1,Good,0,Bad"]
    table = read("\n".join([f"time,W1,{flags}", *rows]), base_point)
    assert (table.values_mw.tolist(), table.left_out) == ([[1, 2]], 2)


def test_a_missing_cell_between_spaces_does_not_shift_the_others(read):
    table = read("W1  W2  temp\n1   2   9\n    4   9\n")
    assert (table.values_mw.tolist(), table.left_out) == ([[1, 2]], 1)


def test_a_unit_column_holds_plants_or_units(read):
    long = frame().reset_index().melt("time", var_name="unit")
    assert_clean(read(long.assign(id=range(6)).to_csv(index=False)))
    assert_clean(read(long.assign(name=long["unit"], unit="MW").to_csv(index=False)))


def test_ids_with_digits(read):
    def named(*ids):
        plants = [changed(plant, id=id_) for plant, id_ in zip(BASE_POINT.plants, ids, strict=True)]
        return changed(BASE_POINT, plants=plants)

    assert read("wt1_12,WT11-2,B\n1,9,2", named("WT1-12", "B")).values_mw.tolist() == [[1, 2]]
    with pytest.raises(InputError, match="no column for plant 'WT1-12'"):
        read("WT11-2,B\n1,2", named("WT1-12", "B"))
    assert read("1,2\n1,2\n3,4", named("1", "2")).values_mw.tolist() == [[1, 2], [3, 4]]


def test_nested_parquet_cells(read):
    assert_clean(read(frame().assign(tags=[[1, 2]] * 3).to_parquet()))
    with pytest.raises(InputError, match="is not a number"):
        read(pd.DataFrame({"W1": [[1.5, 2.5]], "W2": [{"mw": 2}]}).to_parquet())


def test_a_table_without_rows_says_so(read):
    assert read("time,W1,W2\n").warnings == ["The table has a header but no data rows"]
