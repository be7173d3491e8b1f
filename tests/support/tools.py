"""What happens to a test whose system tool is missing."""

import os

import pytest

LEFT_OUT = "LEFT OUT"


def leave_out(reason):
    """A loud skip, or under CI a failure."""
    if os.environ.get("CI"):
        pytest.fail(f"{reason}, and CI leaves nothing out", pytrace=False)
    pytest.skip(f"{LEFT_OUT}: {reason}")
