"""Opening a user's file, and saying which file a fault is in."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridpab.errors import Fault, InputError


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError.of(str(path), f"cannot be read: {error.strerror or error}") from None
    except InputError as error:
        raise InputError(
            Fault(f"{path}: {fault.field}" if fault.field else str(path), fault.reason)
            for fault in error.faults
        ) from None


def unicode_text(content: bytes) -> str | None:
    """The text, or None where the bytes are in some legacy code page."""
    encoding = json.detect_encoding(content)
    try:
        return content.decode(encoding).lstrip("\ufeff")
    except UnicodeDecodeError:
        if encoding.startswith("utf-8"):
            return None
        raise InputError.of("", f"starts like {encoding.upper()} text, but is not") from None
