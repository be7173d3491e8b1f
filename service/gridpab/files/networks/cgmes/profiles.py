"""Decides which files of a CGMES set hold, and merges what they say of each object."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations

from gridpab.errors import InputError
from gridpab.files.networks.cgmes.documents import CimObject, Document, read_document
from gridpab.files.networks.draft import Draft
from gridpab.files.source import Member
from gridpab.phrases import listed

_NEEDED = {"EQ": "equipment (EQ)", "SSH": "steady-state hypothesis (SSH)"}
# Later profiles override earlier ones.
_ORDER = ("EQ", "TP", "SSH", "SV")
# What a profile brings of its own. All else in it only describes objects of EQ.
_OWN_KINDS = {"TP": ("Topological", "DCTopological", "BaseVoltage", "Sv"), "SSH": (), "SV": ("Sv",)}
_SUBJECTS = {"SvPowerFlow": "Terminal", "SvVoltage": "TopologicalNode"}


class CimModel:
    """Objects keep the order of the files, with those of the boundary set last."""

    def __init__(self, members: Sequence[Member], draft: Draft) -> None:
        documents = _patched(_documents(members, draft), draft)
        _check_profiles(documents)
        documents = _current(documents, draft)
        self.version = "3.0" if any("CIM100" in d.namespace for d in documents) else "2.4.15"
        self.has_topology = any("TP" in d.profiles and "BD" not in d.profiles for d in documents)
        self.boundary_files = {each.name for each in documents if "BD" in each.profiles}
        self._objects: dict[str, CimObject] = {}
        self._by_kind: defaultdict[str, list[CimObject]] = defaultdict(list)
        self._referring: dict[tuple[str, str], dict[str, list[CimObject]]] = {}
        # What the SSH describes and no EQ defines.
        self.strays: list[CimObject] = []
        for document in sorted(documents, key=_precedence):
            profile = _profile(document)
            for key, each in document.objects.items():
                if key in self._objects:
                    self._objects[key].values.update(each.values)
                elif profile == "EQ" or each.kind.startswith(_OWN_KINDS[profile]):
                    self._objects[key] = each
                    self._by_kind[each.kind].append(each)
                elif profile == "SSH":
                    self.strays.append(each)

    def get(self, key: str) -> CimObject | None:
        return self._objects.get(key)

    def follow(self, start: CimObject | None, *associations: str) -> CimObject | None:
        for association in associations:
            start = None if start is None else self._objects.get(start.text(association))
        return start

    def every(self, *kinds: str) -> list[CimObject]:
        return [each for kind in kinds for each in self._by_kind.get(kind, ())]

    def kinds(self) -> list[str]:
        return list(self._by_kind)

    def referring(self, target: CimObject, kind: str, association: str) -> list[CimObject]:
        """The objects of a kind whose association leads to `target`."""
        if (kind, association) not in self._referring:
            found = self._referring[kind, association] = {}
            for each in self.every(kind):
                found.setdefault(each.text(association), []).append(each)
        return self._referring[kind, association].get(target.key, [])


def _documents(members: Sequence[Member], draft: Draft) -> list[Document]:
    # Sets that are put together often each bring the boundary set.
    distinct = {m.content: m for m in members if m.name.lower().endswith((".xml", ".rdf"))}
    if not distinct:
        raise InputError.of("", "holds no .xml files, so it is not a CGMES model")
    documents: list[Document] = []
    names: set[str] = set()
    for member in distinct.values():
        # The name tells the objects of one file from those of another.
        name = member.name if member.name not in names else f"{member.name} ({len(names) + 1})"
        names.add(name)
        document = read_document(Member(name, member.content, member.place))
        if document is None or (document.objects and not document.profiles):
            draft.note_on(name, "Ignored files that name no CGMES profile")
        elif document.profiles:
            documents.append(document)
        if document is not None and "cim1" in document.namespace.replace("cim16", ""):
            version = document.namespace.rstrip("#").rpartition("-")[2].upper()
            raise InputError.of(name, f"is {version}; only CGMES 2.4.15 and 3.0 are read")
    return documents


def _check_profiles(documents: Sequence[Document]) -> None:
    given = {name for each in documents if "BD" not in each.profiles for name in each.profiles}
    # One file may hold every profile, the boundary's included.
    given |= {name for each in documents if "SSH" in each.profiles for name in each.profiles}
    if missing := [text for name, text in _NEEDED.items() if name not in given]:
        raise InputError.of(
            "",
            f"lacks the CGMES {' and '.join(missing)} profile; give a folder or a zip archive "
            "that holds EQ, SSH, TP and any boundary set",
        )


def _patched(documents: Sequence[Document], draft: Draft) -> list[Document]:
    """The full models, with each difference model applied to the one that it supersedes."""
    full = [each for each in documents if each.removed is None]
    by_id = {each.id: each for each in full}
    for change in sorted((d for d in documents if d.removed is not None), key=lambda d: d.age):
        base = next((by_id[id] for id in sorted(change.supersedes) if id in by_id), None)
        if base is None:
            missing = listed(sorted(change.supersedes)) or "it does not name"
            raise InputError.of(
                change.name, f"holds only changes to a model that is not in the set ({missing})"
            )
        for key, removed in (change.removed or {}).items():
            if (own := base.objects.get(key)) is not None:
                own.values = {k: v for k, v in own.values.items() if k not in removed.values}
                is_gone = not own.values or removed.kind != "Description"
                if is_gone and key not in change.objects:
                    del base.objects[key]
        for key, added in change.objects.items():
            added.file = base.name
            own = base.objects.setdefault(key, added)
            own.values.update(added.values)
            own.kind = own.kind if added.kind == "Description" else added.kind
        by_id[change.id] = base
        draft.note_on(change.name, "Applied difference models")
    return full


def _profile(document: Document) -> str:
    return next((name for name in _ORDER if name in document.profiles), "EQ")


def _precedence(document: Document) -> tuple[int, bool]:
    is_boundary = "BD" in document.profiles and "SSH" not in document.profiles
    return _ORDER.index(_profile(document)), is_boundary


def _subjects(document: Document) -> set[str]:
    """What a file describes, by keys that another version of the file would share."""
    objects: Iterable[CimObject] = document.objects.values()
    if _profile(document) == "SV":
        return {each.text(_SUBJECTS[each.kind]) for each in objects if each.kind in _SUBJECTS}
    if "BD" in document.profiles:
        return {each.key for each in objects}
    # Two operators' files may both define a base voltage or a boundary node.
    shared = ("BaseVoltage", "TopologicalNode", "Region", "LimitType")
    return {each.key for each in objects if not each.kind.endswith(shared)}


def _current(documents: list[Document], draft: Draft) -> list[Document]:
    """Of two files of one profile that describe the same things, the newer holds.

    An older SSH stays beneath the newer, which may be a partial update.
    """
    subjects = {each: _subjects(each) for each in documents}
    newer: defaultdict[Document, list[Document]] = defaultdict(list)
    for one, other in combinations(documents, 2):
        if _are_versions(one, other, subjects[one], subjects[other]):
            old, new = _by_age(one, other)
            newer[old].append(new)
    outdated = [each for each in documents if each in newer]
    kept = [each for each in documents if each not in newer]
    if {_profile(each) for each in outdated} - {_profile(each) for each in kept}:
        names = listed([each.name for each in outdated])
        raise InputError.of(names, "supersede each other in a circle; give only those that hold")
    if outdated:
        successors = [each.name for each in kept if any(each in newer[old] for old in outdated)]
        draft.note(
            f"The set has several versions of a profile. The newest hold ({listed(successors)}), "
            f"and replace {listed([each.name for each in outdated], 3)}."
        )
    states = [each for each in kept if _profile(each) == "SSH"]
    replaced = {each.id for each in outdated} | {id for each in states for id in each.supersedes}
    replaced -= {each.id for each in kept}
    for each in [each for each in kept if _profile(each) == "SV"]:
        basis = each.depends_on.union(*(d.depends_on for d in kept if d.id in each.depends_on))
        if basis & replaced and not any(state.id in basis for state in states):
            kept.remove(each)
            draft.note_on(each.name, "Ignored state variables that belong to an earlier version")
    beneath = [each for each in outdated if _profile(each) == "SSH"]
    return sorted(beneath, key=lambda each: -len(newer[each])) + kept


def _are_versions(one: Document, other: Document, ones: set[str], others: set[str]) -> bool:
    if _precedence(one) != _precedence(other):
        return False
    common = ones & others
    if _profile(one) == "EQ":
        # Short-circuit and operation data add to the objects of the core file, and restate nothing.
        common = {
            key
            for key in common
            if one.objects[key].values.keys() & other.objects[key].values.keys() - {"name"}
        }
    return 2 * len(common) > min(len(ones), len(others))


def _by_age(one: Document, other: Document) -> tuple[Document, Document]:
    if (one.id in other.supersedes) != (other.id in one.supersedes):
        return (one, other) if one.id in other.supersedes else (other, one)
    if one.age != other.age:
        return (one, other) if one.age < other.age else (other, one)
    smaller, larger = sorted((one, other), key=lambda each: len(each.objects))
    if all(
        key in larger.objects and each.values == larger.objects[key].values
        for key, each in smaller.objects.items()
    ):
        return smaller, larger
    raise InputError.of(
        f"{one.name} and {other.name}",
        "describe the same things, and their headers do not say which is newer; give only one",
    )
