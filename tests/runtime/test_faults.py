"""The short form of `python -m benchmarks.soak`, on a real cluster of three nodes."""

import sys

import pytest

from testkit.cluster import RabbitCluster
from testkit.faults import Trial
from testkit.rabbit import scripts_directory
from testkit.tools import leave_out
from testkit.trial_stream import WINDOW, undisturbed

# The cut moves the service off the node that leads its queue.
FAULTS = (
    "kill service",
    "stop service",
    "kill worker",
    "no disk",
    "memory alarm",
    "cut connections",
    "kill leader of inputs",
    "kill connected node",
)


@pytest.mark.broker
@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_every_fault_ends_as_an_undisturbed_run(tmp_path):
    if scripts_directory() is None:
        leave_out("rabbitmq-server is not installed")
    with RabbitCluster() as cluster:
        trial = Trial(cluster, tmp_path, seed=1)
        ending = trial.run(FAULTS)
    expected = undisturbed(trial.area, trial.inputs)
    assert len(expected.window) == WINDOW
    assert len(expected.alerts) > 50
    assert expected.rejections
    assert ending.window == expected.window
    assert ending.alerts == expected.alerts
    assert [sequence for sequence, *_ in ending.alerts] == [*range(1, len(ending.alerts) + 1)]
    assert ending == expected
    assert trial.dead_letters == trial.bad_inputs
