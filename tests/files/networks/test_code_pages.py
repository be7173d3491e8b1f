"""A network in a legacy code page is never read without a word about its names."""

import pytest

from gridpab import InputError, compute, read_network
from testkit.network_files import RAW, rewritten, written

NAMES = [("Север", "cp1251"), ("北京", "gbk"), ("表示", "cp932")]


def base_point(bus):
    unit = {"id": "gen-1", "p_mw": 214, "reserve_up_mw": 9, "reserve_down_mw": 9}
    plant = {"id": "W", "bus": bus, "forecast_mw": 40}
    interval = {"interval_start": "2026-07-05T14:00:00Z", "interval_s": 300}
    return interval | {"units": [unit], "plants": [plant]}


@pytest.mark.parametrize(("name", "encoding"), NAMES)
def test_matpower_names_draw_a_warning_that_shows_one(tmp_path, name, encoding):
    path = written(tmp_path, rewritten("Zürich", name), encoding=encoding)
    warnings = compute(path, base_point(40), [[0.0]]).boundary_set.warnings
    (warning,) = (each for each in warnings if "Windows-1252" in each)
    assert repr(read_network(path).buses[0].name) in warning


@pytest.mark.parametrize(("name", "encoding"), NAMES)
def test_psse_names_draw_a_note_that_shows_one(tmp_path, name, encoding):
    first = read_network(written(tmp_path, RAW, "case.raw")).buses[0].name
    network = read_network(written(tmp_path, rewritten(first, name, RAW), "case.raw", encoding))
    assert f"Windows-1252, which gives {network.buses[0].name!r}" in network.notes[0]


@pytest.mark.parametrize("malformed", [{}, {"revision": "1"}])
def test_a_name_that_is_not_found_points_to_the_code_page(tmp_path, malformed):
    path = written(tmp_path, rewritten("Zürich", "Север"), encoding="cp1251")
    with pytest.raises(InputError, match=r"unknown bus 'Север'\n.*save the file as UTF-8"):
        compute(path, base_point("Север") | malformed, [[0.0]])


def test_a_code_page_in_comments_alone_needs_no_word(tmp_path):
    text = rewritten("a comment", "Север", rewritten("Zürich", "Zurich"))
    notes = read_network(written(tmp_path, text, encoding="cp1251")).notes
    assert not any("Windows-1252" in note for note in notes)
