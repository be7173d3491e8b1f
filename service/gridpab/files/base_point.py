"""Reads a base point from a JSON file."""

import json
import os
from collections import Counter
from pathlib import Path
from typing import Any

from gridpab.engine.checks import base_point_faults
from gridpab.errors import Fault, InputError
from gridpab.files.source import reading, unicode_text
from gridpab.messages.base_point import BasePoint
from gridpab.messages.validation import validate


def read_base_point(path: str | os.PathLike[str]) -> BasePoint:
    """Raises an InputError with every fault that shows without the network."""
    with reading(Path(path)):
        document, faults = read_document(Path(path))
        try:
            base_point = validate(BasePoint, document)
        except InputError as error:
            raise InputError([*faults, *error.faults]) from None
        if faults := faults + base_point_faults(base_point):
            raise InputError(faults)
        return base_point


def read_document(path: Path) -> tuple[Any, list[Fault]]:
    """The JSON in a file, and a fault for each field that an object gives twice."""
    text = unicode_text(path.read_bytes())
    if text is None:
        raise InputError.of("", "is not UTF-8 or UTF-16 text; save it as UTF-8")
    if not text.strip():
        raise InputError.of("", "is empty")
    faults: list[Fault] = []

    def checked(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        fields = dict(pairs)
        if len(fields) < len(pairs):
            repeated = (name for name, uses in Counter(n for n, _ in pairs).items() if uses > 1)
            faults.extend(Fault(name, "is given twice in one object") for name in repeated)
        return fields

    try:
        return json.loads(text, object_pairs_hook=checked), faults
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        near = text[max(error.pos - 15, 0) : error.pos + 15].strip()
        raise InputError.of(place, f"is not valid JSON: {error.msg}, near {near!r}") from None
    except (RecursionError, ValueError):
        raise InputError.of("", "is JSON nested too deeply or with too long a number") from None
