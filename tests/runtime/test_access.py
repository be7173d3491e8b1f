"""Settings, TLS and secrets."""

import socket

import pytest
import trustme

from gridpab.cli.main import main
from gridpab.errors import InputError
from gridpab.runtime.broker.connection import Broker, BrokerError
from gridpab.runtime.broker.dialer import Dialer
from testkit.rabbit import PASSWORD, free_ports, wait_for
from testkit.serving import PlainClient, ServeProcess
from testkit.streams import BASE_POINT, NETWORK


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("area", "north.#"),
        ("instance", "a b"),
        ("window", "0"),
        ("deadband", "nan"),
        ("method", "magic"),
        ("http", "localhost"),
        ("amqp-password-file", "/nonexistent/password"),
        ("amqp-url", "amqp://user:sec/ret@127.0.0.1:1/"),
        ("amqp-url", "amqp://user:sec#ret@127.0.0.1:1/"),
        ("amqp-url", "user:secret@127.0.0.1:1"),
    ],
)
def test_a_bad_setting_is_named_and_no_password_is_shown(flag, value, tmp_path, capsys):
    good = ["--amqp-url", "amqp://127.0.0.1:1", "--area", "a", "--state-dir", str(tmp_path)]
    assert main(["serve", *good, f"--{flag}", value]) == 2
    message = capsys.readouterr().err
    assert f"{flag}: " in message
    assert "sec" not in message


def test_tls_files_are_not_ignored_on_a_plain_url(tmp_path):
    with pytest.raises(InputError, match="amqps://"):
        Broker(url="amqp://127.0.0.1:1", ca_file=tmp_path / "ca.pem")


def test_tls_fails_without_a_client_certificate_or_with_another_authority(rabbit, tmp_path):
    trustme.CA().cert_pem.write_to_path(stranger := tmp_path / "stranger.pem")
    for files in (
        {"ca_file": rabbit.ca_file},
        {"ca_file": stranger, "cert_file": rabbit.client_file},
    ):
        with pytest.raises(BrokerError) as caught:
            Dialer(Broker(url=rabbit.tls_url, **files), "test").connect()
        assert PASSWORD not in str(caught.value)


def test_serving_over_tls_with_a_password_file_that_is_put_right(rabbit, area, tmp_path):
    (password_file := tmp_path / "password").write_text("the-wrong-password\n")
    environment = {
        "GRIDPAB_AMQP_URL": rabbit.tls_url.replace(f":{PASSWORD}", ""),
        "GRIDPAB_AMQP_PASSWORD_FILE": str(password_file),
        "GRIDPAB_TLS_CA_FILE": str(rabbit.ca_file),
        "GRIDPAB_TLS_CERT_FILE": str(rabbit.client_file),
        "GRIDPAB_LOG_LEVEL": "debug",
    }
    with ServeProcess(None, area, tmp_path, environment=environment) as service:
        service.start(ready=False)
        wait_for(lambda: "ACCESS_REFUSED" in service.log and service.port, lambda: service.log)
        assert (service.get("/healthz")[0], service.get("/readyz")[0]) == (200, 503)
        password_file.write_text(PASSWORD + "\n")
        service.wait_ready()
        with PlainClient(rabbit.url, area) as client:
            client.send("network", NETWORK)
            client.send("base_point", BASE_POINT)
            client.expect("boundaries")
        shown = [service.get(path)[1] for path in ("/", "/status.json", "/metrics")]
        assert service.stop() == 0
    for text in (*shown, service.log):
        assert PASSWORD not in text
        assert "the-wrong-password" not in text


def test_a_port_in_use_is_refused_by_name(tmp_path):
    (no_broker,) = free_ports(1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        flags = "--http", f"127.0.0.1:{taken.getsockname()[1]}"
        with ServeProcess(f"amqp://127.0.0.1:{no_broker}", "a", tmp_path, *flags) as service:
            assert service.start(ready=False).wait() == 2
    assert "http: cannot listen" in service.log
