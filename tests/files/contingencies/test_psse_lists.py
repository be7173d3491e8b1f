import pytest

import gridpab
from testkit import network_files
from testkit.grids import changed
from testkit.lists import BASE_POINT, NETWORK, WINDINGS, Applied

GOOD = "CONTINGENCY good\n OPEN BRANCH FROM BUS 3 TO BUS 4\nEND\n"
SUB = """\
SUBSYSTEM 'ONE'
  AREA 1
END
SYSTEM EITHER
  AREA 2
  KV 400
END
SUBSYSTEM BOTH
  JOIN 'high'
    ZONE 1
    ZONE 2
    KVRANGE 200 500
  END
END
SUBSYSTEM STALE BUSES 1 2 BUS 99 END
END
"""


def block(*actions):
    return "\n".join(["CONTINGENCY 'it'", *actions, "END", GOOD])


@pytest.mark.parametrize(
    ("action", "lost"),
    [
        ("OPEN BRANCH FROM BUS 1 TO BUS 2 CIRCUIT 1", "L-1-2-1"),
        ("\ttrip line from bus   2 to bus 1 ckt 'b ' /* it's parallel", "L-1-2-B"),
        ("DISCONNECT BRANCH FROM BUS 3 TO BUS 1", "T-1-3-1"),
        ("OPEN LINE FROM BUS 'EAST        220.00' TO BUS 'SOUTH 2400.0' CKT 1", "L-3-2-1"),
        ("OPEN BRANCH FROM BUS 5 TO BUS 2 TO BUS 4 CKT 1", WINDINGS),
        ("OPEN BRANCH FROM BUS 5 TO BUS 2 TO BUS 4", WINDINGS),
        ("DISCONNECT THREEWINDING AT BUS 4 TO BUS 2 TO BUS 5 CKT 1", "T-2-4-5-1-mv"),
        ("DISCONNECT BUS 5", "L-4-5-1 T-2-4-5-1-lv"),
        ("REMOVE MACHINE '1 ' FROM BUS 1", "Coal"),
        ("REMOVE UNIT W FROM BUS 2", "B2-GW"),
        ("REMOVE UNIT 2 FROM BUS 1\nREMOVE UNIT 1 FROM BUS 4", "B4-G1"),
        ("BLOCK TWOTERMDC 'Sound'", "Sound"),
    ],
)
def test_each_kind_of_loss(tmp_path, action, lost):
    found = Applied(tmp_path, con=block(action))
    assert (found.used, found.left_out) == ({"it": lost, "good": "L-3-4-1"}, {})


@pytest.mark.parametrize(
    ("action", "reason"),
    [
        (
            "OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 2",
            "no circuit '2' between buses 1 and 2; it has 1, B",
        ),
        ("OPEN BRANCH FROM BUS 1 TO BUS 5", "no circuit between buses 1 and 5"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 9", "unknown bus 9"),
        ("OPEN BRANCH FROM BUS EAST TO BUS 1", "more than one bus is named 'EAST'"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 1 AND MORE", "does not name a branch"),
        ("OPEN BRANCH FROM BUS 1 TO BUS 2 CKT", "does not name a branch"),
        ("OPEN BRANCH FROM BUS 1 TO BUS", "does not name a branch"),
        ("REMOVE UNIT 7 FROM BUS 1", "no machine '7' at bus 1"),
        ("CLOSE BRANCH FROM BUS 1 TO BUS 2", "is not the loss of"),
        ("REMOVE LOAD 1 FROM BUS 3", "is not the loss of"),
        ("REMOVE UNIT 1 FROM BUS 1 DISPATCH\n BUS 4 100\nEND", "DISPATCH is not followed"),
    ],
)
def test_a_contingency_is_never_used_in_part(tmp_path, action, reason):
    found = Applied(tmp_path, con=block("OPEN BRANCH FROM BUS 1 TO BUS 3", action))
    assert (list(found.used), list(found.left_out)) == (["good"], ["it"])
    assert "list.con line 3: " in found.left_out["it"] and reason in found.left_out["it"]


def test_a_missing_or_early_end_loses_nothing_in_silence(tmp_path):
    line = "OPEN BRANCH FROM BUS 1 TO BUS 3\n"
    text = (
        f"CONTINGENCY a\n{line}{GOOD}{line}END\n{GOOD.replace('good', 'late')}CONTINGENCY b\n{line}"
    )
    found = Applied(tmp_path, con=text)
    assert list(found.used) == ["good", "late"]
    assert list(found.left_out) == ["a", line.strip(), "b"]
    assert "cut short" in found.left_out["b"]
    assert "line 7: PSS/E stops at this END" in found.notes


def test_comments_code_pages_and_names(tmp_path):
    named = GOOD.replace("good", "'O'DONNELL 1/2' / it's a name")
    text = "/PSS®E 35\nCOM CONTINGENCY x\nBUSNUMBERS\n" + named + GOOD * 2 + GOOD.replace("4", "2")
    found = Applied(tmp_path, con=text.replace("\n", "\r\n").encode("cp1252") + b"END\x1a")
    assert found.used == {"O'DONNELL 1/2": "L-3-4-1", "good": "L-3-4-1", "good (2)": "L-3-2-1"}
    assert (found.left_out, found.notes) == ({}, "")


@pytest.mark.parametrize(
    ("rule", "ids"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM 'ONE'", "L-1-2-1, L-1-2-B, T-1-3-1, L-3-2-1"),
        ("SINGLE LINE IN SUBSYSTEM either", "L-1-2-1, L-1-2-B, L-4-5-1, T-2-4-5-1"),
        ("SINGLE BRANCH IN SUBSYSTEM BOTH", "L-1-2-1, L-1-2-B, T-1-3-1, L-3-2-1"),
        ("SINGLE BRANCH IN AREA 2 3WLOWVOLTAGE", "L-4-5-1, T-2-4-5-1"),
        ("SINGLE BRANCH IN AREAS 1 2 IN KVRANGE 100 300", "L-3-4-1"),
        ("SINGLE TIE FROM SUBSYSTEM ONE", "L-3-4-1, T-2-4-5-1"),
        ("SINGLE TIE FROM ZONE 1 TO KV 220", "T-1-3-1"),
        ("DOUBLE TIE FROM AREA 1", "L-3-4-1 + T-2-4-5-1"),
        ("PARALLEL BRANCH IN AREA 1", "L-1-2-1 + L-1-2-B"),
        ("BUSDOUBLE BRANCH IN ZONE 2", "L-3-2-1 + L-3-4-1"),
        ("SINGLE BRANCH IN KV 400\nSKIP\n 2 TO 1 CKT B\nEND", "L-1-2-1"),
        ("SINGLE UNIT IN AREA 2\nSINGLE MACHINE IN AREA 2", "B4-G1"),
        ("SINGLE BUS IN AREA 2", "bus 4, bus 5"),
    ],
)
def test_rules(tmp_path, rule, ids):
    found = Applied(tmp_path, con=rule, sub=SUB)
    assert (", ".join(found.used), found.left_out) == (ids, {})


@pytest.mark.parametrize(
    ("rule", "reason"),
    [
        ("SINGLE BRANCH IN SUBSYSTEM ON", "did you mean 'ONE'?"),
        ("SINGLE BRANCH IN AREA 7", "no bus in AREA 7"),
        ("SINGLE BRANCH IN OWNER 1", "no bus in OWNER 1"),
        ("SINGLE STUCK BREAKER", "not understood"),
        ("SINGLE BRANCH IN SUBSYSTEM STALE", "may be missing: list.sub line 15: unknown bus 99"),
    ],
)
def test_a_rule_that_cannot_be_followed_in_full_is_listed(tmp_path, rule, reason):
    found = Applied(tmp_path, con=GOOD + rule, sub=SUB)
    assert reason in found.left_out[rule] and "list.con line 4" in found.left_out[rule]
    assert ("L-1-2-B" in found.used) == ("STALE" in rule)


def test_the_sub_file_beside_a_list_is_used_but_not_the_mon_file(tmp_path):
    (tmp_path / "list.SUB").write_text(SUB)
    (tmp_path / "list.mon").write_text("MONITOR BRANCHES IN AREA 2")
    found = Applied(tmp_path, con="SINGLE BRANCH IN SUBSYSTEM ONE")
    assert (len(found.used), found.base_point.monitored) == (4, None)
    assert found.notes == "list.mon was not given, so it is not used"


MON = """\
MONITOR VOLTAGE RANGE SUBSYSTEM 'ONE' 0.95 1.05
MONITOR TIES FROM SUBSYSTEM 'ONE'
MONITOR BRANCHES
  2 1 B
END
MONITOR BRANCH FROM BUS 1 TO BUS 3
MONITOR INTERFACE 'Into east' RATING 250 MW
  1 3
  2 3 1
END
"""


def test_monitored_branches_and_interfaces(tmp_path):
    found = Applied(tmp_path, con=GOOD, mon=MON, sub=SUB, fields={"monitored": ["L-4-5-1"]})
    assert set(found.base_point.monitored) == {
        *("L-3-4-1", "L-1-2-B", "T-1-3-1", "L-4-5-1"),
        *WINDINGS.split(),
    }
    [interface] = found.base_point.interfaces
    assert (interface.min_mw, interface.max_mw) == (-250, 250)
    assert {each.branch: each.weight for each in interface.branches} == {
        "T-1-3-1": 1,
        "L-3-2-1": -1,
    }
    assert "not after contingencies" in found.left_out["interface Into east"]
    assert "voltages are not checked" in found.notes and "leaves out 3 of the 9" in found.notes


@pytest.mark.parametrize(
    "more",
    [
        "MONITOR BRANCHES IN SUBSYSTEM GONE",
        "MONITOR BRANCHES IN SUBSYSTEM STALE",
        "MONITOR BRANCH FROM BUS 1 TO BUS 5",
        "MONITOR BRANCHES\n3 4",
        "MONITOR FLOWGATE 7 'new'",
    ],
)
def test_a_mon_file_with_a_flaw_takes_no_limit_away(tmp_path, more):
    found = Applied(tmp_path, con=GOOD, mon=MON + more, sub=SUB)
    assert found.base_point.monitored is None
    assert "list.mon line 11" in found.notes and "Every branch is limited" in found.notes


def test_an_interface_is_never_used_in_part(tmp_path):
    found = Applied(tmp_path, con=GOOD, mon=MON.replace("2 3 1", "2 3 7"), sub=SUB)
    assert not found.base_point.interfaces
    assert "line 9: the network has no circuit '7'" in found.left_out["interface Into east"]


@pytest.mark.parametrize(("reactance_pu", "lost"), [(0.1, "b1"), (0.2, None)])
def test_circuits_without_ids_are_counted_only_if_alike(tmp_path, reactance_pu, lost):
    branches = [changed(each, id=f"b{at}") for at, each in enumerate(NETWORK.branches)]
    branches[1] = changed(branches[1], reactance_pu=reactance_pu)
    text = block("OPEN BRANCH FROM BUS 1 TO BUS 2 CKT 2")
    found = Applied(tmp_path, changed(NETWORK, branches=branches), con=text)
    assert (found.used.get("it"), found.used["good"]) == (lost, "b4")


def test_bus_numbers_are_not_taken_for_indices(tmp_path):
    with pytest.raises(gridpab.InputError, match="counts its buses from 0"):
        Applied(tmp_path, changed(NETWORK, buses=[*NETWORK.buses, {"id": 0}]), con=GOOD)


def test_the_ids_and_groups_of_a_raw_file_are_found(tmp_path):
    network = gridpab.read_network(network_files.written(tmp_path, network_files.RAW, "case.raw"))
    actions = "OPEN LINE FROM BUS 2 TO BUS 1 CKT 2", "REMOVE UNIT W FROM BUS 2"
    actions += "OPEN THREEWINDING AT BUS 5 TO BUS 2 TO BUS 4", "BLOCK TWOTERMDC LINK"
    text = block(*actions) + "SINGLE BRANCH IN KV 400 AREA 1 ZONE 1 OWNER 1"
    units = [changed(BASE_POINT.units[0], id="B1-G1")]
    found = Applied(tmp_path, network, fields={"units": units}, con=text)
    assert found.used == {
        "it": "L-1-2-2 T-2-4-5-1-lv B2-GW LINK",
        "good": "L-3-4-1",
        "L-1-2-1": "L-1-2-1",
    }
