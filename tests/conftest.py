"""Fixtures for tests that need RabbitMQ or the real service. Each test process has its own node."""

import contextlib
import os

import pytest

from testkit.rabbit import RabbitNode, scripts_directory
from testkit.serving import PlainClient, ServeProcess, delete_queues, new_area
from testkit.tools import LEFT_OUT, leave_out


def pytest_collection_modifyitems(items):
    for item in items:
        if {"amqp_url", "rabbit"} & set(item.fixturenames):
            item.add_marker("broker")


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    if left_out := [each for each in skipped if LEFT_OUT in str(each.longrepr)]:
        terminalreporter.section(f"{len(left_out)} TESTS WERE LEFT OUT", "!", red=True, bold=True)
        for reason in sorted({each.longrepr[2] for each in left_out}):
            terminalreporter.line(reason, red=True)


@pytest.fixture(scope="session")
def rabbit():
    """A node that a test may kill or alarm, if it leaves it running."""
    if scripts_directory() is None:
        leave_out("rabbitmq-server is not installed")
    with RabbitNode() as node:
        yield node


@pytest.fixture(scope="session")
def amqp_url(request):
    return os.environ.get("GRIDPAB_TEST_AMQP_URL") or request.getfixturevalue("rabbit").url


@pytest.fixture
def area():
    return new_area()


@pytest.fixture
def client(amqp_url, area):
    """Subscribed to the area's outputs."""
    with PlainClient(amqp_url, area) as plain:
        yield plain


@pytest.fixture
def serve(amqp_url, area, tmp_path):
    """`serve(*flags)` starts the service for `area`, and returns it once it is ready."""
    with contextlib.ExitStack() as stack:

        def start(*flags, url=amqp_url, area=area, instance="main", ready=True, **options):
            stack.callback(delete_queues, amqp_url, area, instance)
            directory = tmp_path / f"{area}-{instance}"
            process = ServeProcess(url, area, directory, "--instance", instance, *flags, **options)
            return stack.enter_context(process).start(ready=ready)

        yield start
