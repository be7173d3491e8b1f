"""Packed files come out whole, and large or damaged ones are refused."""

import bz2
import gzip
import lzma

import pytest

from gridpab import InputError
from gridpab.files.source import MEGABYTE, read_members
from testkit.archives import zipped


@pytest.fixture
def members(tmp_path):
    def members(content, name="day.csv"):
        (tmp_path / name).write_bytes(content)
        return [(m.name, m.content, m.place) for m in read_members(tmp_path / name, limit_mb=1)]

    return members


@pytest.mark.parametrize(
    ("pack", "ending"),
    [(bytes, ""), (gzip.compress, ".gz"), (bz2.compress, ".bz2"), (lzma.compress, ".XZ")],
)
def test_a_compressed_file_is_the_file_itself(members, pack, ending):
    assert members(pack(b"1,2"), "day.csv" + ending) == [("day.csv", b"1,2", "")]


def test_archives_in_archives(members):
    inner = zipped({"b.csv.gz": gzip.compress(b"2")})
    outer = zipped({"x/": b"", "x/in.zip": inner, "a.csv": b"1", "__MACOSX/._a.csv": b"?"})
    assert members(outer) == [("a.csv", b"1", "a.csv"), ("b.csv", b"2", "x/in.zip/b.csv.gz")]


def test_a_workbook_stays_whole(members):
    book = zipped({"[Content_Types].xml": b"", "xl/sheet.xml": b""})
    assert members(book, "day.xlsx") == [("day.xlsx", book, "")]


def nested(times):
    return gzip.compress(nested(times - 1)) if times else b"1"


_LARGE, _HALF = bytes(MEGABYTE + 1), gzip.compress(bytes(MEGABYTE * 2 // 3))
REFUSED = {
    "is larger than the limit of 1 MB": [_LARGE],
    "unpacks to more than the limit of 1 MB": [
        gzip.compress(_LARGE),
        zipped({"a": _LARGE}),
        zipped({"a.gz": _HALF, "b.gz": _HALF}),
        zipped({"[Content_Types].xml": b"", "xl/sheet.xml": _LARGE}),
    ],
    "cannot be unpacked": [gzip.compress(b"1,2")[:-9], zipped({"in.zip": b"PK\x03\x04junk"})],
    "packed more than 4 times": [nested(5)],
    "no file in it": [zipped({})],
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(members, message):
    for content in REFUSED[message]:
        with pytest.raises(InputError, match=message):
            members(content)
