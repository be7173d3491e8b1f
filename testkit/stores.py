"""Ways to harm a store that holds `MARK`, by the words of its refusal."""

import sqlite3
from contextlib import closing

from gridpab.runtime.store import FILE_NAME, FORMAT

MARK = b"a value to find in the file"


def execute(directory, script):
    with closing(sqlite3.connect(directory / FILE_NAME)) as database:
        database.executescript(script)


def rewrite(directory, change):
    path = directory / FILE_NAME
    path.write_bytes(change(path.read_bytes()))


def contents(directory):
    return {path.name: path.read_bytes() for path in directory.iterdir()}


HARM = {
    "from a newer release": lambda where: execute(where, f"PRAGMA user_version = {FORMAT + 1}"),
    "not a gridpab store": lambda where: rewrite(where, lambda data: b""),
    "not a database": lambda where: rewrite(where, lambda data: b"text" * 500),
    "malformed": lambda where: rewrite(where, lambda data: data[: len(data) // 2]),
    "fails its checksum": lambda where: rewrite(where, lambda d: d.replace(MARK, MARK.upper())),
    "no such table": lambda where: execute(where, "DROP TABLE outbox"),
}
