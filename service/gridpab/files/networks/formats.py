"""Picks the reader for a network, by what the file holds and then by its name.

Readers are imported when they are needed: pandapower alone takes seconds to load.
"""

import codecs
import json
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridpab.errors import InputError
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.m_script import parse_case
from gridpab.files.networks.matpower import from_matpower
from gridpab.files.networks.psse import from_psse, looks_like_raw, parse_raw, parse_rawx
from gridpab.files.source import reading, unicode_text
from gridpab.grid.model import Grid
from gridpab.messages.network import Network
from gridpab.messages.validation import validate

_FORMATS = (
    "MATPOWER (.m, .mat), pandapower (.json, .xlsx), CGMES (.zip, or a folder of .xml files), "
    "PSS/E (.raw) or a gridpab network message (.json)"
)
_GUESSED = "The network file is not UTF-8, so its names are read as Windows-1252"
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_PICKLE_START = re.compile(rb"\x80[\x02-\x05]|\(dp\d|ccopy_?reg\n")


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
    suffix = path.suffix.lower()
    if path.is_dir() or suffix in (".zip", ".xml"):
        from gridpab.files.networks.cgmes import from_cgmes

        return from_cgmes(path)
    content = path.read_bytes()
    if suffix in _PICKLE_SUFFIXES or _PICKLE_START.match(content):
        raise InputError.of(
            "",
            "is a pickle, and loading one can run any code, so it is refused; "
            "where you trust it, load it yourself and save it with pandapower.to_json",
        )
    if not content.strip():
        raise InputError.of("", "is empty")
    if content.startswith(b"MATLAB") or suffix == ".mat":
        from gridpab.files.networks.mat_file import load_case

        return from_matpower(load_case(content), path.stem)
    if content.startswith(b"PK\x03\x04") or suffix == ".xlsx":
        from gridpab.files.networks.pandapower_files import from_excel

        return from_excel(content, path.stem)
    if (text := unicode_text(content)) is not None:
        return _read_text(text, suffix, path.stem)
    # Numbers are the same in every code page, so at worst a name is garbled.
    text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    network = _read_text(text, suffix, path.stem)
    tables = network.buses, network.branches, network.generators, network.injections
    names = (name for table in tables for each in table for name in (each.name, str(each.id)))
    if (sample := next((name for name in names if not name.isascii()), None)) is None:
        return network
    note = f"{_GUESSED}, which gives {sample[:40]!r}. If that is wrong, save the file as UTF-8."
    return network.model_copy(update={"notes": [note, *network.notes]})


def _read_text(text: str, suffix: str, name: str) -> Network:
    if looks_like_raw(text) or (suffix == ".raw" and not text.lstrip().startswith("{")):
        return from_psse(parse_raw(text), name)
    if text.lstrip().startswith("{") or suffix == ".json":
        return _read_json(text, name)
    if suffix == ".m" or re.search(r"\.bus\s*=", text):
        return from_matpower(parse_case(text), name)
    raise InputError.of("", f"is not in a known network format; these are {_FORMATS}")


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
    if "network" in keys and isinstance(tables := document["network"], dict) and "bus" in tables:
        return from_psse(parse_rawx(tables), name)
    if keys & {"_object", "bus"}:
        from gridpab.files.networks.pandapower_files import from_json

        return from_json(document, name)
    what = "a base point" if "units" in keys else "JSON"
    raise InputError.of("", f"is {what}, but not a network; known formats are {_FORMATS}")
