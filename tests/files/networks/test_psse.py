import pypowsybl
import pytest

from gridpab.errors import InputError
from gridpab.files.networks import read_network
from testkit.network_files import RAW, rewritten, written
from testkit.network_flows import difference, flows_mw
from testkit.pypowsybl_exports import as_version_33, saved


@pytest.fixture
def read(tmp_path):
    return lambda text=RAW: read_network(written(tmp_path, text, "case.raw"))


def test_fields_come_back_as_the_file_gives_them(read):
    network = read()
    assert [(b.id, b.name, b.load_mw, b.in_service) for b in network.buses[2:6]] == [
        (3, "EAST", 215, True),
        (4, "WEST", 100, True),
        (5, "TERTIARY", 20, True),
        (6, "SPARE", 9, False),
    ]
    assert network.buses[0].reference
    assert network.buses[3].shunt_mw == pytest.approx(3)
    found = {b.id: (b.rating_mw, b.emergency_rating_mw, b.in_service) for b in network.branches}
    assert found["L-1-2-2"] == (300, 360, False)
    assert found["L-3-4-1"] == (0, 0, True)
    assert found["T-1-3-1"] == (250, 270, True)
    assert [found[f"T-2-4-5-1-{side}"][0] for side in ("hv", "mv", "lv")] == [200, 190, 40]
    assert [(g.id, g.kind, g.p_mw, g.max_mw) for g in network.generators] == [
        ("B1-G1", "unit", 200, 500),
        ("B2-GW", "renewable", 120, 300),
    ]


def test_flows_equal_pypowsybls(read):
    # pypowsybl's power flow leaves out shunt conductance, and keeps a type 4 bus connected.
    text = rewritten("220.0,4,", "220.0,1,", rewritten("'1 ',1,3.0", "'1 ',1,0.0", RAW))
    model = pypowsybl.network.load_from_string("case.raw", text)
    pypowsybl.loadflow.run_dc(model, pypowsybl.loadflow.Parameters(distributed_slack=False))
    theirs_mw = {id.strip(): mw for id, mw in model.get_branches()["p1"].fillna(0).items()}
    windings = model.get_3_windings_transformers().iloc[0]
    for side, column in {"hv": "p1", "mv": "p2", "lv": "p3"}.items():
        theirs_mw[f"T-2-4-5-1-{side}"] = windings[column]
    assert difference(flows_mw(read(text)), theirs_mw) < 1e-9


def test_version_35_switching_devices_and_distributed_generation(tmp_path, read):
    pypowsybl.network.create_ieee14().save(tmp_path / "ieee.raw", "PSS/E")
    text = (tmp_path / "ieee.raw").read_text()
    device = "1,14,'@1',0.0001,50,0,70,0,0,0,0,0,0,0,0,0,1,1,1,2,'TIE'\n"
    text = rewritten("0 / END OF SYSTEM SW", device + "0 / END OF SYSTEM SW", text)
    load = "21.7,12.7,0.0,0.0,0.0,0.0,1,1,0,"
    network = read(rewritten(load + "0.0,0.0,0", load + "5.0,0.0,1", text))
    tie = network.branches[-1]
    assert (len(network.branches), tie.name, tie.rating_mw, tie.emergency_rating_mw) == (
        21,
        "TIE",
        50,
        70,
    )
    assert (network.buses[1].load_mw, network.injections[0].p_mw) == (21.7, 5)


def test_a_file_cut_short_is_refused(read):
    with pytest.raises(InputError, match="cut short"):
        read(RAW[: RAW.index("3,4,'1 '")])


def test_a_minus_sign_for_the_metered_end_changes_nothing(read):
    assert read(rewritten("1,2,'1 ',0.001", "1,-2,'1 ',0.001", RAW)) == read()


@pytest.mark.parametrize("one", ["' 1'", "'  '", ""])
def test_a_padded_or_blank_id_changes_nothing(read, one):
    padded = read(RAW.replace("'1 '", one).replace("'W '", "' W'"))
    names = {"branches": {"__all__": {"name"}}}
    assert padded.model_dump(exclude=names) == read().model_dump(exclude=names)


@pytest.mark.parametrize(
    ("record", "changed"),
    [("3,4,'1 ',", "3,44,'1 ',"), ("4,'1 ',1,1,1,100", "44,'1 ',1,1,1,100"), ("2,'W ", "44,'W ")],
)
def test_an_element_on_an_unknown_bus_is_not_dropped(read, record, changed):
    with pytest.raises(InputError, match="44"):
        read(rewritten(record, changed, RAW))


def test_a_second_circuit_with_the_same_id_is_not_dropped(read):
    with pytest.raises(InputError, match=r"line 22 .*L-1-2-1: is used twice, again on line 23"):
        read(rewritten("1,2,'2 '", "1,2,'1 '", RAW))


@pytest.mark.parametrize("placeholder", ["99999", "1.7976931348623157E308"])
def test_a_placeholder_does_not_lift_the_rating_after_a_contingency(read, placeholder):
    network = read(RAW.replace("330.0,360.0", f"330.0,{placeholder}"))
    assert (network.branches[0].rating_mw, network.branches[0].emergency_rating_mw) == (300, 0)
    assert any("placeholder" in note and "L-1-2-1" in note for note in network.notes)


def injected_mw(network):
    return {each.bus: each.p_mw for each in network.injections}


@pytest.mark.parametrize(
    ("control", "expected_mw"),
    [
        ("1,5.0,100.0", {1: -100, 4: 99.8}),
        ("1,5.0,-100.0", {1: -100.2, 4: 100}),
        ("2,5.0,200.0", {1: -100, 4: 99.8}),
        ("0,5.0,100.0", {}),
    ],
)
def test_two_terminal_dc_lines(read, control, expected_mw):
    network = read(rewritten("'LINK',1,5.0,30.0", f"'LINK',{control}", RAW))
    assert injected_mw(network) == pytest.approx(expected_mw)


def test_a_dc_line_to_a_disconnected_bus_carries_nothing(read):
    assert read(rewritten("4,2,25.0,15.0", "6,2,25.0,15.0", RAW)).injections == []


def with_vsc(first, second):
    """Each converter is its TYPE, MODE and DCSET. Both lose 500 kW, and the line has 4 ohms."""
    rest = "1.0,500.0,0.0,0.0,0.0,0.0,1.0,99.0,-99.0,0,100.0"
    records = f"'VSC',1,4.0,1,1.0\n2,{first},{rest}\n3,{second},{rest}\n"
    text = rewritten("0 / END OF VSC", records + "0 / END OF VSC", RAW)
    return rewritten("'LINK',1", "'LINK',0", text)


@pytest.mark.parametrize(
    ("first", "second", "expected_mw"),
    [
        ("1,1,400", "2,1,100", {2: -101.25, 3: 100}),
        ("1,1,400", "2,1,-100", {2: 98.75, 3: -100}),
        ("2,1,100", "1,1,400", {2: 100, 3: -101.25}),
        ("2,1,-100", "1,1,400", {2: -100, 3: 98.75}),
        ("2,1,-100", "2,1,97", {2: -100, 3: 97}),
        ("0,1,400", "2,1,100", {}),
    ],
)
def test_a_vsc_line_holds_the_power_at_the_end_that_sets_it(read, first, second, expected_mw):
    assert injected_mw(read(with_vsc(first, second))) == pytest.approx(expected_mw)


@pytest.mark.parametrize("converters", [("1,1,400", "1,1,400"), ("2,1,100", "2,1,100")])
def test_a_vsc_line_whose_power_is_unclear_is_refused(read, converters):
    with pytest.raises(InputError, match="VSC"):
        read(with_vsc(*converters))


@pytest.fixture(scope="module")
def four_substations(tmp_path_factory):
    grid = pypowsybl.network.create_four_substations_node_breaker_network()
    return saved(grid, tmp_path_factory.mktemp("raw") / "four.raw")


def test_node_breaker_data_are_read_as_their_buses(four_substations, tmp_path):
    older = as_version_33(four_substations, tmp_path / "older.raw")
    expected_mw = [109.78, 240, -80]
    for path in (four_substations, older):
        # The export drops the converter losses of one DC line, so its islands do not balance.
        found_mw = flows_mw(read_network(path), {"B4-G01": 250.26, "B1-G03": 154.643})
        assert list(found_mw.values()) == pytest.approx(expected_mw, abs=0.01)


@pytest.mark.parametrize(("switch", "bus"), [("S1VL2_COUPLER", 1), ("S3VL1_LINES3S4_BREAKER", 4)])
def test_an_open_switch_that_the_bus_data_do_not_show_is_refused(
    read, four_substations, switch, bus
):
    text = rewritten(f"'{switch}',2,1", f"'{switch}',2,0", four_substations.read_text())
    with pytest.raises(InputError, match=f"bus {bus}: open switches"):
        read(text)
