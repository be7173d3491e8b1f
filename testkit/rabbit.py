"""A private RabbitMQ node on loopback, which tests may kill, restart and alarm."""

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import pika
import trustme
from pika.adapters.utils.connection_workflow import AMQPConnectorException

USER, PASSWORD = "tester", "s3cret-of-the-test-node"
# By default the broker tries a dead letter again only after three minutes.
_QUICK_DEAD_LETTERS = "-rabbit dead_letter_worker_publisher_confirm_timeout 2000"
# The scripts on PATH are wrappers that insist on the system's node.
_PLACES = ("/usr/lib/rabbitmq/bin", "/opt/homebrew/sbin", "/usr/local/sbin", "/opt/rabbitmq/sbin")


def scripts_directory():
    places = (os.environ.get("GRIDPAB_TEST_RABBITMQ_BIN"), *_PLACES)
    return next((Path(p) for p in places if p and Path(p, "rabbitmq-server").exists()), None)


def free_ports(count):
    with contextlib.ExitStack() as stack:
        listeners = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [listener.getsockname()[1] for listener in listeners]


def wait_for(condition, what, timeout_s=90):
    """The first true value of `condition()`. The limit is there to end a hang, not to time it."""
    give_up = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > give_up:
            raise TimeoutError(f"waited {timeout_s} s for {what() if callable(what) else what}")
        time.sleep(0.03)
    return value


def blocking_connection(url):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        parameters = pika.URLParameters(url)
        parameters.heartbeat = 0
        return pika.BlockingConnection(parameters)


class RabbitNode:
    """`url` is plain; `tls_url` needs `ca_file` and the client certificate in `client_file`."""

    def __init__(self, configuration=None, *, beside=None):
        """`configuration` replaces the lines of rabbitmq.conf that make the test user.

        A node `beside` another shares its Erlang cookie and port mapper, and is only `start`ed.
        """
        self.home = Path(tempfile.mkdtemp(prefix="gridpab-rabbit-"))
        self.port, self.tls_port, distribution_port, epmd_port = free_ports(4)
        self.name = f"gridpab{self.port}@localhost"
        self.epmd_port = beside.epmd_port if beside else epmd_port
        self.url = f"amqp://{USER}:{PASSWORD}@127.0.0.1:{self.port}/%2F"
        self.tls_url = f"amqps://{USER}:{PASSWORD}@127.0.0.1:{self.tls_port}/%2F"
        self.ca_file, self.client_file = self.home / "ca.pem", self.home / "client.pem"
        self._server = self._epmd = None
        self._write_configuration(configuration)
        lean = "+S 1:1 +SDcpu 1:1 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false"
        self._environment = os.environ | {
            "HOME": str((beside or self).home),
            "ERL_EPMD_PORT": str(self.epmd_port),
            "ERL_CRASH_DUMP_SECONDS": "0",
            "RABBITMQ_NODENAME": self.name,
            "RABBITMQ_DIST_PORT": str(distribution_port),
            "RABBITMQ_CONF_ENV_FILE": str(self.home / "env.conf"),
            "RABBITMQ_CONFIG_FILE": str(self.home / "rabbitmq.conf"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(self.home / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(self.home / "data"),
            "RABBITMQ_LOG_BASE": str(self.home / "log"),
            "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": f"{lean} {_QUICK_DEAD_LETTERS}",
            "RABBITMQ_CTL_ERL_ARGS": lean + " -kernel inet_dist_use_interface {127,0,0,1}",
        }

    def __enter__(self):
        epmd = shutil.which("epmd") or "epmd"
        try:
            self._epmd = self._spawn(epmd, "-port", str(self.epmd_port), "-address", "127.0.0.1")
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        if self._epmd:
            self._epmd.kill()
            self._epmd.wait()
        shutil.rmtree(self.home, ignore_errors=True)

    @property
    def is_running(self):
        return self._server is not None

    def configure(self, lines):
        """Adds to rabbitmq.conf, for the next start."""
        with (self.home / "rabbitmq.conf").open("a") as file:
            file.write(lines)

    def start(self):
        self._server = self._spawn(scripts_directory() / "rabbitmq-server")
        wait_for(self._answers, "RabbitMQ to start", timeout_s=180)

    def kill(self):
        if self._server:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self._server.pid, signal.SIGKILL)
            self._server.wait()
            self._server = None
            wait_for(lambda: not self._listens(), "RabbitMQ to end")

    def freeze(self):
        """Until it is killed, its ports stay open and it answers nothing."""
        os.killpg(self._server.pid, signal.SIGSTOP)

    def control(self, *words):
        """Runs rabbitmqctl, and returns what it prints."""
        command = [scripts_directory() / "rabbitmqctl", "--quiet", *words]
        done = subprocess.run(
            command, env=self._environment, cwd=self.home, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    @contextlib.contextmanager
    def memory_alarm(self):
        self.control("set_vm_memory_high_watermark", "absolute", "1MB")
        try:
            yield
        finally:
            self.control("set_vm_memory_high_watermark", "0.6")

    def _spawn(self, *command):
        with (self.home / "output.log").open("ab") as output:
            return subprocess.Popen(
                command,
                env=self._environment,
                cwd=self.home,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def _answers(self):
        if self._server.poll() is not None:
            raise RuntimeError(f"RabbitMQ ended:\n{(self.home / 'output.log').read_text()[-3000:]}")
        if not self._listens():
            return False
        try:
            blocking_connection(self.url).close()
        except (pika.exceptions.AMQPError, AMQPConnectorException, OSError) as error:
            # A node with other users that refuses ours is up all the same.
            return "ACCESS_REFUSED" in str(error)
        return True

    def _write_configuration(self, configuration):
        users = f"default_user = {USER}\ndefault_pass = {PASSWORD}\n"
        authority, server_file = trustme.CA(), self.home / "server.pem"
        authority.cert_pem.write_to_path(self.ca_file)
        for name, path in (("127.0.0.1", server_file), ("client.test", self.client_file)):
            authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(path)
        (self.home / "plugins").write_text("[].\n")
        (self.home / "env.conf").touch()
        (self.home / "rabbitmq.conf").write_text(
            f"listeners.tcp.1 = 127.0.0.1:{self.port}\n"
            f"listeners.ssl.1 = 127.0.0.1:{self.tls_port}\n"
            "distribution.listener.interface = 127.0.0.1\n"
            f"ssl_options.cacertfile = {self.ca_file}\n"
            f"ssl_options.certfile = {server_file}\n"
            f"ssl_options.keyfile = {server_file}\n"
            "ssl_options.verify = verify_peer\n"
            "ssl_options.fail_if_no_peer_cert = true\n"
            f"{configuration or users}\n"
        )
