"""Copies a store to a file and back. Nothing is replaced until the copy has passed every check."""

import os
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from gridpab.errors import InputError
from gridpab.runtime.directory_lock import DirectoryLock, sync_directory
from gridpab.runtime.store import APPLICATION_ID, FILE_NAME, UnfitStoreError, read_checked

# What SQLite keeps beside a database, and would apply to any other that took its name.
_LOGS = ("-wal", "-journal")
_STORE_FILES = [FILE_NAME + suffix for suffix in ("", *_LOGS, "-shm")]
_WAIT_FOR_A_WRITER_S = 30


@dataclass(frozen=True)
class Copied:
    area: str
    points: int
    earlier_store: Path | None = None


def back_up(directory: Path, target: Path) -> Copied:
    """Safe while the service runs. An earlier backup at `target` is replaced, and nothing else."""
    store, target = directory / FILE_NAME, target.resolve()
    with _refusing_system_errors(f"cannot save {store} to {target}"):
        if not store.is_file():
            raise InputError.of("state-dir", f"{directory} holds no {FILE_NAME}")
        if not target.parent.is_dir():
            raise InputError.of("file", f"there is no directory {target.parent}")
        is_part = target.name in _STORE_FILES and target.parent.samefile(directory)
        if is_part or (target.exists() and not _is_replaceable(target)):
            raise InputError.of("file", f"will not replace {target}, which is no earlier backup")
        with _draft_in(target.parent) as draft:
            try:
                copied = _copy_checked(store, draft)
            except UnfitStoreError as error:
                raise InputError.of("state-dir", f"{store} {error}. Nothing was saved.") from None
            shutil.copymode(target if target.exists() else store, draft)
            draft.replace(target)
        sync_directory(target.parent)
    return copied


def restore(backup: Path, directory: Path, area: str, *, name: str | None = None) -> Copied:
    """The store that was there moves to a folder of its own. `name` is the backup's in errors."""
    name = name or str(backup)
    with _refusing_system_errors(f"cannot restore {name} to {directory}"):
        if not backup.is_file():
            raise InputError.of("file", f"there is no file {name}")
        directory.mkdir(parents=True, exist_ok=True)
        with _locked(directory), _draft_in(directory) as draft:
            try:
                copied = _copy_checked(backup, draft)
                if copied.area != area:
                    raise UnfitStoreError(f"belongs to area {copied.area!r}, not {area!r}")
            except UnfitStoreError as error:
                raise InputError.of("file", f"{name} {error}. Nothing was restored.") from None
            if sys.platform != "win32" and os.geteuid() == 0:
                # The service, which is seldom root, must be able to write it.
                os.chown(draft, directory.stat().st_uid, directory.stat().st_gid)
            earlier_store = _move_aside(directory)
            draft.rename(directory / FILE_NAME)
        sync_directory(directory)
    return Copied(area, copied.points, earlier_store)


def _copy_checked(source: Path, draft: Path) -> Copied:
    try:
        if not _copy_at_rest(source, draft):
            uri = f"{source.resolve().as_uri()}?mode=ro"
            with closing(sqlite3.connect(uri, _WAIT_FOR_A_WRITER_S, uri=True)) as database:
                database.execute("VACUUM INTO ?", [str(draft)])
    except sqlite3.OperationalError:
        raise
    except sqlite3.DatabaseError as error:
        raise UnfitStoreError(f"is damaged ({error})") from None
    area, contents = read_checked(f"{draft.as_uri()}?immutable=1")
    # As a single file, which opens on read-only media and is told from a store by its header.
    with closing(sqlite3.connect(draft)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    with draft.open("r+b") as file:
        os.fsync(file.fileno())
    return Copied(area, len(contents.changes.rows))


def _copy_at_rest(source: Path, draft: Path) -> bool:
    """SQLite would leave files of its own beside a store that no one has open."""

    def has_log() -> bool:
        return any(Path(f"{source.resolve()}{suffix}").exists() for suffix in _LOGS)

    written = source.stat().st_mtime_ns
    if has_log():
        return False
    shutil.copyfile(source, draft)
    if has_log() or source.stat().st_mtime_ns != written:
        draft.unlink()
        return False
    return True


def _is_replaceable(path: Path) -> bool:
    """An empty file or a backup, even a damaged one. A store's header says that it has a log."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        header = file.read(72)
    return not header or (int.from_bytes(header[68:]) == APPLICATION_ID and header[18] == 1)


def _move_aside(directory: Path) -> Path | None:
    found = [name for name in _STORE_FILES if (directory / name).exists()]
    if not found:
        return None
    folder = directory / f"replaced-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    folder.mkdir()
    for name in found:
        (directory / name).rename(folder / name)
    return folder


@contextmanager
def _draft_in(directory: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix=".gridpab-", dir=directory) as folder:
        yield Path(folder, "draft").resolve()


@contextmanager
def _locked(directory: Path) -> Iterator[None]:
    try:
        lock = DirectoryLock(directory)
    except BlockingIOError:
        raise InputError.of("state-dir", f"{directory} is in use; stop the service first") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _refusing_system_errors(what: str) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise InputError.of("file", f"{what}: {getattr(error, 'strerror', '') or error}") from None
