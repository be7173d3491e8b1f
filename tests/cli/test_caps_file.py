"""`--caps`, on the triangle. W1 gives 20 of its 60 MW in three rows, and is capped in two."""

import csv

import pytest

from gridpab import InputError, TableOptions, compute, plan
from gridpab.cli.main import main
from gridpab.messages import codec
from testkit.streams import BASE_POINT, NETWORK, at

ROWS = {-1200: 20, -900: 20, -600: 20, -300: 60}
CAPS = "time,W1\n2026-07-05T13:42:00Z,20\n2026-07-05T13:52:00Z,\n"


@pytest.fixture
def files(tmp_path):
    rows = [f"{at(second).isoformat()},60,60,{mw},60" for second, mw in ROWS.items()]
    texts = {
        "points.csv": "\n".join(["time,W2 actual,W2 forecast,W1 actual,W1 forecast", *rows]),
        "caps.csv": CAPS,
        "network.json": NETWORK.model_dump_json(),
        "base_point.json": BASE_POINT.model_dump_json(),
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_compute_and_plan(files):
    inputs, options = (
        (NETWORK, BASE_POINT, files / "points.csv"),
        TableOptions(caps=files / "caps.csv"),
    )
    assert compute(*inputs).outside_rows == [0, 1, 2]
    result = compute(*inputs, table_options=options)
    assert (result.outside_rows, result.boundary_set.risk.probability) == ([0], 1 / 4)
    assert "Rows with a plant at its cap: 2 of 4" in result.boundary_set.warnings
    found = plan(*inputs, 1, plain_window=True, table_options=options).plan
    assert found.probability_before == 1 / 4


def test_backtest(files):
    names = {"network": "network.json", "base-points": "base_point.json", "odps": "points.csv"}
    flags = [f"--{flag}={files / name}" for flag, name in (names | {"caps": "caps.csv"}).items()]
    assert main(["backtest", *flags, f"--out={files}", "--workers=1"]) == 0
    (row,) = csv.DictReader((files / "intervals.csv").read_text("utf-8-sig").splitlines())
    assert float(row["share_outside"]) == 1 / 4


def test_send(files, amqp_url, area, client):
    queue = client.channel.queue_declare("", exclusive=True).method.queue
    client.channel.queue_bind(queue, client.exchange, f"in.{area}.odps")
    flags = [f"--odps={files}/points.csv", f"--caps={files}/caps.csv", "--history"]
    assert main(["send", f"--amqp-url={amqp_url}", f"--area={area}", *flags]) == 0
    sent = codec.decode_input("odps", client.take(queue)[1])
    assert sent.plants == ["W2", "W1"]
    assert sent.limit_mw == [[None, None], [None, 20], [None, 20], [None, None]]


@pytest.mark.parametrize(
    ("name", "text", "fault"),
    [
        ("caps.csv", CAPS.replace(",20", ",-1"), "line 2 has a negative cap"),
        ("caps.csv", CAPS.replace("Z", ""), "only one of the two files gives offsets"),
        ("caps.csv", CAPS.replace("W1", "W1 forecast"), "must name the plants alone"),
        ("caps.csv", CAPS.replace("W1", "Other"), "caps.csv"),
        ("caps.csv", "W1\n20\n", "caps.csv.*time"),
        ("points.csv", "time,W1,W2\n2026-07-05T13:42:00Z,1,2\n", "--caps: needs points with"),
    ],
)
def test_refusals(files, name, text, fault):
    (files / name).write_text(text)
    options = TableOptions(caps=files / "caps.csv")
    with pytest.raises(InputError, match=fault):
        compute(NETWORK, BASE_POINT, files / "points.csv", table_options=options)
