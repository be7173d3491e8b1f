"""scripts/setup against stand-ins for pip and uv, so that nothing is downloaded."""

import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
INSTALLER = """
import os, pathlib, sys
tool, home, words = pathlib.Path(__file__).stem, pathlib.Path(sys.prefix), sys.argv[1:]
if words == ["config", "list"] and "PIP_INDEX_URL" in os.environ:
    print(f":env:.index-url={os.environ['PIP_INDEX_URL']!r}")
if "install" in words:
    lock = next(after for word, after in zip(words, words[1:]) if word.startswith("--constraint"))
    assert pathlib.Path(lock).read_text() == (home.parent / "requirements.lock").read_text()
    with open(home / "installs", "a") as log:
        print(tool, words[-1], file=log)
    if tool in os.environ.get("FAILING", ""):
        sys.exit("no route to the index")
    if words[-1] == "uv":
        script = f'#!/bin/sh\\nexec "{sys.executable}" -m uv "$@"'
        (home / "bin/uv").write_text(script)
        (home / "bin/uv").chmod(0o755)
    else:
        (home / "bin/gridpab").touch(0o755)
        (home / "compiled").touch()
"""
# As the real one in an environment without a compiler, it fails unless the libraries are there.
BUILD = "import os, sys; os.stat(f'{sys.prefix}/compiled')"


@pytest.fixture
def checkout(tmp_path):
    folder = tmp_path / "a checkout"
    (folder / "scripts").mkdir(parents=True)
    for name in ("scripts/setup", "pyproject.toml", "requirements.lock"):
        shutil.copy(ROOT / name, folder / name)
    (folder / "service/gridpab/kernels").mkdir(parents=True)
    (folder / "service/gridpab/kernels/build.py").write_text(BUILD)
    return folder


def with_stand_in_pip(checkout):
    venv.create(checkout / ".venv", symlinks=True)
    for name in ("pip.py", "uv.py"):
        next(checkout.glob(".venv/lib/*/site-packages")).joinpath(name).write_text(INSTALLER)
    return checkout / ".venv"


def run_setup(checkout, *extras, **variables):
    environment = {"PATH": os.environ["PATH"], "PYTHON": sys.executable, **variables}
    command = [checkout / "scripts/setup", *extras]
    return subprocess.run(command, env=environment, capture_output=True, text=True, cwd="/")


def installs(folder):
    return (folder / "installs").read_text().splitlines()


def test_it_installs_only_for_new_extras_or_a_changed_project_or_lock(checkout):
    folder = with_stand_in_pip(checkout)
    for extras in (["demo"], ["demo"], ["demo", "dask"], ["demo"], [], []):
        assert run_setup(checkout, *extras).stdout == f"{folder}\n"
    for name in ("pyproject.toml", "requirements.lock"):
        with (checkout / name).open("a") as file:
            file.write("# changed\n")
        run_setup(checkout, "demo")
    done = [line for line in installs(folder) if line != "pip uv"]
    assert done == ["uv .[demo]", "uv .[demo,dask]", "uv .", "uv .[demo]", "uv .[demo]"]


def test_it_installs_again_when_the_kernels_are_out_of_date(checkout):
    folder = with_stand_in_pip(checkout)
    run_setup(checkout)
    (folder / "compiled").unlink()
    assert run_setup(checkout).stdout == f"{folder}\n"
    assert installs(folder).count("uv .") == 2


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"FAILING": "uv"}, ["pip uv", "uv .", "pip ."]),
        ({"PIP_INDEX_URL": "http://127.0.0.1/simple"}, ["pip ."]),
    ],
)
def test_pip_does_it_when_uv_fails_or_would_miss_the_users_index(checkout, variables, expected):
    folder = with_stand_in_pip(checkout)
    assert run_setup(checkout, **variables).returncode == 0
    assert installs(folder) == expected


def test_a_failed_install_is_reported_and_tried_again(checkout):
    folder = with_stand_in_pip(checkout)
    failed = run_setup(checkout, "demo", FAILING="pip uv")
    assert (failed.returncode, failed.stdout) == (1, "")
    assert "no route to the index" in failed.stderr
    assert run_setup(checkout, "demo").returncode == 0
    assert installs(folder)[-1] == "uv .[demo]"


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
