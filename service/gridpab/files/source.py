"""Opening a user's file within a size limit, and saying which file a fault is in."""

import bz2
import gzip
import io
import json
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from gridpab.errors import Fault, InputError

MEGABYTE = 10**6
MOST_MEMBERS = 20_000
_DEEPEST_NESTING = 4
_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_STREAMS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
# A workbook is a zip too, but its reader wants it whole.
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}
# Beside their own, the unpackers raise these for passwords, unknown methods and bad offsets.
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)


@dataclass(frozen=True)
class Member:
    """A file's name without folders or an ending such as .gz, and its bytes.

    `place` is where it lies inside zip archives, for messages; it is empty outside any.
    """

    name: str
    content: bytes
    place: str = ""


def read_members(path: Path, limit_mb: int) -> list[Member]:
    """The file itself or, unpacked, all that it holds. Archives may hold archives.

    Neither the file nor all that comes out of it may pass the limit.
    """
    with path.open("rb") as file:
        # A pipe has no size to ask for, so the read is bounded as well.
        too_large = path.stat().st_size > limit_mb * MEGABYTE
        content = b"" if too_large else _at_most(file, limit_mb * MEGABYTE)
    if too_large or len(content) > limit_mb * MEGABYTE:
        raise InputError.of("", f"is larger than the limit of {limit_mb:,} MB")
    members = list(_Unpacker(limit_mb).unpack(Member(path.name, content), 0))
    if not members:
        raise InputError.of("", "is an archive with no file in it")
    return members


def _at_most(file: Any, size: int) -> bytes:
    """Stops soon after `size` bytes. One read of that size would reserve all of it."""
    gathered = io.BytesIO()
    while gathered.tell() <= size and (chunk := file.read(MEGABYTE)):
        gathered.write(chunk)
    return gathered.getvalue()


class _Unpacker:
    def __init__(self, limit_mb: int) -> None:
        self._limit_mb = limit_mb
        self._bytes_left = limit_mb * MEGABYTE
        self._members_left = MOST_MEMBERS

    def unpack(self, member: Member, depth: int) -> Iterator[Member]:
        try:
            inner = self._inside(member)
        except InputError:
            raise
        except (*_DAMAGE, ValueError) as error:
            reason = "cannot be unpacked"
            if member.content.startswith(_ZIP_STARTS) and not member.name.lower().endswith(".zip"):
                reason = "is not a readable workbook or archive"
            raise InputError.of(member.place, f"{reason}: {error}") from None
        if inner is None:
            yield member
        elif depth == _DEEPEST_NESTING:
            raise InputError.of(member.place, f"is packed more than {depth} times over")
        for each in inner or ():
            yield from self.unpack(each, depth + 1)

    def _inside(self, member: Member) -> list[Member] | None:
        for start, opener in _STREAMS.items():
            if re.match(start, member.content):
                content = _at_most(opener(io.BytesIO(member.content)), self._bytes_left)
                self._spend(len(content), 1)
                name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", member.name)
                return [Member(name, content, member.place)]
        if not member.content.startswith(_ZIP_STARTS):
            return None
        archive = zipfile.ZipFile(io.BytesIO(member.content))
        entries = archive.infolist()
        # zipfile never gives more than an entry declares, so this refuses before any work.
        self._spend(sum(entry.file_size for entry in entries), len(entries))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return None
        inner = []
        for entry in sorted(entries, key=lambda each: each.filename):
            name = PurePosixPath(entry.filename.replace("\\", "/")).name
            # Names with a dot in front are what macOS and editors leave behind.
            if entry.filename and not entry.is_dir() and not name.startswith("."):
                place = f"{member.place}/{entry.filename}".removeprefix("/")
                with archive.open(entry) as file:
                    inner.append(Member(name, _at_most(file, entry.file_size), place))
        return inner

    def _spend(self, size: int, members: int) -> None:
        self._bytes_left -= size
        self._members_left -= members
        if self._bytes_left < 0:
            raise InputError.of("", f"unpacks to more than the limit of {self._limit_mb:,} MB")
        if self._members_left < 0:
            raise InputError.of("", f"holds more than the limit of {MOST_MEMBERS:,} files")


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Puts the file's name, or a member's `place`, in front of each fault."""
    try:
        yield
    except OSError as error:
        raise InputError.of(str(path), f"cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(
            Fault(_within(str(path), fault.field), fault.reason) for fault in error.faults
        ) from None


def _within(file: str, field: str) -> str:
    is_named = field == file or field.startswith(f"{file}: ")
    return field if is_named else ": ".join(filter(None, [file, field]))


def unicode_text(content: bytes) -> str | None:
    """The text, or None where the bytes are in some legacy code page."""
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError:
        if encoding.startswith("utf-8"):
            return None
        raise InputError.of("", f"starts like {encoding.upper()} text, but is not") from None
