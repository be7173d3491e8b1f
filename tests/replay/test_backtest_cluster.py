"""Backtests on a real Dask scheduler. It and its workers are threads, and talk over loopback."""

import sys
from datetime import timedelta

import numpy as np
import pytest
from distributed import LocalCluster

from gridpab import TableOptions
from gridpab.cli.main import main
from gridpab.errors import InputError
from gridpab.replay.backtest import cluster as cluster_module
from gridpab.replay.backtest.cluster import ClusterPool
from gridpab.replay.backtest.histories import history_from_files
from gridpab.replay.backtest.run import run_backtest
from testkit.grids import changed, triangle
from testkit.rabbit import free_ports, wait_for

ROWS, INTERVALS = 400, 50
FILES = ("report.html", "intervals.csv", "violations.csv", "limits.csv", "warnings.csv")


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


@pytest.fixture
def files(tmp_path):
    """The network, the base points of three jobs, and enough points to forecast from."""
    network, first = triangle()
    times = [first.interval_start + timedelta(minutes=5 * at) for at in range(ROWS)]
    errors_mw = np.random.default_rng(3).normal(0, 15, (ROWS, 2))
    texts = {
        "network.json": [network.model_dump_json()],
        "base_points.jsonl": [
            changed(first, interval_start=time).model_dump_json() for time in times[-INTERVALS:]
        ],
        "odps.csv": ["time,W1,W2"]
        + [
            f"{time.isoformat()},{w1},{w2}" for time, (w1, w2) in zip(times, errors_mw, strict=True)
        ],
    }
    for name, lines in texts.items():
        (tmp_path / name).write_text("\n".join(lines))
    return [tmp_path / name for name in texts]


def backtest(files, out, *flags):
    given = [f"--{path.stem.replace('_', '-')}={path}" for path in files]
    return main(["backtest", *given, f"--out={out}", *flags])


def test_a_cluster_writes_the_files_of_a_local_run(files, tmp_path):
    assert backtest(files, tmp_path / "local", "--workers=1") == 0
    with local_cluster(2) as cluster:
        address = cluster.scheduler_address
        assert backtest(files, tmp_path / "dask", f"--dask-scheduler={address}") == 0
        counts = [worker.state.executed_count for worker in cluster.workers.values()]
    assert sum(counts) == 3
    assert min(counts) > 0
    assert len((tmp_path / "dask/violations.csv").read_text().splitlines()) > 1
    for name in FILES:
        assert (tmp_path / "dask" / name).read_bytes() == (tmp_path / "local" / name).read_bytes()


@pytest.mark.parametrize(
    ("lose", "reason"),
    [(lambda cluster: cluster.scale(0), "has no workers"), (LocalCluster.close, "was lost")],
)
def test_the_intervals_of_a_lost_cluster_are_not_evaluated(files, lose, reason):
    history = history_from_files(*files[:2], files[2:], TableOptions())
    with local_cluster(1) as cluster:
        pool = ClusterPool(cluster.scheduler_address, patience_s=1, without_workers_s=0)
        try:
            lose(cluster)
            wait_for(lambda: not cluster.workers, "the worker to end")
            records = list(run_backtest(history, pool, window=100, jobs_ahead=2))
        finally:
            pool.kill()
    assert len(records) == INTERVALS
    assert all(each.failure for each in records)
    assert reason in records[-1].failure


def test_a_scheduler_that_is_not_there_or_has_no_workers_is_refused():
    (nothing_there,) = free_ports(1)
    with pytest.raises(InputError, match=f"dask-scheduler: cannot reach .*{nothing_there}"):
        ClusterPool(f"tcp://127.0.0.1:{nothing_there}", patience_s=0.2)
    with local_cluster(0) as cluster, pytest.raises(InputError, match="has no workers"):
        ClusterPool(cluster.scheduler_address, patience_s=1)


def test_a_cluster_with_another_release_is_refused(monkeypatch):
    monkeypatch.setattr(cluster_module, "RELEASE", "0.0.1")
    with local_cluster(1) as cluster, pytest.raises(InputError, match=r"and this is 0\.0\.1"):
        ClusterPool(cluster.scheduler_address)


def test_the_command_names_a_bad_address_and_a_missing_extra(files, tmp_path, capsys, monkeypatch):
    assert backtest(files, tmp_path, "--dask-scheduler=tcp://127.0.0.1:port") == 2
    assert "dask-scheduler: cannot reach 'tcp://127.0.0.1:port'" in capsys.readouterr().err
    assert backtest(files, tmp_path, "--dask-scheduler=") == 2
    assert "dask-scheduler: needs an address" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert backtest(files, tmp_path, "--dask-scheduler=tcp://127.0.0.1:port") == 2
    assert "its `dask` extra" in capsys.readouterr().err
