"""Reads a MATPOWER case from a MATLAB `.mat` file."""

import io
import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.io import loadmat

from gridpab.errors import InputError
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.matpower import NUMBER_FIELDS, TEXT_FIELDS, Case
from gridpab.files.source import MEGABYTE
from gridpab.phrases import listed

_HEADER_BYTES, _COMPRESSED = 128, 15


def load_case(content: bytes, limit_mb: int) -> Case:
    if content.startswith(b"MATLAB 7.3"):
        raise InputError.of("", "is a version 7.3 MAT file; save it again with the option '-v7'")
    with foreign_code("is not a readable MAT file"):
        _check_size(content, limit_mb)
        case = Case()
        for name, value in _fields(loadmat(io.BytesIO(content))).items():
            if name in NUMBER_FIELDS:
                case.numbers[name] = np.atleast_2d(np.real(value).astype(float))
            elif name in TEXT_FIELDS:
                rows = value.reshape(len(value), -1) if value.size else []
                case.texts[name] = [[_text(cell) for cell in row] for row in rows]
            elif value.size:
                case.unread.append(name)
        return case


def _check_size(content: bytes, limit_mb: int) -> None:
    """Each variable is compressed by itself, and SciPy would unpack it whatever its size."""
    at, bytes_left = _HEADER_BYTES, limit_mb * MEGABYTE
    tag = struct.Struct(">II" if content[at - 2 : at] == b"MI" else "<II")
    while at + tag.size <= len(content):
        kind, size = tag.unpack_from(content, at)
        at += tag.size + size
        if kind == _COMPRESSED:
            bytes_left -= len(
                zlib.decompressobj().decompress(content[at - size : at], bytes_left + 1)
            )
        if bytes_left < 0:
            raise InputError.of("", f"unpacks to more than the limit of {limit_mb:,} MB")


def _fields(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """Those of the one case struct or, in format version 1, the variables themselves."""
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = [name for name, value in variables.items() if "bus" in (value.dtype.names or ())]
    if not cases:
        return variables
    if len(cases) > 1 or variables[cases[0]].size != 1:
        raise InputError.of("", f"holds more than one case ({listed(cases)}); save one alone")
    case = variables[cases[0]].ravel()[0]
    return {name: case[name] for name in case.dtype.names}


def _text(cell: Any) -> str:
    return "".join(str(part) for part in np.ravel(cell)).strip()
