"""requirements.lock and the image's pins, against pyproject.toml and each other."""

import re
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from testkit.stack import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
NEEDED, EXTRAS = PROJECT["project"]["dependencies"], PROJECT["project"]["optional-dependencies"]
BUILD = PROJECT["build-system"]["requires"]
LOCK = "requirements.lock"
WANTED = {
    LOCK: [*NEEDED, *BUILD, *(each for extra in EXTRAS.values() for each in extra)],
    "deploy/requirements.txt": NEEDED + EXTRAS["demo"],
    "deploy/requirements-build.txt": BUILD,
}


def pins_of(file, python):
    lines = (ROOT / file).read_text().splitlines()
    system = {"python_version": python, "python_full_version": f"{python}.0"}
    return {
        pin.name: next(iter(pin.specifier)).version
        for pin in (Requirement(line) for line in lines if not line.startswith("#"))
        if not pin.marker or pin.marker.evaluate(system | {"sys_platform": "linux"})
    }


@pytest.mark.parametrize("python", ["3.11", "3.12", "3.13"])
@pytest.mark.parametrize("file", WANTED)
def test_every_dependency_has_a_pin_that_fits(file, python):
    pins = pins_of(file, python)
    for requirement in map(Requirement, WANTED[file]):
        if requirement.name != "gridpab":
            pin = pins.get(canonicalize_name(requirement.name))
            assert pin and pin in requirement.specifier, f"{requirement}: run scripts/lock"


@pytest.mark.parametrize("file", WANTED)
def test_a_lock_holds_only_names_and_versions(file):
    """So it names no host and no path, and installs from whichever index the user has."""
    generated, command, *lines = (ROOT / file).read_text().splitlines()
    assert re.fullmatch(r"# [A-Za-z ]+:", generated)
    assert command.split() == ["#", "scripts/lock"]
    pin = r"[a-z0-9-]+==[a-z0-9.]+( ; [\w .'<>=!()*]+)?"
    assert [line for line in lines if not re.fullmatch(pin, line)] == []


@pytest.mark.parametrize("file", [file for file in WANTED if file != LOCK])
def test_the_image_gets_the_versions_that_are_tested(file):
    assert pins_of(file, "3.11").items() <= pins_of(LOCK, "3.11").items(), "run scripts/lock"


def test_the_package_itself_keeps_ranges():
    """Each has a lower bound, which scripts/test-matrix tries."""
    for requirement in map(Requirement, NEEDED):
        operators = {each.operator for each in requirement.specifier}
        assert ">=" in operators and "==" not in operators, requirement
