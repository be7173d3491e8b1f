import gzip
import io
import json
import zipfile
from pathlib import Path

import pandas as pd
import pytest

import gridpab
from testkit.grids import changed, unit
from testkit.lists import BASE_POINT, NETWORK, WINDINGS, Applied

EXAMPLES = Path(__file__).parents[3] / "examples"
TABLE = """\
function chgtab = changes
define_constants;
[CT_LABEL, CT_PROB, ...
    CT_TABLE] = idx_ct;
chgtab = [  % label, probability, table, row, column, change, value
    7 0.1 CT_TBRCH 2 BR_STATUS CT_REP 0;
    8 1e-3 2 3 8 1 0
    7 0.1 CT_TBRCH 7 BR_STATUS CT_REL 0;
%   9 0.1 CT_TBRCH 1 BR_STATUS CT_REP 0;
    10, 0, CT_TBUS, 3, BUS_TYPE, CT_REP, NONE;
    11 0 CT_TBRCH 1 BR_STATUS CT_REP 0; 11 0 CT_TBRCH 3 RATE_A CT_REP 0;
    12 0 CT_TBRCH 1 BR_STATUS CT_REP 1;
    13 0 CT_TBRCH 0 BR_STATUS CT_REP 0;
    14 0 CT_TBRCH 8 BR_STATUS CT_REP 0;
    15 0 CT_TGEN 4 GEN_STATUS CT_REP 0;
];
"""


@pytest.fixture(scope="module")
def six_bus():
    base_point = gridpab.read_base_point(EXAMPLES / "base_point.json")
    units = [changed(each, participation=1) for each in base_point.units]
    return gridpab.read_network(EXAMPLES / "six_bus.m"), changed(base_point, units=units)


def test_a_matpower_table(tmp_path, six_bus):
    found = Applied(tmp_path, *six_bus, m=TABLE)
    assert found.used == {"7": "branch-2 branch-7", "8": "Gas", "10": "branch-2 branch-5"}
    assert list(found.left_out) == ["11", "12", "13", "14", "15"]
    assert "line 11: 'CT_TBRCH 3 RATE_A CT_REP 0' is not the loss" in found.left_out["11"]
    assert "line 14: the network has no branch-8" in found.left_out["14"]
    # The base point calls this generator by a name of its own, so it is running.
    assert "has no gen-4, but has Ridge at its bus" in found.left_out["15"]


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (TABLE + "chgtab(1, 4) = 3;", "line 17: 'chgtab.1, 4. = 3' is code"),
        (TABLE + "more = [1 0 3 1 11 1 0];", "line 17: .* is code"),
        (TABLE.replace("8 1e-3", "8"), "line 7: has 6 values"),
        (TABLE[:-4], "never closed"),
    ],
)
def test_a_table_that_is_not_plain_is_refused(tmp_path, six_bus, text, fault):
    with pytest.raises(gridpab.InputError, match=fault):
        Applied(tmp_path, *six_bus, m=text)


def test_rows_of_another_network_are_refused(tmp_path):
    with pytest.raises(
        gridpab.InputError, match=r"(?s)can be used.*10: list.m line 10: .* made for"
    ):
        Applied(tmp_path, m=TABLE)


def contingency(id, **elements):
    return {"id": id, "elements": [{"id": name, "type": kind} for kind, name in elements.items()]}


def test_powsybl_lists(tmp_path):
    plain = [
        contingency("a {", LINE="L-1-2-B ", GENERATOR="B1-G1 "),
        contingency("b", THREE_WINDINGS_TRANSFORMER="T-2-4-5-1 ", HVDC_LINE="TwoTerminalDc-Sound"),
        contingency("c", BUS="B5"),
        contingency("d", BRANCH="L-3-4-1", LOAD="B3-L1"),
    ]
    by_id = [{"type": "ID_BASED", "identifier": name} for name in ("B4-G1", "L-3-4-1")]
    identifiers = [
        by_id[0],
        {"type": "LIST", "contingencyId": "e", "identifierList": by_id},
        {"type": "ID_WITH_WILDCARDS", "identifier": "L-?"},
    ]
    lists = [
        {"type": "default", "contingencies": plain},
        {"type": "identifier", "identifiers": identifiers},
        {"type": "lineCriterion", "name": "all lines"},
    ]
    text = json.dumps({"type": "list", "contingencyLists": lists}, indent=1)
    found = Applied(tmp_path, json=text)
    assert found.used == {
        "a {": "L-1-2-B Coal",
        "b": f"{WINDINGS} TwoTerminalDc-Sound",
        "c": "L-4-5-1 T-2-4-5-1-lv",
        "B4-G1": "B4-G1",
        "e": "L-3-4-1 B4-G1",
    }
    assert list(found.left_out) == ["d", "L-?", "all lines"]
    line = text[: text.index("B3-L1")].count("\n")
    assert f"line {line}: the loss of LOAD 'B3-L1' is not modelled" in found.left_out["d"]


def test_the_ids_that_powsybl_gives_to_a_matpower_case(tmp_path, six_bus):
    network, base_point = six_bus
    more = [{"id": "back", "from_bus": 5, "to_bus": 4}, {"id": "tap", "tap": 1.1}, {"id": "twin"}]
    branches = network.branches + [changed(network.branches[5], **each) for each in more]
    names = "LINE-4-5", "LINE-5-4", "TWT-4-5", "LINE-4-5#0", "LINE-4-5#1"
    given = [contingency(name, BRANCH=name) for name in names]
    text = json.dumps([*given, contingency("unit", GENERATOR="GEN-4")])
    found = Applied(tmp_path, changed(network, branches=branches), base_point, json=text)
    assert list(found.used.values()) == ["branch-6", "back", "tap", "twin", "Hydro"]
    assert list(found.left_out) == ["LINE-4-5#1"]


def test_a_list_in_the_form_of_a_base_point(tmp_path):
    given = [{"id": "a", "units": ["Coal"], "monitored": ["L-3-4-1"]}, {"id": "b", "branch": ["x"]}]
    found = Applied(tmp_path, json=json.dumps(given))
    assert found.base_point.contingencies[0].monitored == ["L-3-4-1"]
    assert "did you mean 'branches'" in found.left_out["b"]


def test_half_a_character_in_a_name(tmp_path):
    given = [contingency("\ud800", LINE="L-3-4-1"), contingency("b", **{"\ud800": "x"})]
    found = Applied(tmp_path, json=json.dumps(given))
    assert (list(found.used), list(found.left_out)) == (["\\ud800"], ["b"])


TWO = {"a": "L-1-2-1 L-1-2-B", "b": "L-3-4-1 Coal"}


@pytest.mark.parametrize(
    ("text", "used"),
    [
        ("contingency,branch,unit\na,L-1-2-1,\nb,L-3-4-1,Coal\na,L-1-2-B,\n", TWO),
        ("# Winter\nID\tBranches\tGenerators\na\tL-1-2-1; L-1-2-B\nb\tL-3-4-1\tB1-G1", TWO),
        ("Name;Branch 1;Branch 2;Unit;Comment\na;L-1-2-1;L-1-2-B;;x\nb;L-3-4-1;;Coal;", TWO),
        ("id,element\na,L-1-2-1\na,L-1-2-B\nb,L-3-4-1|Coal", TWO),
        ("case,type,element\na,line,L-1-2-1\na,Line,L-1-2-B\nb,branch,L-3-4-1\nb,gen,Coal", TWO),
        ("label,From Bus,To Bus,Ckt,unit\na,1,2,1\na,2,1,B\nb,4,3,,Coal", TWO),
        ("id,branch\n#\n# a,L-1-2-1\n#2 pole,L-1-2-B", {"#2 pole": "L-1-2-B"}),
        ("id,branch,from,to\na,L-1-2-B,2,1", {"a": "L-1-2-B"}),
        ("L-3-4-1\nT-2-4-5-1\n", {"L-3-4-1": "L-3-4-1", "T-2-4-5-1": WINDINGS}),
        ("branch,link\nL-3-4-1,Sound", {"L-3-4-1 + Sound": "L-3-4-1 Sound"}),
    ],
)
def test_layouts_of_a_table(tmp_path, text, used):
    found = Applied(tmp_path, csv=text)
    assert (found.used, found.left_out) == (used, {})


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("id,branch,action\na,L-3-4-1,close", "line 1: 'action' is not a known heading"),
        ("a,L-3-4-1\nb,L-1-2-1", "line 1: 'a' is not a known heading"),
        ("id,branch\na,L-3-4-1,L-1-2-1", "line 2: has more cells"),
        ("id,branch\na,L-3-4-1\n,L-1-2-1", "line 3: names no contingency"),
        ('id,branch\n"a,L-3-4-1\nb,L-1-2-1', "is a quote left open"),
        ("id,branch,from,to\na,L-1-2-B,1,3", "L-1-2-B does not join 1 and 3"),
        ("id,unit,bus\na,Coal,1", "give it a row of its own"),
        ("id,branch\n", "holds no contingency"),
        ("id,branch\na,L-3-4-2", "a: list.csv line 2: unknown branch 'L-3-4-2'; did you mean"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(tmp_path, text, fault):
    with pytest.raises(gridpab.InputError, match=fault):
        Applied(tmp_path, csv=text)


def test_workbooks_and_archives(tmp_path):
    book, archive = io.BytesIO(), io.BytesIO()
    frame = pd.DataFrame({"id": [1, 2], "from": [3, 3], "to": [4.0, 5.0]})
    frame.to_excel(book, sheet_name="N-1", index=False, startrow=1, startcol=1)
    with zipfile.ZipFile(archive, "w") as zipped:
        zipped.writestr("book.xlsx", book.getvalue())
        zipped.writestr("rules.txt.gz", gzip.compress(b"SINGLE BRANCH IN AREA 2"))
    found = Applied(tmp_path, zip=archive.getvalue())
    assert found.used == {"1": "L-3-4-1", "L-4-5-1": "L-4-5-1"}
    assert "book.xlsx, sheet N-1, line 4" in found.left_out["2"]


def test_limits_of_size(tmp_path):
    with pytest.raises(gridpab.InputError, match="limit of 20 MB"):
        Applied(tmp_path, gz=gzip.compress(bytes(21_000_000), 1))
    many = [changed(NETWORK.branches[0], id=f"L-1-2-{at}") for at in range(400)]
    network = changed(NETWORK, branches=many + NETWORK.branches[2:])
    with pytest.raises(gridpab.InputError, match=r"line 1: .* limit of 50,000 contingencies"):
        Applied(tmp_path, network, con="DOUBLE BRANCH IN AREA 1")
    assert "more than 50 elements" in Applied(tmp_path, network, csv="id,bus\na,1").left_out["a"]


@pytest.mark.parametrize(
    ("lost", "fields", "reason"),
    [
        ("Coal", {"units": [unit("Coal", 1, 200, 9, 9)]}, "no unit has a participation"),
        ("B1-G2", {}, "the base point does not run B1-G2"),
        ("Cole", {}, "unknown generator 'Cole'"),
    ],
)
def test_units_that_the_base_point_cannot_lose(tmp_path, lost, fields, reason):
    found = Applied(tmp_path, fields=fields, csv=f"id,unit\na,{lost}")
    assert not found.used and f"list.csv line 2: {reason}" in found.left_out["a"]


def test_the_list_adds_to_the_contingencies_of_each_base_point(tmp_path):
    (tmp_path / "list.csv").write_text("id,unit\na,Coal")
    listed = gridpab.read_contingencies(tmp_path / "list.csv", NETWORK)

    def ids(**fields):
        return [each.id for each in listed.apply(changed(BASE_POINT, **fields)).contingencies]

    assert ids(contingencies=[{"id": "a", "branches": ["L-3-4-1"]}]) == ["a", "a (2)"]
    branches = [each.id for each in NETWORK.branches]
    assert ids(contingencies="all") == [*branches, "a"]
    assert ids(contingencies="all", outages=["T-2-4-5-1"]) == [*branches[:-3], "a"]
    assert ids() == ["a"]
    assert ids(units=BASE_POINT.units[1:]) == []
