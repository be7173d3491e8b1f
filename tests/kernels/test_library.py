"""What a call refuses, and which library is loaded."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pytest

from gridpab.cli.main import main
from gridpab.errors import KernelError
from gridpab.kernels import build, library
from testkit.baseline import one_lp_per_point_with_outages
from testkit.hard_workloads import HardWorkload

SOLVE = """
import pickle, sys
from gridpab import Solver
network, *question = pickle.load(sys.stdin.buffer)
print(Solver(network).solve(*question).outside_rows)
"""


def arguments():
    """Of the points (0, 0), (2, 0) and (0, 2), the second lies beyond x <= 1."""
    return {
        "facets": 1,
        "points": 3,
        "errors": 2,
        "coefficients": np.array([[1.0, 0.0]]),
        "limits_mw": np.ones(1),
        "errors_mw": np.array([[0.0, 0.0], [2.0, 0.0], [0.0, 2.0]]),
        "beyond": np.zeros((1, 3), dtype=bool),
    }


def read_only(array):
    array.flags.writeable = False
    return array


@pytest.fixture
def unloaded():
    library.load.cache_clear()
    yield
    library.load.cache_clear()


def test_a_kernel_reads_a_read_only_array_and_writes_its_result():
    given = arguments()
    read_only(given["errors_mw"])
    assert library.call("mark_beyond", **given) == 1
    assert given["beyond"].tolist() == [[False, True, False]]


@pytest.mark.parametrize(
    ("change", "refused"),
    [
        ({"points": 4}, "8 contiguous float64 as errors_mw"),
        ({"errors_mw": np.zeros((2, 3)).T}, "as errors_mw"),
        ({"errors_mw": np.zeros((3, 4))[:, :2]}, "as errors_mw"),
        ({"errors_mw": np.zeros((3, 2), dtype=np.int64)}, "as errors_mw"),
        ({"errors_mw": np.zeros((3, 2), dtype=np.dtype(float).newbyteorder())}, "as errors_mw"),
        ({"limits_mw": np.ones(2)}, "1 contiguous float64 as limits_mw"),
        ({"beyond": read_only(np.zeros((1, 3), dtype=bool))}, "as beyond"),
        ({"spare": 1}, "takes facets, points"),
    ],
)
def test_arguments_that_differ_from_the_declaration_are_refused(change, refused):
    with pytest.raises(TypeError, match=refused):
        library.call("mark_beyond", **arguments() | change)


@pytest.mark.parametrize(
    ("extensions", "expected"),
    [
        ({"baseline": ["X86_V2"], "found": ["X86_V3", "X86_V4"]}, ["x86_64_v4", "x86_64_v3"]),
        ({"baseline": ["X86_V2", "X86_V3"], "not found": ["X86_V4"]}, ["x86_64_v3"]),
        ({"found": ["F16C", "FMA3", "AVX2", "AVX512_SKX"]}, ["x86_64_v4", "x86_64_v3"]),
        ({"found": ["F16C", "FMA3", "AVX2", "AVX512F", "AVX512CD"]}, ["x86_64_v3"]),
        ({"found": ["F16C", "AVX2", "AVX512_SKX"], "not found": ["FMA3"]}, []),
        ({}, []),
    ],
)
def test_a_level_is_used_only_where_numpy_found_all_that_it_needs(
    monkeypatch, extensions, expected
):
    monkeypatch.setattr(library, "LEVELS", ("x86_64_v4", "x86_64_v3", "plain"))
    monkeypatch.setattr(np, "show_config", lambda mode: {"SIMD Extensions": extensions})
    assert library.usable_levels() == [*expected, "plain"]


def test_a_level_that_the_processor_lacks_is_refused(monkeypatch, unloaded):
    monkeypatch.setattr(np, "show_config", lambda mode: {})
    monkeypatch.setenv("GRIDPAB_KERNELS", "x86_64_v4")
    with pytest.raises(KernelError, match="GRIDPAB_KERNELS must be plain, not 'x86_64_v4'"):
        library.load()


def test_serve_does_not_start_without_the_kernels(monkeypatch, unloaded, tmp_path, capsys):
    monkeypatch.setattr(build, "BUILT", tmp_path / "built")
    monkeypatch.setenv("GRIDPAB_CC", "false")
    flags = "--amqp-url=amqp://127.0.0.1:1", "--area=north", f"--state-dir={tmp_path / 'state'}"
    assert main(["serve", *flags]) == 1
    assert "install gridpab again (false ended with status 1)" in capsys.readouterr().err
    assert not (tmp_path / "state").exists()


def test_each_level_that_this_processor_runs_gives_the_baselines_verdicts():
    workload = HardWorkload("case118_ieee__api", 10, seed=0, error_scale=0.02)
    case = workload.network, workload.dispatched(every_outage=True), workload.errors_mw(150)
    outside, _ = one_lp_per_point_with_outages(*case)
    assert 0 < len(outside) < 150
    for level in library.usable_levels():
        variables = os.environ | {"GRIDPAB_KERNELS": level}
        command = [sys.executable, "-c", SOLVE]
        printed = subprocess.check_output(command, input=pickle.dumps(case), env=variables)
        assert printed.decode().strip() == str(outside), level


def test_a_prepared_call_checks_both_the_early_arguments_and_the_late():
    early = arguments()
    beyond = early.pop("beyond")
    finish = library.prepared("mark_beyond", **early)
    del early
    assert (finish(beyond=beyond), beyond.tolist()) == (1, [[False, True, False]])
    with pytest.raises(TypeError, match="3 contiguous bool as beyond"):
        finish(beyond=beyond[:, :2])
    with pytest.raises(TypeError, match="still takes beyond"):
        finish(beyond=beyond, points=2)
    with pytest.raises(TypeError, match="as limits_mw"):
        library.prepared("mark_beyond", facets=2, limits_mw=np.ones(1))
