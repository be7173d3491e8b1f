"""`gridpab backup`: saves an area's store to a file, even while the service runs."""

import argparse
from pathlib import Path

from gridpab.area.settings import SettingsGroup, setting
from gridpab.cli.settings import add_flags, read
from gridpab.errors import InputError
from gridpab.runtime.backup import back_up
from gridpab.views.printable import printable


class BackupSettings(SettingsGroup):
    state_dir: Path = setting(..., "DIR", "where the service keeps its state")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="an earlier backup there is replaced")
    add_flags(parser, "service", BackupSettings)


def run(arguments: argparse.Namespace) -> int:
    if arguments.file == "-":
        reason = (
            "name a file, since a redirection would empty the earlier backup even if this fails"
        )
        raise InputError.of("file", reason)
    saved = back_up(read(BackupSettings, arguments).state_dir, Path(arguments.file))
    print(printable(f"Saved area {saved.area}, with {saved.points:,} points, to {arguments.file}"))
    return 0
