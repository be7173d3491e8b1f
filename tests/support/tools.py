"""What happens to a test whose system tool is missing."""

import os
import shutil
import sysconfig

import pytest

LEFT_OUT = "LEFT OUT"


def leave_out(reason):
    """A loud skip, or under CI a failure."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI leaves nothing out", pytrace=False)
    pytest.skip(f"{LEFT_OUT}: {reason}")


def require(name):
    """The path of a program in this environment or on PATH; without it the test is left out."""
    places = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    return shutil.which(name, path=places) or leave_out(f"{name} is not installed")
