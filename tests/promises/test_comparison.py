"""The rule by which every released surface is compared with today's."""

import pytest

from testkit.promises.surfaces import broken

PROMISED = {"run": {"requires": ["a", "b"], "takes": ["a", "b", "c"], "default": 1}}


@pytest.mark.parametrize("change", [{"requires": ["a"]}, {"takes": list("dcba")}, {"new": 2}])
def test_an_addition_passes(change):
    assert broken(PROMISED, {"run": PROMISED["run"] | change, "walk": {}}) == []


@pytest.mark.parametrize(
    ("found", "sentence"),
    [
        ({"walk": PROMISED["run"]}, ": run is gone"),
        ({"run": PROMISED["run"] | {"requires": ["a", "c"]}}, "run > requires: c is new"),
        ({"run": PROMISED["run"] | {"takes": ["a", "b"]}}, "run > takes: c is gone"),
        ({"run": PROMISED["run"] | {"default": 2}}, "run > default: was 1, is 2"),
    ],
)
def test_a_removal_or_a_change_fails(found, sentence):
    assert broken(PROMISED, found) == [sentence]
