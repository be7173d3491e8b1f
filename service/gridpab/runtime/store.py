"""The SQLite file that holds an area's state and its unconfirmed outputs.

Format 2 has the tables of format 1, and `area/format_1.py` brings its records up to date. A store
becomes format 2 at its first commit. A later release must open both.
Every row carries a checksum, because SQLite's own checks do not look inside values.
"""

import shutil
import sqlite3
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import msgpack

from gridpab.area.records import Changes, Layout, Row, digest_of
from gridpab.errors import InputError
from gridpab.runtime.directory_lock import DirectoryLock, sync_directory
from gridpab.runtime.transport import Letter

FORMAT = 2
FILE_NAME = "gridpab.sqlite"
APPLICATION_ID = int.from_bytes(b"gPAB")
_TABLES = """
CREATE TABLE records (key TEXT PRIMARY KEY, body BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE layouts (key TEXT PRIMARY KEY, body BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE points (
    key INTEGER PRIMARY KEY, body BLOB NOT NULL, crc INTEGER NOT NULL, layout TEXT NOT NULL
);
CREATE TABLE outbox (key INTEGER PRIMARY KEY, body BLOB NOT NULL, crc INTEGER NOT NULL);
CREATE TABLE received (key INTEGER PRIMARY KEY, body BLOB NOT NULL, crc INTEGER NOT NULL);
"""
_LAYOUTS_BEFORE_TIDYING = 64


class StoreError(OSError):
    """A commit failed and left the store as it was."""


class UnfitStoreError(ValueError):
    """Says why this release cannot use a file as a store, in words that follow the file's name."""


class DamagedStoreError(UnfitStoreError):
    pass


@dataclass
class Batch:
    """One transaction; None deletes. `load` gives the whole store in the same shape."""

    changes: Changes = field(default_factory=Changes)
    outbox: dict[int, Letter | None] = field(default_factory=dict)
    received: dict[int, bytes | None] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.changes.records or self.changes.rows or self.outbox or self.received)


class Store:
    """Opening it refuses a store that is in use, damaged, newer or another area's."""

    def __init__(self, directory: Path, area: str) -> None:
        self.path = directory / FILE_NAME
        self._layouts: set[str] = set()
        self._tidy_at, self._is_current = _LAYOUTS_BEFORE_TIDYING, False
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self._lock = DirectoryLock(directory)
        except BlockingIOError:
            raise self.refusal("is locked: another process is using it") from None
        except OSError as error:
            raise InputError.of("state-dir", f"cannot use {directory}: {error.strerror}") from None
        try:
            self._open(area)
        except BaseException:
            self._lock.release()
            raise

    def load(self) -> Batch:
        return _read(self._database)

    def commit(self, batch: Batch) -> None:
        records, rows, database = batch.changes.records, batch.changes.rows, self._database
        letters = {key: letter and _pack(letter) for key, letter in batch.outbox.items()}
        layouts = dict(map(_packed_layout, {row.layout for row in rows.values() if row}))
        try:
            database.execute("BEGIN IMMEDIATE")
            if not self._is_current:
                database.execute(f"PRAGMA user_version = {FORMAT}")
            _write(database, "records", records)
            _write(database, "outbox", letters)
            _write(database, "received", batch.received)
            _write(
                database, "layouts", {k: v for k, v in layouts.items() if k not in self._layouts}
            )
            _write(database, "points", {key: None for key, row in rows.items() if row is None})
            database.executemany(
                "INSERT OR REPLACE INTO points VALUES (?, ?, ?, ?)",
                (
                    (key, body, _crc(key, body), _packed_layout(row.layout)[0])
                    for key, row in rows.items()
                    if row and (body := row.mw + row.forecast_mw + row.capped)
                ),
            )
            known = self._layouts | layouts.keys()
            if len(known) > self._tidy_at:
                database.execute("DELETE FROM layouts WHERE key NOT IN (SELECT layout FROM points)")
                known = {key for (key,) in database.execute("SELECT key FROM layouts")}
                self._tidy_at = 2 * len(known) + _LAYOUTS_BEFORE_TIDYING
            database.execute("COMMIT")
        except sqlite3.Error as error:
            if database.in_transaction:
                database.rollback()
            raise StoreError(f"cannot write {self.path}: {error}") from error
        self._layouts, self._is_current = known, True

    def close(self) -> None:
        self._database.close()
        self._lock.release()

    def refusal(self, reason: str) -> InputError:
        return InputError.of("state-dir", f"{self.path} {reason}. It was left untouched.")

    def _open(self, area: str) -> None:
        try:
            if not self.path.exists():
                self._create(area)
            self._examine(area)
            self._database = sqlite3.connect(
                self.path, timeout=1, isolation_level=None, check_same_thread=False
            )
        except (OSError, sqlite3.Error) as error:
            raise self.refusal(f"cannot be opened: {error}") from None
        try:
            # A restored backup has no write-ahead log, without which a reader holds up commits.
            self._database.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                "PRAGMA journal_size_limit = 67108864; BEGIN IMMEDIATE; COMMIT"
            )
            self._layouts = {key for (key,) in self._database.execute("SELECT key FROM layouts")}
        except sqlite3.Error as error:
            self._database.close()
            raise self.refusal(f"is locked or read-only: {error}") from None

    def _create(self, area: str) -> None:
        """Under another name, so that a store without its tables is always a damaged one."""
        if Path(f"{self.path}-wal").exists():
            raise self.refusal(f"is missing, but {FILE_NAME}-wal is there; move that away too")
        draft = self.path.with_suffix(".new")
        for suffix in ("", "-journal", "-wal", "-shm"):
            Path(f"{draft}{suffix}").unlink(missing_ok=True)
        with closing(sqlite3.connect(draft, isolation_level=None)) as database:
            database.executescript(
                f"BEGIN; {_TABLES} PRAGMA application_id = {APPLICATION_ID};"
                f"PRAGMA user_version = {FORMAT}; COMMIT"
            )
            _write(database, "records", {"area": area.encode()})
            database.execute("PRAGMA journal_mode = WAL")
        draft.rename(self.path)
        sync_directory(self.path.parent)

    def _examine(self, area: str) -> None:
        """Reads all of it without changing a byte."""
        log = Path(f"{self.path}-wal")
        if not log.exists():
            self._check_format(f"{self.path.resolve().as_uri()}?immutable=1", area)
            return
        # Merely opening a store that has a write-ahead log would fold the log into it.
        with tempfile.TemporaryDirectory() as scratch:
            for path in (self.path, log):
                shutil.copyfile(path, Path(scratch, path.name))
            self._check_format(Path(scratch, FILE_NAME).as_uri(), area)

    def _check_format(self, uri: str, area: str) -> None:
        try:
            owner, _ = read_checked(uri)
        except DamagedStoreError as error:
            raise self.refusal(
                f"{error}; restore a backup, or move it away to start empty"
            ) from None
        except UnfitStoreError as error:
            raise self.refusal(str(error)) from None
        if owner != area:
            raise self.refusal(f"belongs to area {owner!r}, not {area!r}")


def read_checked(uri: str) -> tuple[str, Batch]:
    """The area that a store belongs to and all that it holds, once every check has passed."""
    with closing(sqlite3.connect(uri, uri=True)) as database:
        try:
            (application,) = database.execute("PRAGMA application_id").fetchone()
            (found,) = database.execute("PRAGMA user_version").fetchone()
            if found > FORMAT:
                raise UnfitStoreError(
                    f"is from a newer release: it has format {found}, and this one reads "
                    f"up to {FORMAT}"
                )
            if application != APPLICATION_ID or found < 1:
                raise UnfitStoreError("is damaged, or is not a gridpab store")
            (verdict,) = database.execute("PRAGMA quick_check(1)").fetchone()
            if verdict != "ok":
                raise sqlite3.DatabaseError(" ".join(verdict.split()))
            contents = _read(database)
            return (contents.changes.records["area"] or b"").decode(), contents
        except (sqlite3.DatabaseError, KeyError, TypeError, UnicodeError) as error:
            raise DamagedStoreError(f"is damaged ({error})") from None


def _read(database: sqlite3.Connection) -> Batch:
    layouts = {}
    for key, body in _verified(database, "layouts"):
        plants, *flags = msgpack.unpackb(body)
        layouts[key] = Layout(tuple(plants), *flags)
    layout_of = dict(database.execute("SELECT key, layout FROM points"))
    points = _verified(database, "points")
    return Batch(
        Changes(
            dict(_verified(database, "records")),
            {key: _row(layouts[layout_of[key]], body) for key, body in points},
        ),
        {key: Letter(key, *msgpack.unpackb(body)) for key, body in _verified(database, "outbox")},
        dict(_verified(database, "received")),
    )


def _row(layout: Layout, body: bytes) -> Row:
    """A row's forecasts, if it has any, follow its values. A byte for each column may end it."""
    width = 8 * len(layout.plants)
    end = len(body) - len(body) % width
    return Row(layout, body[:width], body[width:end], body[end:])


def _verified(database: sqlite3.Connection, table: str) -> Iterator[tuple[Any, bytes]]:
    for key, body, crc in database.execute(f"SELECT key, body, crc FROM {table} ORDER BY key"):
        if crc != _crc(key, body):
            raise sqlite3.DatabaseError(f"row {key!r} of {table} fails its checksum")
        yield key, body


def _write(database: sqlite3.Connection, table: str, bodies: Mapping[Any, bytes | None]) -> None:
    if gone := [(key,) for key, body in bodies.items() if body is None]:
        database.executemany(f"DELETE FROM {table} WHERE key = ?", gone)
    if rows := [(key, body, _crc(key, body)) for key, body in bodies.items() if body is not None]:
        database.executemany(f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)", rows)


def _crc(key: object, body: bytes) -> int:
    return zlib.crc32(body, zlib.crc32(str(key).encode()))


def _pack(letter: Letter) -> bytes:
    return bytes(msgpack.packb(letter[1:]))


@lru_cache(maxsize=64)
def _packed_layout(layout: Layout) -> tuple[str, bytes]:
    body = bytes(msgpack.packb(layout))
    return digest_of(body)[:16], body
