"""`gridpab restore`: puts a backup in the place of a stopped service's store."""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from gridpab.area.settings import setting
from gridpab.cli.backup import BackupSettings
from gridpab.cli.settings import add_flags, read
from gridpab.runtime.backup import restore
from gridpab.views.printable import printable


class RestoreSettings(BackupSettings):
    area: str = setting(..., "NAME", "the area that the backup must be of")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a backup, or - for standard input")
    add_flags(parser, "service", RestoreSettings)


def run(arguments: argparse.Namespace) -> int:
    wanted = read(RestoreSettings, arguments)
    if arguments.file == "-":
        with tempfile.TemporaryDirectory() as folder:
            received = Path(folder, "backup")
            with received.open("wb") as file:
                shutil.copyfileobj(sys.stdin.buffer, file)
            done = restore(received, wanted.state_dir, wanted.area, name="standard input")
    else:
        done = restore(Path(arguments.file), wanted.state_dir, wanted.area)
    print(printable(f"Restored area {done.area}, with {done.points:,} points."))
    if done.earlier_store:
        print(printable(f"The store that was there is now in {done.earlier_store}"))
    return 0
