"""The short form of `python -m benchmarks.soak`: each fault once."""

import sys

import pytest

from testkit.faults import FAULTS, WINDOW, Trial, undisturbed


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_every_fault_ends_as_an_undisturbed_run(rabbit, tmp_path):
    trial = Trial(rabbit, tmp_path, seed=1)
    ending = trial.run(FAULTS)
    expected = undisturbed(trial.area, trial.inputs)
    assert len(expected.window) == WINDOW
    assert len(expected.alerts) > 50
    assert expected.rejections
    assert ending.window == expected.window
    assert ending.alerts == expected.alerts
    assert ending == expected
