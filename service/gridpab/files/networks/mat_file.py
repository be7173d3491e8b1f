"""Reads a MATPOWER case from a MATLAB `.mat` file."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.io import loadmat

from gridpab.errors import InputError
from gridpab.files.networks.foreign import foreign_code
from gridpab.files.networks.matpower import NUMBER_FIELDS, TEXT_FIELDS, Case
from gridpab.phrases import listed


def load_case(content: bytes) -> Case:
    if content.startswith(b"MATLAB 7.3"):
        raise InputError.of("", "is a version 7.3 MAT file; save it again with the option '-v7'")
    with foreign_code("is not a readable MAT file"):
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


def _fields(variables: Mapping[str, Any]) -> Mapping[str, Any]:
    """Those of the one case struct or, in format version 1, the variables themselves."""
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    cases = [name for name, value in variables.items() if "bus" in (value.dtype.names or ())]
    if not cases:
        return variables
    if len(cases) > 1 or variables[cases[0]].size != 1:
        raise InputError.of("", f"holds more than one case ({listed(cases)}); save one alone")
    struct = variables[cases[0]].ravel()[0]
    return {name: struct[name] for name in struct.dtype.names}


def _text(cell: Any) -> str:
    return "".join(str(part) for part in np.ravel(cell)).strip()
