import json

import pytest

from gridpab import InputError, compute, read_base_point
from gridpab.cli.main import main
from testkit.grids import triangle

NETWORK, BASE_POINT = triangle()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_encodings(tmp_path, encoding):
    path = tmp_path / "base_point.json"
    path.write_text(BASE_POINT.model_dump_json(indent=1), encoding, newline="\r\n")
    assert read_base_point(path) == BASE_POINT


def test_all_faults_come_at_once_with_suggestions(tmp_path):
    document = BASE_POINT.model_dump(mode="json") | {"outage": [], "interval_start": "2026-07-05"}
    document["units"][0] |= {"reserve_up_mw": -1, "p_mw": float("nan")}
    path = tmp_path / "base_point.json"
    path.write_text(json.dumps(document).replace("{", '{"revision": 3, ', 1))
    with pytest.raises(InputError) as caught:
        read_base_point(path)
    found = {each.field.removeprefix(f"{path}: "): each.reason for each in caught.value.faults}
    assert set(found) == {
        "revision",
        "outage",
        "interval_start",
        "units[0].reserve_up_mw",
        "units[0].p_mw",
    }
    assert "did you mean 'outages'" in found["outage"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b'{"a": 1,}', "line 1, column"),
        (b"[]", "map of fields"),
        (b'"\xfc"', "UTF-8"),
    ],
)
def test_files_that_are_no_base_point(tmp_path, content, message):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_base_point(tmp_path / "file")


def faults_of(document):
    with pytest.raises(InputError) as caught:
        compute(NETWORK, document, [[0.0, 0.0]])
    return {each.field.removeprefix("base_point: "): each.reason for each in caught.value.faults}


def plain():
    return BASE_POINT.model_dump(mode="json", exclude_defaults=True)


def test_the_command_reports_form_and_names_together(tmp_path, capsys):
    document = plain() | {"outages": ["aa"], "interval_s": "300"}
    document["units"][0] |= {"bus": 7, "p_mv": 1}
    files = {"network": NETWORK.model_dump_json(), "base-point": json.dumps(document), "odps": ""}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert main(["compute", *(f"--{name}={tmp_path / name}" for name in files)]) == 2
    printed = capsys.readouterr().err
    for fault in (
        "interval_s: must be a valid integer",
        "units[0].p_mv: unknown field; did you mean 'p_mw'?",
        "units[0].bus: unknown bus 7",
        "outages[0]: unknown branch 'aa'; did you mean 'a'?",
    ):
        assert f"base-point: {fault}" in printed


@pytest.mark.parametrize(
    ("change", "fields"),
    [
        ({"outage": ["x"]}, {"outage", "outages[0]"}),
        ({"outages": [5, "x"]}, {"outages[0]", "outages[1]"}),
        ({"plants": None, "outages": ["x"]}, {"plants", "outages[0]"}),
        ({"loads": [], "load_scale": 1, "outages": ["x"]}, {"load_scale", "outages[0]"}),
        ({"loads": [3, {"bus": 9}]}, {"loads[0]", "loads[1].p_mw", "loads[1].bus"}),
        (
            {"contingencies": [{"branches": ["x"]}, {"id": "y", "branches": []}]},
            {"contingencies[0].id", "contingencies[0].branches[0]", "contingencies[1].branches"},
        ),
        (
            {
                "interfaces": [
                    {"id": "i", "branches": [{"branch": "x", "weight": ""}], "max_mw": ""}
                ]
            },
            {f"interfaces[0].{end}" for end in ("max_mw", "branches[0].weight", "branches[0]")},
        ),
        (
            {"plants": [{"id": "W", "buss": 1, "forecast_mw": 1}, {"id": "V", "forecast_mw": ""}]},
            {"plants[0].buss", "plants[1].forecast_mw", "plants[1].bus"},
        ),
    ],
)
def test_names_are_looked_up_around_what_is_malformed(change, fields):
    document = plain() | change
    before = json.dumps(document)
    assert set(faults_of(document)) == fields
    assert json.dumps(document) == before


def places(value):
    for key, each in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(each, dict | list):
            yield from places(each)


@pytest.mark.parametrize("junk", [True, [[]]])
def test_a_malformed_value_brings_no_false_faults_and_hides_no_name(junk):
    document = plain() | {
        "redispatch_budget": 100,
        "loads": [{"bus": 3, "p_mw": 220}],
        "ratings": [{"branch": "a", "rating_mw": 90}],
        "contingencies": [{"id": "k", "branches": ["b"]}],
        "interfaces": [{"id": "i", "branches": [{"branch": "a"}], "max_mw": 500}],
    }
    document["units"][0] |= {"cost_up_per_mw": 1, "cost_down_per_mw": 1}
    for holder, key in list(places(document)):
        kept, holder[key] = holder[key], junk
        with pytest.raises(InputError) as caught:
            compute(NETWORK, document | {"outages": ["x"]}, [[0.0, 0.0]])
        assert [each.reason for each in caught.value.faults[1:]] == ["unknown branch 'x'"], key
        holder[key] = kept
