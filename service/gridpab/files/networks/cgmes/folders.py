"""Gathers the files of a CGMES set from a folder, within one size limit."""

from pathlib import Path

from gridpab.errors import InputError
from gridpab.files.source import MEGABYTE, Member, read_members, reading

_SUFFIXES = (".xml", ".rdf", ".zip", ".gz", ".bz2", ".xz")


def read_folder(path: Path, limit_mb: int) -> list[Member]:
    # Names with a dot in front are what macOS and editors leave behind.
    files = sorted(each for each in path.rglob("[!.]*") if each.suffix.lower() in _SUFFIXES)
    files = [each for each in files if each.is_file()]
    size = sum(each.stat().st_size for each in files)
    members: list[Member] = []
    for file in files:
        if size <= limit_mb * MEGABYTE:
            with reading(file.relative_to(path)):
                found = read_members(file, limit_mb)
            size += sum(len(each.content) for each in found) - file.stat().st_size
            members += found
    if size > limit_mb * MEGABYTE:
        raise InputError.of("", f"holds more than the limit of {limit_mb:,} MB")
    return members
