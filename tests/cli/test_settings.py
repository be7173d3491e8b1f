"""A setting's flag, variable, help and check all follow from its one field."""

import argparse
import os

import pytest

from gridpab.area.settings import Settings, setting
from gridpab.cli import serve
from gridpab.cli.main import main
from gridpab.cli.serve import ServiceSettings, SolveSettings
from gridpab.cli.settings import BrokerSettings, add_flags, read, variable_of
from gridpab.errors import InputError
from gridpab.runtime.http import parse_address


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("GRIDPAB_")]:
        monkeypatch.delenv(name)


def parsed(*words):
    serve.configure(parser := argparse.ArgumentParser())
    return parser.parse_args(words)


def test_one_new_field_is_a_whole_setting(monkeypatch):
    class Extended(Settings):
        max_lag_s: float = setting(5.0, "SECONDS", "at 100% load", ge=0)

    add_flags(parser := argparse.ArgumentParser(), "area", Extended)
    shown = " ".join(parser.format_help().split())
    assert "--max-lag SECONDS at 100% load (default 5.0) [GRIDPAB_MAX_LAG]" in shown

    def lag_s(*words):
        return read(Extended, parser.parse_args(words), area="a").max_lag_s

    assert lag_s() == 5
    monkeypatch.setenv("GRIDPAB_MAX_LAG", "6")
    assert (lag_s(), lag_s("--max-lag", "0")) == (6, 0)
    with pytest.raises(InputError, match=r"^max-lag: must be .* 0, not '-1'$"):
        lag_s("--max-lag=-1")


def test_every_flag_has_a_variable_and_the_flag_wins(monkeypatch):
    words = {"log_level": "debug", "log_format": "text", "clock": "wall"}
    flags = vars(parsed())
    for name in flags:
        monkeypatch.setenv(variable_of(name), words.get(name, "1"))
    found = {}
    for kind in (BrokerSettings, ServiceSettings, SolveSettings, Settings):
        found |= dict(read(kind, parsed("--window", "7")))
    assert found["window"] == 7
    others = {str(found[name]) for name in flags if name != "window"}
    assert others == {"1", "1.0", "True", *words.values()}


@pytest.mark.parametrize(
    ("variable", "value"),
    [
        ("GRIDPAB_WINDOW", ""),
        ("gridpab_window", "7"),
        ("window", "7"),
        ("GRIDPAB_ON_DELAY_S", "7"),
        ("GRIDPAB_OPTIONS", "{"),
    ],
)
def test_an_empty_or_unknown_variable_is_ignored(monkeypatch, variable, value):
    monkeypatch.setenv(variable, value)
    plain = Settings(area="a")
    assert dict(read(Settings, parsed(), area="a", options=plain.options)) == dict(plain)


def test_only_commands_read_variables(monkeypatch):
    monkeypatch.setenv("GRIDPAB_WINDOW", "7")
    assert read(Settings, parsed(), area="a").window == 7
    assert Settings(area="a").window == 10_000


@pytest.mark.parametrize(
    ("variable", "words", "expected"),
    [
        ("", [], False),
        ("", ["--dne"], True),
        ("", ["--dne", "Yes"], True),
        ("ON", [], True),
        ("1", ["--dne", "false"], False),
        ("nonsense", ["--dne"], True),
    ],
)
def test_a_switch_is_bare_or_has_a_value(monkeypatch, variable, words, expected):
    monkeypatch.setenv("GRIDPAB_DNE", variable)
    assert read(SolveSettings, parsed(*words)).dne is expected


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("state-dir", ""),
        ("area", ""),
        ("dne", "perhaps"),
        ("deadline", "inf"),
        ("log-level", "loud"),
        ("workers", "1.5"),
        ("stale-telemetry", "0"),
    ],
)
def test_a_bad_or_missing_variable_is_named_by_its_flag(monkeypatch, capsys, tmp_path, name, value):
    good = {"amqp-url": "amqp://127.0.0.1:1", "area": "a", "state-dir": str(tmp_path)}
    for flag, text in (good | {name: value}).items():
        monkeypatch.setenv(variable_of(flag), text)
    assert main(["serve"]) == 2
    assert capsys.readouterr().err.startswith(f"gridpab serve: {name}: ")


def test_the_brokers_settings_show_no_password(monkeypatch):
    monkeypatch.setenv("GRIDPAB_AMQP_PASSWORD", "secret")
    link = read(BrokerSettings, parsed("--area", "a", "--amqp-url", "amqp://u:secret@127.0.0.1"))
    assert link.broker().password == "secret"
    assert "secret" not in repr(link)


def test_http_is_on_loopback_unless_told_otherwise():
    default = read(ServiceSettings, parsed("--state-dir", "s")).http
    assert {parse_address(text)[0] for text in (default, ":9000", "9000")} == {"127.0.0.1"}
    assert parse_address("[::1]:9000") == ("::1", 9000)
