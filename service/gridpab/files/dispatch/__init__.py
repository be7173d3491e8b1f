"""Base points from tables of dispatch, reserves and loads by time."""

from gridpab.files.dispatch.history import DispatchHistory, read_dispatch
from gridpab.files.dispatch.options import DispatchTables, TableSource

__all__ = ["DispatchHistory", "DispatchTables", "TableSource", "read_dispatch"]
