import math
from datetime import UTC, datetime

import pytest

import gridpab
from gridpab import DispatchTables, TableOptions, TableSource
from testkit.grids import changed, unit
from testkit.lists import BASE_POINT
from testkit.lists import NETWORK as PLAIN

NETWORK = changed(
    PLAIN,
    generators=[
        {
            "id": "B1-G1",
            "name": "Coal",
            "bus": 1,
            "min_mw": 100,
            "max_mw": 200,
            "ramp_mw_per_min": 2,
        },
        {"id": "B2-GW", "name": "Wind", "bus": 2, "max_mw": 300, "kind": "renewable"},
        {"id": "B4-G1", "name": "Gas", "bus": 4, "max_mw": 80, "ramp_mw_per_min": 9},
        {"id": "B5-G1", "name": "Sun", "bus": 5, "max_mw": 50, "kind": "renewable"},
    ],
)
TIMES = "2026-03-02T18:00:00Z", "2026-03-02T18:30:00Z"


def wide(header, *rows, times=TIMES):
    return "\n".join(
        [f"time,{header}", *(f"{t},{row}" for t, row in zip(times, rows, strict=True))]
    )


DISPATCH = wide("Coal,B4-G1,Wind,Sun", "190,0,100,10", "110,60,130,0")


@pytest.fixture
def read(tmp_path):
    """A text becomes a file, and a pair of text and options a `TableSource`."""

    def table(name, given):
        if isinstance(given, list):
            return [table(f"{name}{at}", each) for at, each in enumerate(given)]
        text, options = given if isinstance(given, tuple) else (given, {})
        (tmp_path / f"{name}.csv").write_text(text)
        return TableSource(tmp_path / f"{name}.csv", TableOptions(**options))

    def read(**fields):
        fields = {"dispatch": DISPATCH, "plants": ["W*"], "headroom": 10} | fields
        for name in fields.keys() & {"dispatch", "reserve_up", "reserve_down", "loads", "links"}:
            fields[name] = table(name, fields[name])
        return gridpab.read_dispatch(DispatchTables(**fields), NETWORK)

    return read


def of_units(history, field):
    return [[getattr(each, field) for each in base_point.units] for base_point in history]


def test_a_wide_table_gives_a_base_point_for_each_row(read):
    history = read()
    assert [(each.interval_start.minute, each.interval_s) for each in history] == [
        (0, 1800),
        (30, 1800),
    ]
    assert [each.id for each in history[0].units] == ["Coal", "B4-G1", "Sun"]
    assert of_units(history, "p_mw") == [[190, 0, 10], [110, 60, 0]]
    assert [(each.id, each.forecast_mw) for each in history[1].plants] == [("Wind", 130)]
    assert [each.interval_start.minute for each in history.peaks()] == [30]
    assert "These DC lines keep one set point" in history.warnings[0]
    assert "The loads are the same in every interval" in history.warnings[1]
    gridpab.Solver(NETWORK).validate(history[1])


@pytest.mark.parametrize(
    ("fields", "up_mw", "down_mw"),
    [
        ({}, [[10, 0, 0], [20, 20, 0]], [[20, 0, 0], [10, 60, 0]]),
        ({"headroom": math.inf}, [[10, 0, 0], [90, 20, 0]], [[90, 0, 0], [10, 60, 0]]),
        ({"fixed": ["Gas"]}, [[10, 0, 0], [20, 0, 0]], [[20, 0, 0], [10, 0, 0]]),
        (
            {
                "reserve_up": [wide("Gas,B1-G1", "7,1", "0,2"), wide("Coal,Wind", "3,9", "4,9")],
                "reserve_down": wide("Coal", "-5", "0"),
            },
            [[4, 7, 0], [6, 0, 0]],
            [[5, 0, 0], [0, 0, 0]],
        ),
    ],
)
def test_reserves(read, fields, up_mw, down_mw):
    history = read(**fields)
    assert of_units(history, "reserve_up_mw") == up_mw
    assert of_units(history, "reserve_down_mw") == down_mw


@pytest.mark.parametrize(
    ("rule", "weights"),
    [("capacity", [[200, 0, 0], [200, 80, 0]]), ("reserve", [[10, 0, 0], [20, 20, 0]])],
)
def test_only_running_units_participate(read, rule, weights):
    assert of_units(read(participation=rule), "participation") == weights


def test_a_long_table_without_rows_for_units_that_are_off(read):
    rows = ["19:05,c,Generation,150", "19:05,c,Price,31", "19:05,Wind,Generation,9"]
    rows += ["19:10,c,Generation,140", "19:10,Gas,Generation,5", "19:10,Wind,Generation,8"]
    text = "Datetime,Child Name,Property,Value\n" + "\n".join(f"2026-03-02 {row}" for row in rows)
    options = {"plant_column": "Child Name", "where": {"Property": "Generation"}}
    options |= {"names": {"c": "Coal"}, "timezone": "Europe/Berlin", "stamps": "end"}
    with pytest.raises(gridpab.InputError, match="'Gas' has no value for 1 interval, the first at"):
        read(dispatch=(text, options))
    history = read(dispatch=(text, options), gaps="zero")
    assert of_units(history, "p_mw") == [[150, 0], [140, 5]]
    assert history[0].interval_start == datetime(2026, 3, 2, 18, tzinfo=UTC)
    assert "Not in the dispatch, and so taken to be off: Sun" in history.warnings
    history = read(dispatch=(text, options), gaps="skip")
    assert of_units(history, "p_mw") == [[140, 5]]
    assert "not known to be safe: 1 of 2, the first at 2026-03-02T18:00" in history.warnings[-1]
    assert len(read(dispatch=(text, options), since=datetime(2026, 3, 2, 18, 7, tzinfo=UTC))) == 1


@pytest.mark.parametrize(
    ("by", "table", "loads_mw"),
    [
        ("bus", wide("Bus 3,4,West,1", "0,0,0,0", "10,20,30,5"), {1: 5, 3: 10, 4: 20, 5: 30}),
        ("area", wide("2,1", "0,0", "300,70"), {3: 70, 4: 200, 5: 100}),
        ("zone", wide("zone 1,zone 2,zone 3", "0,0,0", "0,50,9"), {3: 30, 4: 20, 5: 9}),
        ("system", wide("Demand", "0", "600"), {3: 300, 4: 200, 5: 100}),
    ],
)
def test_loads_are_shared_as_in_the_network(read, by, table, loads_mw):
    found = {each.bus: each.p_mw for each in read(loads=table, loads_by=by)[1].loads}
    assert found == pytest.approx(loads_mw)


def test_a_coarser_table_holds_for_its_own_step(read):
    hours = "2026-03-02T17:00:00Z", "2026-03-02T18:00:00Z", "2026-03-02T19:00:00Z"
    history = read(loads=wide("Demand", 3, 6, 9, times=hours), loads_by="system")
    assert [each.loads[0].p_mw for each in history] == [3, 3]


def test_a_dc_line_follows_its_series_among_other_flows(read):
    history = read(links=(wide("A1,1_4_1", "5,40", ",-10"), {"names": {"1_4_1": "Sound"}}))
    found = [[(link.id, link.p_mw) for link in each.links] for each in history]
    assert found == [[("TwoTerminalDc-Sound", 40)], [("TwoTerminalDc-Sound", -10)]]


def test_a_template_gives_what_does_not_change(read):
    template = changed(
        BASE_POINT,
        units=[
            unit("B1-G1", 1, 0, 5, 6, offer_up_mw=9),
            unit("Diesel", 3, 0, 7, 8, participation=1),
        ],
        plants=[{"id": "B2-GW", "forecast_mw": 0, "capacity_mw": 250}],
        outages=["L-3-4-1"],
        load_scale=2,
    )
    table = wide("Coal,Diesel,Wind", "190,0,100", "110,60,130")
    loads = {"loads": wide("Demand", 290, 300), "loads_by": "system"}
    history = read(dispatch=table, template=template, headroom=None, plants=(), **loads)
    # A unit that is off holds no reserve, whatever the template says.
    assert of_units(history, "reserve_up_mw") == [[5, 0], [5, 7]]
    assert of_units(history, "participation") == [[None, 0], [None, 1]]
    last = history[1]
    assert (last.units[0].id, last.units[0].offer_up_mw, last.outages) == ("B1-G1", 9, ["L-3-4-1"])
    assert (last.plants[0].forecast_mw, last.plants[0].capacity_mw) == (130, 250)
    gridpab.Solver(NETWORK).validate(last)


def test_a_total_can_be_ignored(read):
    table = wide("Coal,Wind,All units", "1,2,3", "4,5,9")
    with pytest.raises(gridpab.InputError, match=r"(?s)unknown generator 'All units'.*--ignore"):
        read(dispatch=table)
    assert of_units(read(dispatch=table, ignore=["All*"]), "p_mw") == [[1], [4]]


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"plants": ()}, "--plants: must name .* the renewables are Wind, Sun"),
        ({"plants": ["Wind", "Wave"]}, "nothing in the dispatch is named 'Wave'"),
        ({"headroom": None}, "nothing gives reserves"),
        ({"headroom": math.nan}, "must be a number of minutes"),
        ({"dispatch": [DISPATCH, wide("Gas", 1, 2)]}, "output of 'Gas' once more"),
        ({"dispatch": wide("Coal,Wind", "1,2", times=TIMES[:1])}, "add period-minutes=N"),
        ({"dispatch": DISPATCH + "\n,1,2,3,4"}, "line 4: has no time"),
        ({"dispatch": "Coal,Wind\n1,2"}, "needs rows with dates and times"),
        ({"reserve_up": wide("Spin R1", 1, 2)}, "'Spin R1' is not in the dispatch"),
        ({"reserve_down": wide("Coal", 1, -2)}, "'Coal' at 2026-03-02T18:30:00Z is below 0"),
        ({"reserve_up": wide("Coal", 1, times=TIMES[:1])}, "has no row for 1 interval"),
        ({"reserve_up": wide("Coal", 1, 2).replace("Z", "")}, "give --timezone"),
        ({"reserve_up": wide("Coal", 1, 2).replace(":30", ":05")}, "rows of 5 min for intervals"),
        ({"loads": wide("1,2", "9,9", "9,9")}, "no load for these buses, .* 300 MW: 3, 4, 5"),
        ({"loads": wide("1,7", "9,9", "9,9"), "loads_by": "area"}, "unknown area '7'"),
        ({"loads": wide("1,2,3", "9,9,9", "9,9,9"), "loads_by": "zone"}, "no load in '1' by which"),
        ({"loads": wide("a,b", "9,9", "9,9"), "loads_by": "system"}, "more than the system's one"),
        ({"links": wide("A1", 1, 2)}, "no series is a DC line"),
        ({"template": changed(BASE_POINT, units=[unit("X", 1, 0, 0, 0)])}, "no output for X"),
        ({"until": datetime(2026, 1, 1, tzinfo=UTC)}, "has no interval at that time"),
    ],
)
def test_what_could_make_a_wrong_base_point_is_refused(read, fields, fault):
    with pytest.raises(gridpab.InputError, match=fault):
        read(**fields)
