import json

import pytest

from gridpab import InputError, read_base_point
from tests.support.grids import triangle

BASE_POINT = triangle()[1]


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
