"""Which reader a file goes to: archives, size limits and formats that are not read."""

import bz2
import gzip
import struct
import zipfile
import zlib

import pytest

from gridpab import InputError, read_network
from gridpab.files.networks import formats
from testkit.network_files import CASE, RAW, written
from testkit.psse_files import ring_as_rawx

FILES = {"case.m": CASE, "case.raw": RAW, "case.rawx": ring_as_rawx()}


def zipped(folder, files):
    with zipfile.ZipFile(folder / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return folder / "all.zip"


@pytest.mark.parametrize("name", FILES)
def test_packing_and_naming_do_not_matter(tmp_path, name):
    text = FILES[name]
    expected = read_network(written(tmp_path, text, name))
    for ending, packer in ((".gz", gzip), (".bz2", bz2)):
        (path := tmp_path / f"{name}{ending}").write_bytes(packer.compress(text.encode()))
        assert read_network(path) == expected
    others = {"about.xml": "<about/>", "case.dyr": "1 'GENCLS' 1 /", "__MACOSX/._case.m": "x"}
    assert read_network(zipped(tmp_path, {f"winter/{name}": text} | others)) == expected
    assert read_network(written(tmp_path, text, "case.txt", "utf-16")) == expected


@pytest.mark.parametrize(
    ("files", "reason"),
    [
        ({"a.raw": RAW, "b/case.m": CASE}, r"holds more than one network \(a.raw, b/case.m\)"),
        ({"a.txt": "A", "b.sav": "B"}, r"holds no network \(a.txt, b.sav\)"),
        ({"in/a.raw": RAW.replace("200.0", "two", 1)}, r"in/a.raw: line 11 \(load\), PL"),
        ({"net.json": b"\x80\x04."}, "net.json: is a pickle"),
    ],
)
def test_faults_in_an_archive_name_its_files(tmp_path, files, reason):
    with pytest.raises(InputError, match=f"all.zip: {reason}"):
        read_network(zipped(tmp_path, files))


@pytest.mark.parametrize(
    ("name", "content", "called"),
    [
        ("case.raw", "FuP_pHySPCD%", "a PSS/E saved case"),
        ("case.pwb", "\0\1", "a PowerWorld case"),
        ("case.txt", "// made\nDATA (BUS, [BusNum])\n{\n}", "a PowerWorld auxiliary file"),
        ("case.dat", "title\n!\ncomments\n!\n", "a PSLF file"),
        ("case.txt", "* DGS\n$$General;ID(a:40)", "a PowerFactory export"),
        ("ieee14cdf.txt", " 08/19/93\nBUS DATA FOLLOWS", "an IEEE common data format file"),
        ("master.dss", "New Circuit.a", "an OpenDSS script"),
        ("case.json", '{"bus": {}, "per_unit": true}', "PowerModels JSON"),
        ("case.json", '{"elements": {}, "system": {}}', "Egret JSON"),
        ("case.con", "CONTINGENCY 'A'", "a list of contingencies"),
        ("case.zip", "Rar!\x1a\x07", "a 7z, RAR"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, name, content, called):
    with pytest.raises(InputError, match=f"{name}: is {called}"):
        read_network(written(tmp_path, content, name))


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "case.raw").open("wb") as file:
        file.truncate(200_000_001)
    with pytest.raises(InputError, match="larger than the limit of 200 MB"):
        read_network(tmp_path / "case.raw")


def test_the_limit_holds_for_what_comes_out(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "LARGEST_FILE_MB", 1)
    packed = zlib.compress(bytes(1_000_001))
    header = b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed))
    (tmp_path / "case.mat").write_bytes(header + packed)
    for path in (tmp_path / "case.mat", zipped(tmp_path, {"case.raw": bytes(1_000_001)})):
        with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
            read_network(path)


def test_too_many_lines_are_refused(tmp_path):
    with pytest.raises(InputError, match="limit of 3,000,000 lines"):
        read_network(written(tmp_path, RAW + "\n" * 3_000_000, "case.raw"))
