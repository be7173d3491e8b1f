"""scripts/setup against a stand-in for pip, so that nothing is downloaded."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PIP = """
import os, pathlib, sys
if "install" in sys.argv:
    with open(pathlib.Path(sys.prefix, "installs"), "a") as log:
        print(sys.argv[-1], file=log)
    if "PIP_FAILS" in os.environ:
        sys.exit("no route to the index")
    pathlib.Path(sys.prefix, "bin", "gridpab").touch(0o755)
"""


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    (folder / "scripts").mkdir(parents=True)
    for name in ("scripts/setup", "pyproject.toml"):
        shutil.copy(ROOT / name, folder / name)
    return folder


def with_stand_in_pip(checkout):
    venv.create(checkout / ".venv", symlinks=True)
    next(checkout.glob(".venv/lib/*/site-packages")).joinpath("pip.py").write_text(PIP)
    return checkout / ".venv"


def run_setup(checkout, *extras, **variables):
    environment = {"PATH": os.environ["PATH"], "PYTHON": sys.executable, **variables}
    command = [checkout / "scripts/setup", *extras]
    return subprocess.run(command, env=environment, capture_output=True, text=True, cwd="/")


def test_pip_runs_only_for_new_extras_or_a_changed_project(checkout):
    folder = with_stand_in_pip(checkout)
    for extras in (["demo"], ["demo"], ["demo", "dask"], ["demo"], [], []):
        assert run_setup(checkout, *extras).stdout == f"{folder}\n"
    with (checkout / "pyproject.toml").open("a") as file:
        file.write("# changed\n")
    run_setup(checkout, "demo")
    assert (folder / "installs").read_text().split() == [".[demo]", ".[demo,dask]", ".", ".[demo]"]


def test_a_failed_install_is_reported_and_tried_again(checkout):
    folder = with_stand_in_pip(checkout)
    failed = run_setup(checkout, "demo", PIP_FAILS="1")
    assert (failed.returncode, failed.stdout) == (1, "")
    assert "no route to the index" in failed.stderr
    assert run_setup(checkout, "demo").returncode == 0
    assert len((folder / "installs").read_text().split()) == 2


def test_mistakes_are_named_before_anything_is_made(checkout):
    assert "unknown extra 'dmeo'; there are: demo" in run_setup(checkout, "dmeo").stderr
    assert "is not Python 3.11 or later" in run_setup(checkout, PYTHON="false").stderr
    assert not (checkout / ".venv").exists()


def test_a_folder_that_is_no_environment_is_left_alone(checkout):
    done = run_setup(checkout, GRIDPAB_VENV=str(checkout / "scripts"))
    assert done.returncode == 1
    assert "holds no working Python" in done.stderr
    assert [path.name for path in (checkout / "scripts").iterdir()] == ["setup"]


def test_an_environment_with_only_pip3_gets_a_pip(checkout):
    folder = with_stand_in_pip(checkout)
    run_setup(checkout)
    (folder / "bin/pip3").touch(0o755)
    assert run_setup(checkout).returncode == 0
    assert (folder / "bin/pip").samefile(folder / "bin/pip3")
