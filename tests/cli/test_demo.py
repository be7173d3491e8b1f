import re
import subprocess
import sys

import pytest

from gridpab.cli.main import main


def demo(*flags):
    command = [sys.executable, "-m", "gridpab", "demo", *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def assert_tells_the_story(printed, picture):
    alerts = re.findall(r"(\d\d:\d\d) UTC  ALERT (raised|cleared): outside_region", printed)
    assert alerts == [("00:25", "raised"), ("00:35", "cleared")]
    # From 00:55 the wind at 303_WIND_1 falls steeply, but stays above the plant's cap.
    assert printed.count("raised: at_risk") == 1
    for part in ("reaches its 175 MW rating", "upward reserve", "10 minutes earlier", "NREL"):
        assert part in printed
    assert printed.index("00:20 UTC  ALERT raised: at_risk") < printed.index("raised: outside")
    assert re.search(r"00:25 was warned of, at a risk of \d\d%. Its plan, to buy .* MW", printed)
    assert "24 sets published" in printed
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_without_a_broker(tmp_path):
    picture = tmp_path / "demo.png"
    assert_tells_the_story(demo("--hours=1", f"--plot={picture}"), picture)


def test_through_the_broker(tmp_path, amqp_url):
    picture = tmp_path / "demo.png"
    printed = demo("--hours=1", f"--plot={picture}", f"--amqp-url={amqp_url}")
    assert_tells_the_story(printed, picture)
    assert "through RabbitMQ" in printed
    assert "@" not in printed


@pytest.mark.parametrize(
    ("flag", "message"),
    [("--hours=0", "--hours"), ("--plot=nowhere/a.png", "no folder"), ("--feed", "--amqp-url")],
)
def test_bad_flags(capsys, flag, message):
    assert main(["demo", flag]) == 2
    assert message in capsys.readouterr().err
