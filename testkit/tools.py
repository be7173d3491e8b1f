"""A test that lacks a tool is skipped by name, except under CI, where that is a failure."""

import os
import shutil
import sysconfig

import pytest

LEFT_OUT = "LEFT OUT"


def leave_out(what):
    if os.environ.get("CI", "").lower() not in ("", "0", "false"):
        pytest.fail(f"{what}, and under CI no test may be left out", pytrace=False)
    pytest.skip(f"{LEFT_OUT}: {what}")


def require(program):
    """The path of a program in this environment or on PATH."""
    places = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    return shutil.which(program, path=places) or leave_out(f"{program} is not installed")
