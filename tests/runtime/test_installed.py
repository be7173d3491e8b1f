"""The package as users get it: from a wheel and from a git URL, away from the checkout.

Only gridpab is installed afresh. Its dependencies are borrowed from this environment, through a
path entry that does not activate the editable install.
"""

import json
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from gridpab.kernels.build import LEVELS, library_of
from testkit.streams import BASE_POINT, NETWORK, OVERLOAD, points
from testkit.tools import require

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def requirement(source, directory):
    if source == "git":
        require("git")
        tree = directory / "repository"
        ignored = shutil.ignore_patterns("__pycache__", "built")
        shutil.copytree(ROOT / "service", tree / "service", ignore=ignored)
        for path in ROOT.iterdir():
            if path.is_file() and path.name != ".git":
                shutil.copy(path, tree)
        author = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        for words in (("init",), ("add", "."), ("commit", "--no-gpg-sign", "-m", "A copy")):
            run("git", *author, *words, cwd=tree)
        return f"git+{tree.as_uri()}"
    # This makes the wheel from the sdist.
    run(sys.executable, "-m", "build", "--no-isolation", "-o", directory, cwd=ROOT)
    return next(directory.glob("*.whl"))


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_compute_and_serve_work_when_installed(source, tmp_path, serve, client, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    home = tmp_path / "environment"
    venv.create(home)
    python, command = home / "bin" / "python", home / "bin" / "gridpab"
    packages = Path(sysconfig.get_path("purelib", vars={"base": home}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    flags = "--no-deps", "--no-build-isolation", "--no-index", "--ignore-installed", "--no-compile"
    run(python, "-m", "pip", "install", *flags, requirement(source, tmp_path), cwd=tmp_path)
    assert str(home) in run(python, "-c", "import gridpab; print(gridpab.__file__)", cwd=tmp_path)
    # The borrowed compiler would hide a library that is missing.
    libraries = sorted(packages.glob("gridpab/kernels/built/*"))
    assert [path.name for path in libraries] == sorted(library_of(each).name for each in LEVELS)
    assert "none-any" not in next(packages.glob("gridpab-*/WHEEL")).read_text()

    network = tmp_path / "network.json"
    network.write_text(NETWORK.model_dump_json())
    (tmp_path / "base.json").write_text(BASE_POINT.model_dump_json())
    (tmp_path / "odps.csv").write_text("W1,W2\n0,0\n36,0\n")
    files = "--network", network, "--base-point", "base.json", "--odps", "odps.csv"
    assert json.loads(run(command, "compute", *files, "--json", cwd=tmp_path))["outside_rows"] == [
        1
    ]

    service = serve("--network", network, command=[command])
    client.send("base_point", BASE_POINT)
    client.send("odps", points({1: OVERLOAD}))
    client.expect("boundaries", lambda body: body["odps"]["outside"] == 1)
    assert service.get("/")[0] == 200
