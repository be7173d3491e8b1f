"""Times in a table: their spellings, labels in their place, and times that repeat."""

from datetime import timedelta

import pytest

from gridpab import InputError
from testkit.tables import ERRORS, TIMES, assert_clean, text


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M", "%Y/%m/%d %H:%M:%S", "%d.%m.%Y %H:%M", "%d/%m/%y %H:%M"),
        *("%m/%d/%Y %I:%M %p", "%d-%b-%Y %H:%M:%S", "%B %d, %Y %H:%M", "%Y%m%d%H%M"),
        *("%Y%m%dT%H%M%SZ", "%a, %d %b %Y %H:%M:%S GMT", "unix", "serial", "offset", "UTC+2"),
    ],
)
def test_spellings_of_times(read, form):
    special = {
        "unix": lambda at: str(int(at.timestamp() * 1000)),
        "serial": lambda at: f"{at.timestamp() / 86400 + 25569:.7f}",
        "offset": lambda at: f"{at - timedelta(hours=5):%Y-%m-%d %H:%M}-05:00",
        "UTC+2": lambda at: f"{at + timedelta(hours=2):%Y-%m-%d %H:%M} UTC+2",
    }
    assert_clean(read(text(separator=";", time=special.get(form, lambda at: f"{at:{form}}"))))


def test_separate_date_and_time_columns(read):
    assert_clean(read(text("Date,Time,W1,W2", time=lambda at: f"{at:%d.%m.%Y,%H:%M}")))


def test_rows_are_put_in_time_order_and_the_last_for_a_time_counts(read):
    header, *rows = text().splitlines()
    table = read("\n".join([header, rows[2], f"{TIMES[0].isoformat()},9,9", rows[1], rows[0]]))
    assert (table.values_mw.tolist(), table.rows.tolist()) == (ERRORS, [3, 2, 0])


@pytest.mark.parametrize("newest_first", [False, True])
def test_the_hour_that_repeats_when_clocks_go_back(read, newest_first):
    rows = [f"2026-10-25 {at},{mw},0" for mw, at in enumerate(["01:30", "02:30", "02:30", "03:30"])]
    content = "\n".join(["time,W1,W2", *(rows[::-1] if newest_first else rows)])
    with pytest.raises(InputError, match="--timezone"):
        read(content)
    table = read(content, timezone="Europe/Berlin")
    assert [at.hour for at in table.times] == [23, 0, 1, 2]
    assert table.values_mw[:, 0].tolist() == [0, 1, 2, 3]

    once = f"time,W1,W2\n{rows[1]}"
    with pytest.raises(InputError, match="--repeated-hour"):
        read(once, timezone="Europe/Berlin")
    assert read(once, timezone="Europe/Berlin", repeated_hour="second").times[0].hour == 1


def test_a_period_past_midnight_does_not_run_into_the_next_day(read):
    with pytest.raises(InputError, match="line 2: '49' is past the end"):
        read("date,period,W1,W2\n2026-10-25,49,3,2\n2026-10-26,1,5,2", period_minutes=30)


@pytest.mark.parametrize("label", ["t{}", "Step {}", "ODP_00{}"])
def test_labels_for_times_only_count_the_rows(read, label):
    table = read(text(time=lambda at: label.format(TIMES.index(at) + 9)))
    assert (table.values_mw.tolist(), table.times) == (ERRORS, None)


def test_labels_pair_up_the_rows_of_a_long_table(read):
    table = read("time,plant,value\nt1,W1,1\nt2,W1,3\nt2,W2,4\nt1,W2,2")
    assert table.values_mw.tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("times", [("t1", "2026-03-14"), ("t1", "u2"), ("first", "second")])
def test_other_labels_are_refused_with_the_way_out(read, times):
    with pytest.raises(InputError, match=r"line 2: .* is not a time; .* number all rows"):
        read("time,W1,W2\n{},1,2\n{},3,4".format(*times))


@pytest.mark.parametrize("timezone", [None, "UTC", "Europe/Berlin"])
@pytest.mark.parametrize(
    "content",
    [
        "time,W1,W2\n2026-03-01,1,2\n2026-03-01,3,4\n2026-03-02,5,6",
        "date,W1,W2\n01.03.2026,1,2\n01.03.2026,3,4",
        "time,plant,value\n2026-03-01,W1,1\n2026-03-01,W2,2\n2026-03-01,W1,3\n2026-03-01,W2,4",
    ],
)
def test_dates_that_repeat_lack_a_time_of_day(read, content, timezone):
    with pytest.raises(InputError, match=r"line 2: .*no time of day") as refusal:
        read(content, timezone=timezone)
    assert "--timezone" not in str(refusal.value)


@pytest.mark.parametrize(("ending", "timezone"), [("", None), ("", "UTC"), ("Z", None)])
@pytest.mark.parametrize("each_hour", [2, 12])
def test_much_of_a_table_is_never_dropped_as_repeats(read, ending, timezone, each_hour):
    rows = [f"2026-03-01T0{hour}:00{ending},{mw},0" for hour in range(3) for mw in range(each_hour)]
    with pytest.raises(InputError, match=f"{len(rows) - 3} of {len(rows)} rows") as refusal:
        read("\n".join(["time,W1,W2", *rows]), timezone=timezone)
    assert "--timezone" not in str(refusal.value)


def test_a_table_of_little_but_the_repeated_hour_is_asked_for_its_zone(read):
    content = "time,W1,W2\n" + "2026-10-25 02:00,1,2\n2026-10-25 02:30,3,4\n" * 2
    with pytest.raises(InputError, match=r"--timezone Europe/Berlin$"):
        read(content)
    assert len(read(content, timezone="Europe/Berlin").times) == 4
