"""Picks the reader for a network file."""

import os
from pathlib import Path

from gridpab.errors import InputError
from gridpab.files.networks.m_script import parse_case
from gridpab.files.networks.matpower import from_matpower
from gridpab.messages.network import Network


def read_network(source: str | os.PathLike[str]) -> Network:
    path = Path(source)
    try:
        text = path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise InputError.of(str(path), f"cannot be read: {error.strerror}") from None
    return from_matpower(parse_case(text), path.stem)
