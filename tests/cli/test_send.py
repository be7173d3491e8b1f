import json

import msgpack
import numpy as np
import pytest

from gridpab.cli.main import main
from gridpab.runtime.broker import sender
from testkit import streams

CASE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
    2 1 0 0 0 0 1 1 0 230 1 1.1 0.9;
    3 3 220 0 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [3 100 0 0 0 1 100 1 200 0];
mpc.branch = [
    1 3 0 0.1 0 80 0 0 0 0 1 -360 360;
    2 3 0 0.1 0 0 0 0 0 0 1 -360 360;
    1 2 0 0.1 0 0 0 0 0 0 1 -360 360;
];
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.m").write_text(CASE)
    (tmp_path / "base.json").write_text(streams.BASE_POINT.model_dump_json(exclude_defaults=True))
    (tmp_path / "plain.csv").write_text("W2,W1\n0,36\n1,\n-20,-20\n")
    return tmp_path


@pytest.fixture
def run(amqp_url, area, files):
    return lambda *words: main(["send", "--amqp-url", amqp_url, "--area", area, *words])


@pytest.fixture
def sent(client):
    """Stands in for the service's queue, and gives what it holds."""
    tap = client.channel.queue_declare("", exclusive=True).method.queue
    client.channel.queue_bind(tap, "gridpab", f"in.{client.area}.#")

    def take_all():
        found = []
        while (delivery := client.channel.basic_get(tap, auto_ack=True))[0]:
            found.append((delivery[1], msgpack.unpackb(delivery[2])))
        return found

    return take_all


def test_the_service_answers_three_files(run, serve, client, capsys):
    serve()
    words = ["--network", "case.m", "--base-point", "base.json", "--odps", "plain.csv"]
    assert run(*words, "--before", "2026-07-05T14:00:00Z") == 0
    found = client.expect("boundaries", lambda body: body["odps"]["total"] == 2)
    assert {limit["id"] for each in found["boundaries"] for limit in each["limits"]} == {
        "branch-1",
        "G",
    }
    printed = capsys.readouterr()
    assert client.received[-1][2].correlation_id in printed.out.splitlines()[1]
    assert "left out" in printed.err
    assert not client.outputs("rejection")


def test_base_points_name_the_columns_and_others_cost_no_row(run, sent, files, capsys):
    rows = "2026-07-05T13:00Z,1,2,3,4\n2026-07-05T13:05Z,5,6,,8"
    (files / "wide.csv").write_text(f"time,w2 (MW),W1,Hill,Bay\n{rows}")
    assert run("--base-point", "base.json", "--odps", "wide.csv") == 0
    _, (_, body) = sent()
    assert (body["plants"], body["error_mw"]) == (["W1", "W2", "Bay"], [[2, 1, 4], [6, 5, 8]])
    assert "in no base point: Hill" in capsys.readouterr().err


def test_a_row_left_out_keeps_its_place_in_time(run, sent):
    assert run("--odps", "plain.csv", "--before", "2026-07-05T15:00:00+01:00", "--step", "60") == 0
    ((properties, body),) = sent()
    assert (properties.type, properties.delivery_mode) == ("odps", 2)
    assert body == {
        "plants": ["W2", "W1"],
        "times": ["2026-07-05T13:57:00Z", "2026-07-05T13:59:00Z"],
        "error_mw": [[0, 36], [-20, -20]],
    }


@pytest.mark.parametrize(("plants", "heights"), [(1, [10_000, 50]), (100, [2000, 1])])
def test_a_long_history_is_split_oldest_first_with_nothing_lost(run, sent, files, plants, heights):
    count = sum(heights)
    values = np.arange(count * plants).reshape(count, plants) % 997
    times = [f"{streams.at(60 * row):%Y-%m-%dT%H:%M:%SZ}" for row in range(count)]
    lines = [",".join([time, *map(str, row)]) for time, row in zip(times, values, strict=True)]
    header = ",".join(["time", *(f"W{at}" for at in range(plants))])
    (files / "long.csv").write_text("\n".join([header, *reversed(lines)]))
    assert run("--odps", "long.csv") == 0
    bodies = [body for _, body in sent()]
    assert [len(body["times"]) for body in bodies] == heights
    assert [time for body in bodies for time in body["times"]] == times
    assert [row for body in bodies for row in body["error_mw"]] == values.tolist()


@pytest.mark.parametrize(
    ("words", "causes"),
    [
        ([], ["nothing to send"]),
        (["--network", "case.m", "--odps", "plain.csv"], ["plain.csv", "add --before TIME"]),
        (["--odps", "timed.csv", "--step", "60"], ["has times of its own"]),
        (["--odps", "plain.csv", "--before", "2026-07-05T14:00Z", "--step", "0"], ["--step must"]),
        (["--network", "case.m", "--base-point", "base.json", "lost.json"], ["lost.json", "99"]),
        (["--base-point", "twice.json", "--odps", "absent.csv"], ["duplicate", "absent.csv"]),
    ],
)
def test_a_bad_file_sends_nothing(run, sent, files, capsys, words, causes):
    base = json.loads((files / "base.json").read_text())
    first = base["plants"][0]
    (files / "lost.json").write_text(json.dumps(base | {"plants": [first | {"bus": 99}]}))
    (files / "twice.json").write_text(json.dumps(base | {"plants": [first, first]}))
    (files / "timed.csv").write_text("time,W1\n2026-07-05T14:00:00Z,1\n")
    assert run(*words) == 2
    message = capsys.readouterr().err
    assert all(cause in message for cause in causes), message
    assert sent() == []


def test_an_area_without_a_service_is_a_failure(run, client, capsys):
    assert run("--base-point", "base.json") == 1
    message = capsys.readouterr().err
    assert "has `gridpab serve` run for this area?" in message
    assert "messages confirmed: 0 of 1" in message


def test_a_refusal_midway_says_how_far_it_got(run, client, capsys, monkeypatch):
    monkeypatch.setattr(sender, "ELECTION_S", 0.1)
    full_at_one = {"x-max-length": 1, "x-overflow": "reject-publish"}
    tap = client.channel.queue_declare("", exclusive=True, arguments=full_at_one).method.queue
    client.channel.queue_bind(tap, "gridpab", f"in.{client.area}.#")
    assert run("--network", "case.m", "--base-point", "base.json") == 1
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) == 1
    assert "messages confirmed: 1 of 2" in printed.err


@pytest.mark.parametrize(
    ("values", "flags", "doubts"),
    [
        ("-8000,14000", [], ["units MW?"] * 2),
        ("-0.1,0.2", [], ["per unit"]),
        ("55,70", [], ["give --actuals"]),
        ("95,99", ["--actuals"], []),
        ("55000,70", ["--actuals"], ["an output of 55000"]),
        ("-8,14", [], []),
    ],
)
def test_a_table_is_doubted_against_the_base_point(run, sent, files, capsys, values, flags, doubts):
    (files / "odd.csv").write_text("W2,W1\n" + f"{values}\n" * 12)
    words = ["--base-point", "base.json", "--odps", "odd.csv", "--before", "2026-07-05T14:00Z"]
    assert run(*words, *flags) == 0
    lines = capsys.readouterr().err.splitlines()
    assert all(doubt in line for doubt, line in zip(doubts, lines, strict=True))
    assert len(sent()) == 2


def test_one_row_is_counted_in_the_singular(run, sent, files, capsys):
    (files / "one.csv").write_text("time,W1\n2026-07-05T14:00:00Z,1\n")
    assert run("--odps", "one.csv") == 0
    assert "one.csv: 1 row, 2026" in capsys.readouterr().out


def test_history_is_marked_and_a_table_of_outputs_becomes_scans(run, sent, files):
    (files / "scans.csv").write_text(
        "time,W1,W2\n2026-07-05T14:00:02Z,96,\n2026-07-05T14:00:00Z,60,61.5\n"
    )
    dated = "--odps", "plain.csv", "--before", "2026-07-05T14:00:00Z"
    assert run(*dated, "--history", "--telemetry", "scans.csv") == 0
    rows, *scans = (body for _, body in sent())
    assert rows["history"] is True
    assert [(each["time"][-3:], each["actual_mw"]) for each in scans] == [
        ("00Z", {"W1": 60, "W2": 61.5}),
        ("02Z", {"W1": 96, "W2": None}),
    ]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--telemetry", "plain.csv"), "has no time column"),
        (("--telemetry", "errors.csv"), "names no outputs"),
        (("--base-point", "base.json", "--history"), "goes with --odps"),
    ],
)
def test_what_cannot_be_a_scan_or_history_is_refused(run, files, capsys, words, cause):
    (files / "errors.csv").write_text("time,W1 error,W2 error\n2026-07-05T14:00:00Z,1,2\n")
    assert run(*words) == 2
    assert cause in capsys.readouterr().err


def test_tables_and_a_list_make_a_base_point_for_each_interval(run, sent, files, capsys):
    rows = ["time,G,W1,W2", "2026-07-05T14:00Z,100,60,60", "2026-07-05T14:05Z,90,70,60"]
    (files / "dispatch.csv").write_text("\n".join(rows))
    (files / "list.csv").write_text("id,branch\nnear,branch-2\nfar,branch-9")
    words = ["--dispatch", "dispatch.csv", "--template", "base.json", "--contingencies", "list.csv"]
    for alone in (words[:2], ["--base-point", "base.json", *words[4:]]):
        assert run(*alone) == 2
        assert "with --network" in capsys.readouterr().err
    assert run("--network", "case.m", *words) == 0
    bodies = [body for _, body in sent()[1:]]
    assert [body["units"][0]["p_mw"] for body in bodies] == [100, 90]
    assert bodies[1]["contingencies"] == [{"id": "near", "branches": ["branch-2"]}]
    assert [each["id"] for each in bodies[1]["contingencies_left_out"]] == ["far"]
    assert "far is left out (list.csv line 3: unknown branch" in capsys.readouterr().err
