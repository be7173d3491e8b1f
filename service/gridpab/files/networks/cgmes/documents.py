"""One RDF/XML file of a CGMES model: its header and its objects."""

import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import lru_cache
from xml.etree.ElementTree import Element, ParseError, iterparse

from gridpab.errors import InputError
from gridpab.files.source import Member

_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
_ID, _ABOUT, _RESOURCE = f"{_RDF}ID", f"{_RDF}about", f"{_RDF}resource"
_STANDARD = re.compile(r"\{https?://[^/]*(iec\.ch|entsoe\.eu|ucaiug\.io)/")
_PROFILES = {
    "BD": "Boundary",
    "EQ": "Equipment|Operation|ShortCircuit",
    "SSH": "SteadyStateHypothesis",
    "TP": "Topology",
    "SV": "StateVariables",
}
_UNUSED_TEXTS = {"description", "mRID", "shortName", "energyIdentCodeEic"}
_EARLIEST = datetime.min.replace(tzinfo=UTC)
_BATCH = 100


@dataclass(eq=False, slots=True)
class CimObject:
    """`values` are by the attribute's name without its class. References hold the other's `key`."""

    key: str
    id: str
    kind: str
    values: dict[str, str]
    file: str

    @property
    def name(self) -> str:
        return self.values.get("name", "")

    @property
    def label(self) -> str:
        return f"{self.kind} {(self.name or self.id)[:80]!r}"

    @property
    def in_service(self) -> bool:
        return self.flag("inService", True)

    def text(self, attribute: str) -> str:
        return self.values.get(attribute, "")

    def flag(self, attribute: str, default: bool = False) -> bool:
        text = self.text(attribute).lower()
        if text not in ("", "true", "false", "1", "0"):
            raise InputError.of(self.label, f"{attribute} must be true or false, not {text[:40]!r}")
        return text in ("true", "1") if text else default

    def number(self, attribute: str, default: float | None = None) -> float:
        """Without a default, the object must have the value."""
        if (text := self.values.get(attribute)) is None:
            if default is None:
                raise InputError.of(self.label, f"has no {attribute}")
            return default
        try:
            value = float(text)
        except ValueError:
            raise InputError.of(
                self.label, f"{attribute} must be a number, not {text[:40]!r}"
            ) from None
        if not math.isnan(value):
            return value
        if default is None:
            raise InputError.of(self.label, f"{attribute} must be a number, not {text!r}")
        return default


@dataclass(eq=False)
class Document:
    """`removed` is only for a difference model, whose `objects` are what it adds."""

    name: str
    id: str = ""
    profiles: set[str] = field(default_factory=set)
    scenario: datetime = _EARLIEST
    version: float = 0.0
    created: datetime = _EARLIEST
    supersedes: set[str] = field(default_factory=set)
    depends_on: set[str] = field(default_factory=set)
    objects: dict[str, CimObject] = field(default_factory=dict)
    removed: dict[str, CimObject] | None = None
    namespace: str = ""

    @property
    def age(self) -> tuple[datetime, float, datetime]:
        """Sorts from the oldest to the newest."""
        return self.scenario, self.version, self.created


def read_document(member: Member) -> Document | None:
    """None for XML that is not RDF. A profile of no use here, such as a diagram, is not parsed."""
    document = Document(member.name)
    try:
        events = iterparse(io.BytesIO(member.content), events=("start",))
        _, root = next(events)
        if root.tag != f"{_RDF}RDF":
            return None
        has_header = False
        for element in _children(root, events):
            if element.tag.endswith(("}FullModel", "}DifferenceModel")):
                has_header |= _read_header(document, element)
                if has_header and not document.profiles:
                    return document
            else:
                _add(document, document.objects, element)
    except (ParseError, ValueError, LookupError) as error:
        if isinstance(error, InputError):
            raise
        place = member.place or member.name
        raise InputError.of(place, f"is not well-formed XML: {error}") from None
    if not has_header:
        document.profiles = set(re.split(r"[\W_]+", member.name.upper())) & set(_PROFILES)
    return document


def _children(root: Element, events: Iterable[object]) -> Iterator[Element]:
    """Each once it is whole. They are then let go, as the tree of a large model fills gigabytes."""
    for count, _ in enumerate(events):
        if count % _BATCH == 0:
            yield from root[:-1]
            del root[:-1]
    yield from root


def _read_header(document: Document, header: Element) -> bool:
    """Whether it names any profile."""
    document.id = _key(header.get(_ABOUT, ""))
    names_profile = False
    for part in header:
        name, text = re.split(r"[.}]", part.tag)[-1], (part.text or "").strip()
        if name == "profile":
            names_profile = True
            document.profiles |= {key for key, words in _PROFILES.items() if re.search(words, text)}
        elif name == "scenarioTime":
            document.scenario = _time(text)
        elif name == "created":
            document.created = _time(text)
        elif name == "version" and re.fullmatch(r"\d+(\.\d+)?", text):
            document.version = float(text)
        elif name in ("Supersedes", "DependentOn"):
            ids = document.supersedes if name == "Supersedes" else document.depends_on
            ids.add(_key(part.get(_RESOURCE, text)))
        elif name in ("forwardDifferences", "reverseDifferences"):
            document.removed = document.removed or {}
            objects = document.objects if name == "forwardDifferences" else document.removed
            for element in part:
                _add(document, objects, element)
    return names_profile


def _time(text: str) -> datetime:
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        return _EARLIEST
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _add(document: Document, objects: dict[str, CimObject], element: Element) -> None:
    id = (element.get(_ID) or element.get(_ABOUT) or "").rpartition("#")[2]
    namespace, _, kind = element.tag.rpartition("}")
    if not document.namespace and "/TC57/" in namespace:
        document.namespace = namespace[1:]
    values = {}
    for part in element:
        if not (name := _attribute(part.tag)):
            continue
        if (target := part.get(_RESOURCE)) is not None:
            # Associations start with a capital; the others are values of an enumeration.
            values[name] = _key(target) if name[0].isupper() else target.rpartition(".")[2]
        elif text := (part.text or "").strip():
            values[name] = text
    key = _key(id)
    if key in objects:
        objects[key].values.update(values)
    else:
        objects[key] = CimObject(key, id, kind, values, document.name)


@lru_cache(maxsize=4096)
def _attribute(tag: str) -> str:
    """Empty for a vendor's extension, which might hide a standard attribute of the same name."""
    name = tag.rpartition("}")[2].rpartition(".")[2]
    return name if _STANDARD.match(tag) and name not in _UNUSED_TEXTS else ""


def _key(reference: str) -> str:
    """Files write one id as `_x`, `#_x` and `urn:uuid:x`."""
    return reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")
