"""Reads a base point from a JSON file."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridpab.errors import Fault, InputError
from gridpab.files.base_point_salvage import further_faults
from gridpab.files.source import reading, unicode_text
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network
from gridpab.messages.validation import validate
from gridpab.model.checks import base_point_faults


def read_base_point(path: str | os.PathLike[str]) -> BasePoint:
    """Raises an InputError with every fault that shows without the network."""
    with reading(Path(path)):
        return _checked(*parse_json(_text(Path(path))))


def well_formed_base_point(
    source: str | os.PathLike[str] | Mapping[str, Any], network: Network
) -> BasePoint:
    """From a file or its JSON. A refusal also lists the names that `network` does not know."""
    if isinstance(source, str | os.PathLike):
        return _checked(*parse_json(_text(Path(source))), network)
    return _checked(source, [], network)


def read_base_points(path: Path) -> list[BasePoint]:
    """From a folder of JSON files, a JSON list, or a file with one on each line."""
    if path.is_dir():
        files = sorted(each for each in path.iterdir() if each.suffix.lower() == ".json")
        return [read_base_point(each) for each in files]
    with reading(path):
        text = _text(path)
        if text.lstrip().startswith("["):
            documents, faults = parse_json(text)
            places = {f"[{at}]": (document, faults) for at, document in enumerate(documents)}
        else:
            lines = [(at, line) for at, line in enumerate(text.split("\n")) if line.strip()]
            if not all(line.lstrip().startswith("{") for _, line in lines[:2]):
                return [_checked(*parse_json(text))]
            places = {f"line {at + 1}": parse_json(line, at) for at, line in lines}
        base_points = []
        for place, parsed in places.items():
            with reading(Path(place)):
                base_points.append(_checked(*parsed))
        return base_points


def _checked(document: Any, repeated: list[Fault], network: Network | None = None) -> BasePoint:
    malformed: tuple[Fault, ...] = ()
    try:
        base_point = validate(BasePoint, document)
        if not repeated and not base_point_faults(base_point):
            return base_point
    except InputError as error:
        malformed = error.faults
    raise InputError([*repeated, *malformed, *further_faults(document, malformed, network)])


def _text(path: Path) -> str:
    text = unicode_text(path.read_bytes())
    if text is None:
        raise InputError.of("", "is not UTF-8 or UTF-16 text; save it as UTF-8")
    if not text.strip():
        raise InputError.of("", "is empty")
    return text


def parse_json(text: str, lines_before: int = 0) -> tuple[Any, list[Fault]]:
    """The JSON, and a fault for each field that an object gives twice."""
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
        place = f"line {lines_before + error.lineno}, column {error.colno}"
        near = text[max(error.pos - 15, 0) : error.pos + 15].strip()
        raise InputError.of(place, f"is not valid JSON: {error.msg}, near {near!r}") from None
    except (RecursionError, ValueError):
        raise InputError.of("", "is JSON nested too deeply or with too long a number") from None
