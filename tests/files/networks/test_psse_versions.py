"""The layouts of RAW and RAWX files, and what becomes of faulty records."""

import re

import pytest

from gridpab import InputError, read_network
from gridpab.messages.network import warnings_of
from testkit.network_files import RAW, rewritten, written
from testkit.network_flows import flows_mw
from testkit.psse_files import RING_FLOWS_MW, ring, ring_as_rawx


@pytest.fixture
def read(tmp_path):
    return lambda text, name="case.raw": read_network(written(tmp_path, text, name))


def without_names(network):
    return network.model_dump(exclude={"branches": {"__all__": {"name"}}})


@pytest.mark.parametrize("version", range(29, 37))
def test_every_version_gives_the_same_network(read, version):
    network = read(ring(version))
    assert flows_mw(network) == pytest.approx(RING_FLOWS_MW, abs=1e-3)
    assert without_names(network) == without_names(read(ring_as_rawx(), "case.rawx"))
    line, _, shifter = network.branches
    assert line.name == ("LINE" if version >= 34 else "N1_N2_1")
    assert (line.rating_mw, line.emergency_rating_mw, shifter.emergency_rating_mw) == (
        150,
        170,
        270,
    )
    assert (network.buses[2].shunt_mvar, network.buses[2].owner, network.notes) == (25, 9, [])


def test_before_version_31_a_shunt_is_part_of_its_bus(read):
    bus = read(rewritten("230,1,0,0,", "230,1,2,-5,", ring(30))).buses[2]
    assert (bus.shunt_mw, bus.shunt_mvar) == (2, 20)


@pytest.mark.parametrize(
    ("version", "header", "is_noted"),
    [
        (29, "0, 100.00 / PSS/E-29.0 MON, JUL 29 2002", False),
        (30, "0 100.0", True),
        (33, "0, 100.0", True),
    ],
)
def test_a_version_that_is_not_stated(read, version, header, is_noted):
    network = read("\n".join([header, *ring(version).splitlines()[1:]]))
    assert (network.branches, bool(network.notes)) == (read(ring(version)).branches, is_noted)


def test_a_file_with_ratios_in_its_branch_data_is_not_taken_for_version_30(read):
    text = rewritten(",30,0,1,50.0", "", ring(30)).replace("170,", "170,1.05,0,")
    with pytest.raises(InputError, match=r"line 1: .*looks older than 29"):
        read(text)


SAME_CASE = {
    "double quotes": RAW.replace("'", '"'),
    "blanks for commas": RAW.replace(",", "  "),
    "comments": RAW.replace("\n1,2,", "\n@! I,J\n\n/ a line\n1,2,").replace(".0\n", ".0 / it's\n"),
    "bare ends": re.sub("0 / END.*", " 0", RAW),
    "Fortran's exponent": RAW.replace("0.25", "2.5D-1"),
    "Windows line ends": RAW.replace("\n", "\r\n") + "\x1a",
    "a section left out": re.sub("0 / END OF AREA.*\n", "", RAW),
    "no Q": RAW.removesuffix("Q\n"),
    "a zero shunt": rewritten("0 / END OF FIXED", "3,'1 ',1,0.0,0.0\n0 / END OF FIXED", RAW),
    "junk in an unused value": rewritten("1,1,0.0,1,1.0", "1,1,far,1,1.0", RAW),
}


@pytest.mark.parametrize("text", SAME_CASE.values(), ids=SAME_CASE)
def test_layout_does_not_matter(read, text):
    assert read(text) == read(RAW)


@pytest.mark.parametrize(
    ("written_name", "name"),
    [("'O'NEIL'", "O'NEIL"), ("'A'' B'", "A' B"), ('"A, \'B/C"', "A, 'B/C"), ("BARE", "BARE")],
)
def test_quotes_in_names(read, written_name, name):
    bus = read(rewritten("'N1'", written_name, ring())).buses[0]
    assert (bus.name, bus.reference) == (name, True)


def test_system_wide_data_may_be_there_or_not(read):
    system = 'GENERAL, THRSHZ=0.0001\nRATING, 1, "RATE1", "A"\n0\n'
    for lines in (system, ""):
        assert read(rewritten("\n\n0\n", f"\n\n{lines}", ring(34))) == read(ring(34))


@pytest.mark.parametrize(
    "idle",
    [
        {"branch": "99,3,'1',0,0.1,0,0,0,0,0,0,0,0,0"},
        {"branch": "1,3,'2',0,none,0,0,0,0,0,0,0,0,0"},
        {"load": "99,'1',0,1,1,50"},
        {"generator": "2,'2',0,0,0,0,0,0,100,0,1,0,0,1,0,100,-10,0"},
        {"generator": "99,'2',70,0,0,0,1,0,100,0,1,0,0,1,0"},
        {"transformer": "1,99,0,'1',7,1,1,0,0,2,'',0\n0,0\n-1\n0"},
        {"two": "'OFF',0,5,100,0\n99\n98"},
        {"vsc": "'OFF',0\n99,2,1,50\n98,2,1,50"},
        {"multi": "'OFF',1,1,1,0\n99\n1,99\n1,2"},
        {"facts": "'OFF',1,99,0,50"},
        {"induction": "99,'1',0"},
        {"bus": "4,'DEAD',230,4", "branch": "4,99,'1',0,0.1"},
    ],
    ids=str,
)
def test_equipment_that_is_switched_off_is_never_a_fault(read, idle):
    network = read(ring(**idle))
    assert flows_mw(network) == pytest.approx(RING_FLOWS_MW, abs=1e-3)
    assert (network.branches[0].resistance_pu, warnings_of(network)) == (0.01, [])


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ("3,'N3',230,1", "3,'N3',230,7", r"line 6 \(bus\), IDE: must be"),
        ("3,'N3'", "2,'N3'", r"line 5 \(bus\), bus 2: is used twice, again on line 6"),
        ("'N3'", "'N3", r"line 6 \(bus\), NAME: its quote is never closed"),
        ("1,1,1,180", "1,1,1,18O", r"line 8 \(load\), PL: must be a number, not 18O"),
        ("1,1,1,180", "1,1,1,NaN", r"line 8 \(load\), PL: must be a number"),
        ("1,'1 ',120", "1,'1 ',1e9", r"line 11 \(generator\), B1-G1, p_mw"),
        ("2,-3,", "2,-9,", r"line 15 \(branch\), J: bus 9 is not in the bus data"),
        ("0,0.1,100", "0", r"line 18 \(impedances\), X1-2: is missing"),
        ("1.0,0,-10", "-1.0,0,-10", r"line 19 \(winding\), WINDV"),
        ("1.0,0\n0", "0 / END OF TRANSFORMER DATA", r"line 17 \(transformer\): lacks"),
        ("0,100.0,33", "1,100.0,33", r"line 1 \(header\), IC: .*not a whole one"),
        ("0,100.0,33", "0,100.0,34", r"line 14 \(branch\), NAME: must be in quotes"),
        ("0,100.0,33", "0,100.0,37", "line 1 .*version is 37"),
    ],
)
def test_faults_name_their_line(read, old, new, reason):
    with pytest.raises(InputError, match=f"case.raw: {reason}"):
        read(rewritten(old, new, ring()))


@pytest.mark.parametrize(("version", "stated"), [(33, 30), (30, 33), (35, 34), (34, 35), (34, 33)])
def test_a_wrong_version_shifts_no_column_in_silence(read, version, stated):
    text = ring(version).replace(",0,0,7,", ",0.0,0.0,7,").replace("0,0,1,1,100,", "0,0,1.0,1,100,")
    with pytest.raises(InputError, match=r"line \d+ \((bus|generator|branch)\)"):
        read(rewritten(f"100.0,{version}", f"100.0,{stated}", text))


def test_a_file_that_ends_before_its_dc_lines_draws_a_warning(read):
    (warning, *_) = warnings_of(read(RAW[: RAW.index("'LINK'")]))
    assert "two-terminal DC data and all later ones are missing" in warning


@pytest.mark.parametrize(
    ("tables", "reason"),
    [
        ({"load": ("ibus pl", [[3, "much"]])}, "load row 1, PL: must be a number"),
        ({"load": ("ibus pl", [[3, 1, 2]])}, "load row 1: must be a list of at most 2"),
        ({"load": ("ibus pl", {})}, "load: must hold the lists"),
    ],
)
def test_faults_in_a_rawx_file_name_their_row(read, tables, reason):
    with pytest.raises(InputError, match=reason):
        read(ring_as_rawx(**tables), "case.rawx")


def test_version_36_takes_a_switching_devices_ratings_from_its_set(read):
    text = ring(36, ratings="'BREAKERS','',900,950,990", device="1,3,'@1',0.0001,'BREAKERS',0")
    device = read(text).branches[-1]
    assert (device.rating_mw, device.emergency_rating_mw, device.in_service) == (900, 990, False)


@pytest.mark.parametrize(("flags", "reactance_pu"), [("1,1,2,0.0", 0.0001), ("1,1,0.0", 0.1)])
def test_version_36_bypasses_a_line_but_not_for_its_metered_end(read, flags, reactance_pu):
    network = read(rewritten("1,0,2,0.0", flags, ring(36)))
    assert network.branches[0].reactance_pu == reactance_pu
