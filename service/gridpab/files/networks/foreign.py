"""Runs another library's reader, whose failures on a bad file may be of any type."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from gridpab.errors import InputError

_LOGGERS = ("pandapower", "powsybl")


@contextmanager
def foreign_code(failure: str) -> Iterator[None]:
    """Turns any exception into an InputError, and keeps the library's chatter off stderr."""
    loggers = [logging.getLogger(name) for name in _LOGGERS]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.CRITICAL)
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        detail = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        detail = " ".join(detail.split())[:300] or type(error).__name__
        raise InputError.of("", f"{failure}: {detail}") from error
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
