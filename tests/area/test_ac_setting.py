"""An area with `--ac`: its verdicts say so, and where AC has no answer there is none."""

from gridpab import Options
from testkit.ac_cases import lossless_triangle
from testkit.grids import changed
from testkit.streams import BASE_POINT, NETWORK, points
from testkit.timeline import Timeline
from testkit.workloads import Workload, pglib_network

AC = Options(confidence=False, ac=True)
AC_NETWORK, AC_BASE_POINT = lossless_triangle()
# These Mvar leave line a 4 MW of room in AC.
REACTIVE = changed(
    AC_BASE_POINT, plants=[changed(BASE_POINT.plants[0], q_mvar=95), BASE_POINT.plants[1]]
)
UNHELD = changed(AC_NETWORK, injections=[])
OVERLOAD = 27.0, 0.0


def test_the_live_check_and_the_sets_use_ac_flows_and_say_so():
    line = Timeline(UNHELD, REACTIVE, points({0: OVERLOAD}), options=AC)
    assert line.state == "outside"
    assert {each.flow_model for each in line.of("alert") + line.of("boundaries")} == {"ac"}
    assert Timeline(UNHELD, REACTIVE, points({0: OVERLOAD})).state == "inside"


def test_a_base_point_without_a_power_flow_is_refused_and_the_state_unknown():
    line = Timeline(AC_NETWORK, AC_BASE_POINT, points({0: (0, 0)}), options=AC)
    assert line.state == "inside"
    plants = [changed(each, forecast_mw=6000) for each in BASE_POINT.plants]
    line.send(changed(AC_BASE_POINT, plants=plants, load_scale=55, revision=1))
    assert "AC power flow finds no solution" in line.of("rejection")[-1].faults[0].reason
    assert line.state == "unknown"


def test_a_network_without_ac_data_is_refused():
    line = Timeline(NETWORK, BASE_POINT, points({0: (0, 0)}), options=AC)
    assert "has no AC data" in line.of("rejection")[0].faults[0].reason
    assert line.state == "unknown"


def restarted_with(line, options):
    line.settings = line.settings.model_copy(update={"options": options})
    line.restart()
    line.collect(0)
    return line


def test_a_restart_with_other_flows_judges_all_again():
    line = Timeline(UNHELD, REACTIVE, points({0: OVERLOAD}))
    assert line.state == "inside"
    assert restarted_with(line, AC).state == "outside"
    assert "outside_region" in line.open
    assert line.of("boundaries")[-1].flow_model == "ac"


def test_a_stored_network_without_ac_data_opens_but_gives_no_verdict():
    line = Timeline(NETWORK, BASE_POINT, points({0: (0, 0)}))
    assert line.state == "inside"
    restarted_with(line, AC)
    assert line.standing().state == "unknown"
    assert "check_failed" in line.open
    assert "has no AC data" in line.of("rejection")[-1].faults[0].reason
    assert restarted_with(line, Options(confidence=False)).state == "inside"


def test_the_memory_budget_counts_the_larger_tables():
    network, base_point = pglib_network("case118_ieee"), Workload("case118_ieee", 3, 1).base_point()
    base_point = changed(base_point, contingencies="all")
    assert not Timeline(network, base_point, memory_budget_mb=3).of("rejection")
    (rejection,) = Timeline(network, base_point, memory_budget_mb=3, options=AC).of("rejection")
    assert "--memory-budget is 3 MB" in rejection.faults[0].reason


def test_the_service_takes_the_flag_to_its_live_check_and_its_workers(serve, client):
    service = serve("--ac", "--workers", 1)
    client.send("network", UNHELD)
    client.send("base_point", REACTIVE)
    assert client.expect("boundaries")["flow_model"] == "ac"
    client.send("odps", points({1: OVERLOAD}))
    assert "MVA rating" in client.expect("alert", kind="outside_region")["boundary"]["cause"]
    service.wait_status(state="outside", flow_model="ac")
