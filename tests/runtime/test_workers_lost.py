"""A worker that hangs, and a Dask worker that is killed in the middle of a solve."""

import subprocess
import sys
import textwrap
from contextlib import ExitStack

import numpy as np
import psutil
import pytest

from gridpab.area.settings import Settings
from gridpab.runtime.service import Service
from gridpab.runtime.transport import LocalTransport
from gridpab.runtime.workers.cluster import DaskWorkers
from gridpab.runtime.workers.solving import LocalWorkers
from gridpab.solver.types import Options
from testkit.in_process import InlineWorkers
from testkit.rabbit import free_ports, wait_for
from testkit.streams import BASE_POINT, NETWORK, OVERLOAD, base_point, history, points
from testkit.worker_jobs import children_from_now


def test_a_hung_worker_is_reported_and_replaced_while_alerts_and_heartbeats_go_on(
    serve, client, amqp_url
):
    # The broker drops a connection that is silent for two heartbeats; the hang lasts for six.
    url = amqp_url + ("&" if "?" in amqp_url else "?") + "heartbeat=1"
    service = serve("--deadline", 1, url=url)
    client.send("network", NETWORK)
    client.send("base_point", BASE_POINT)
    client.expect("boundaries")
    (worker,) = service.workers()
    worker.suspend()
    client.send("base_point", base_point(revision=1))
    client.send("odps", points({1: OVERLOAD}))
    assert "no answer" in client.expect("alert", kind="solve_failed", state="raised")["summary"]
    assert client.outputs("alert")[0]["kind"] == "outside_region"
    client.expect("boundaries", base_point_revision=1)
    client.expect("alert", kind="solve_failed", state="cleared")
    assert not worker.is_running()
    assert service.metric("gridpab_deadline_misses_total") >= 1
    assert service.metric("gridpab_worker_restarts_total") == 1
    assert service.metric("gridpab_reconnects_total") == 0


# Each solve signs in, and waits for the word to go on.
PRELOAD = """
    import os, pathlib, time
    from gridpab.solver.solver import Solver

    def dask_setup(worker):
        here, solve = pathlib.Path({directory!r}), Solver.solve

        def gated(*arguments, **options):
            (here / f"solving-{{os.getpid()}}").touch()
            while not (here / "go").exists():
                time.sleep(0.02)
            return solve(*arguments, **options)

        Solver.solve = gated
"""


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes, all on loopback."""
    from distributed import Client, LocalCluster

    (preload := tmp_path / "gate.py").write_text(
        textwrap.dedent(PRELOAD).format(directory=str(tmp_path))
    )
    with ExitStack() as stack:
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        scheduler = LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback)
        address = stack.enter_context(scheduler).scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--preload", preload]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        for _ in range(2):
            process = stack.enter_context(subprocess.Popen(command, cwd=tmp_path))
            stack.callback(process.kill)
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield scheduler


def test_parts_and_coming_intervals_run_on_dask_and_survive_a_killed_worker(cluster, tmp_path):
    errors_mw = np.random.default_rng(5).normal(0, 18, (120, 2))
    total_mw, line_mw = errors_mw.sum(axis=1), errors_mw @ [2, 1] / 3
    outside = (total_mw < -30) | (total_mw > 40) | (line_mw > 20)
    local, pids = LocalWorkers(1, warm=False), children_from_now()
    workers, transport = DaskWorkers(cluster.scheduler_address, local), LocalTransport("north")
    options = Options(method="milp", parts=2, deadline_s=80)
    settings = Settings(area="north", options=options, share_threshold=1, risk_threshold=1)
    with Service(settings, transport, tmp_path / "state", network=NETWORK, workers=workers) as run:
        wait_for(lambda: workers.size == 2, "the cluster")
        for message in (history(*errors_mw.tolist()), BASE_POINT, base_point(300)):
            transport.send(message)
        victim = wait_for(lambda: next(tmp_path.glob("solving-*"), None), "a solve to begin")
        psutil.Process(int(victim.name.removeprefix("solving-"))).kill()
        (tmp_path / "go").touch()
        run.settle(120)
        wait_for(lambda: workers.restarts == 1, "the loss to be counted")
        assert not any("gridpab" in " ".join(psutil.Process(pid).cmdline()) for pid in pids())
    found = transport.receive()
    assert len({each.interval_start for each in found}) == len(found) == 2
    for each in found:
        assert (each.method, each.complete, each.odps.outside) == ("milp", True, outside.sum())
        crossed = [errors_mw @ b.coefficients > b.limit_mw for b in each.boundaries]
        assert (np.any(crossed, axis=0) == outside).all()
    assert any("search_part" in name for name in cluster.scheduler.task_prefixes)


def test_without_its_dask_cluster_the_service_solves_locally(tmp_path):
    (nothing_there,) = free_ports(1)
    workers = DaskWorkers(f"tcp://127.0.0.1:{nothing_there}", InlineWorkers())
    settings, transport = Settings(area="north"), LocalTransport("north")
    with Service(settings, transport, tmp_path, network=NETWORK, workers=workers) as running:
        transport.send(BASE_POINT)
        running.settle()
    assert [each.complete for each in transport.receive()] == [True]
