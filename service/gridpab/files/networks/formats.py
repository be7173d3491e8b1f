"""Unpacks a network file within a size limit, and hands it to the reader of its format.

Readers are imported when they are needed: pandapower alone takes seconds to load.
"""

import codecs
import json
import os
import re
import zipfile
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from pathlib import Path, PurePath
from typing import Any

from gridpab.errors import InputError
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.m_script import parse_case
from gridpab.files.networks.matpower import from_matpower
from gridpab.files.networks.recognition import FORMATS, READ, foreign_json, format_of, not_read
from gridpab.files.source import MEGABYTE, Member, read_members, reading, unicode_text
from gridpab.grid.model import Grid
from gridpab.messages.network import Network
from gridpab.messages.validation import validate
from gridpab.phrases import listed

LARGEST_FILE_MB = 200
# XML takes many times the space for the same grid.
LARGEST_XML_MB = 2000
MOST_LINES = 3_000_000
_XML_NAME = re.compile(r"\.(xml|rdf|[xj]?iidm|zip)(\.(gz|bz2|xz))?$", re.I)
# Such files may hold anything, so in an archive they count only where there is nothing else.
_ANY_CONTENT = {"Excel", "JSON"}
_GUESSED = "The network file is not UTF-8, so its names are read as Windows-1252"


def read_network(source: str | os.PathLike[str] | Mapping[str, Any]) -> Network:
    """The network in a file or in a pandapower net, or an InputError that says what is wrong."""
    if isinstance(source, Mapping):
        from gridpab.files.networks.pandapower_net import from_pandapower

        with foreign_code("is not a readable pandapower net"):
            return from_pandapower(source, "", [])
    path = Path(source)
    with reading(path):
        return _read_path(path)


def encoding_doubts(network: Network) -> list[str]:
    """The note, if any, that the names may be garbled."""
    return [note for note in network.notes if note.startswith(_GUESSED)]


def _read_path(path: Path) -> Network:
    members = [] if path.is_dir() else read_members(path, _limit_mb(path))
    found = [(member, format_of(member)) for member in members]
    kinds = {kind for _, kind in found}
    if not members or "CGMES" in kinds or ("XML" in kinds and kinds & READ <= _ANY_CONTENT):
        from gridpab.files.networks.cgmes import from_cgmes, read_folder

        return from_cgmes(members or read_folder(path, LARGEST_XML_MB), path.stem)
    member, kind = found[0] if len(found) == 1 else _only_network(found)
    with reading(member.place) if member.place else nullcontext():
        return _read_member(member, kind)


def _limit_mb(path: Path) -> int:
    names = [path.name]
    # A pipe can be read only once, and `read_members` says what is wrong with a damaged archive.
    if path.is_file():
        with (
            suppress(zipfile.BadZipFile, NotImplementedError, ValueError),
            zipfile.ZipFile(path) as zipped,
        ):
            is_workbook = "[Content_Types].xml" in zipped.namelist()
            names = [] if is_workbook else zipped.namelist()
    return LARGEST_XML_MB if any(map(_XML_NAME.search, names)) else LARGEST_FILE_MB


def _only_network(found: list[tuple[Member, str | None]]) -> tuple[Member, str | None]:
    """An archive may also hold other files, such as a case's dynamic data or its description."""
    networks = [(member, kind) for member, kind in found if kind in READ]
    networks = [each for each in networks if each[1] not in _ANY_CONTENT] or networks
    if len(networks) == 1:
        return networks[0]
    places = listed([member.place for member, _ in networks or found])
    if networks:
        raise InputError.of("", f"holds more than one network ({places}); give one alone")
    raise InputError.of("", f"holds no network ({places}); known formats are {FORMATS}")


def _read_member(member: Member, kind: str | None) -> Network:
    content, name = member.content, PurePath(member.name).stem
    if not content.strip():
        raise InputError.of("", "is empty")
    if kind not in READ:
        raise not_read(kind)
    if kind in ("XIIDM", "JIIDM", "BIIDM"):
        from gridpab.files.networks.iidm import from_pypowsybl

        return from_pypowsybl(content, kind, name)
    if len(content) > LARGEST_FILE_MB * MEGABYTE:
        raise InputError.of("", f"is larger than the limit of {LARGEST_FILE_MB:,} MB")
    if kind == "MAT":
        from gridpab.files.networks.mat_file import load_case

        return from_matpower(load_case(content, LARGEST_FILE_MB), name)
    if kind == "Excel":
        from gridpab.files.networks.pandapower_files import from_excel

        return from_excel(content, name)
    if (text := unicode_text(content)) is not None:
        return _read_text(text, kind, name)
    # Numbers are the same in every code page, so at worst a name is garbled.
    text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    network = _read_text(text, kind, name)
    tables = network.buses, network.branches, network.generators, network.injections
    texts = (text for table in tables for each in table for text in (each.name, str(each.id)))
    if (sample := next((text for text in texts if not text.isascii()), None)) is None:
        return network
    note = f"{_GUESSED}, which gives {sample[:40]!r}. If that is wrong, save the file as UTF-8."
    return network.model_copy(update={"notes": [note, *network.notes]})


def _read_text(text: str, kind: str, name: str) -> Network:
    if kind in ("JSON", "RAWX"):
        return _read_json(text, name)
    if max(text.count("\n"), text.count("\r")) > MOST_LINES:
        raise InputError.of("", f"has more than the limit of {MOST_LINES:,} lines")
    if kind == "UCTE":
        from gridpab.files.networks.iidm import from_pypowsybl

        return from_pypowsybl(text.encode(), kind, name)
    if kind == "RAW":
        from gridpab.files.networks.psse import from_psse, parse_raw

        return from_psse(parse_raw(text), name)
    return from_matpower(parse_case(text), name)


def _read_json(text: str, name: str) -> Network:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError.of(f"line {error.lineno}", f"is not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError.of("", "is JSON nested too deeply or with too long a number") from None
    keys = set(document) if isinstance(document, dict) else set()
    if "buses" in keys:
        network = validate(Network, document)
        Grid(network)
        return network
    what = foreign_json(keys)
    if what is None and "network" in keys and isinstance(document["network"], dict):
        from gridpab.files.networks.psse import from_psse, parse_rawx

        return from_psse(parse_rawx(document["network"]), name)
    if what is None and keys & {"_object", "bus"}:
        from gridpab.files.networks.pandapower_files import from_json

        return from_json(document, name)
    reason = f"is {what or 'JSON'}, not a network in a format that is read; these are {FORMATS}"
    raise InputError.of("", reason)
