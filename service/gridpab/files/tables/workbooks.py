"""The cells of spreadsheets and Parquet files."""

import io
import re
import zipfile
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
from python_calamine import CalamineWorkbook, SheetTypeEnum

from gridpab.errors import InputError
from gridpab.files.tables.limits import check_cells

Grid2D = list[list[Any]]

# Parquet cells can hold lists and records, and TRUE would pass for 1 MW.
_AS_TEXT = (str, bool, bytes, np.ndarray, list, dict)


def workbook_grids(content: bytes) -> dict[str, Grid2D]:
    try:
        check_cells(_cells_spanned(content))
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
        grids = {n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in names}
    except InputError:
        raise
    except Exception as error:  # The readers raise many types for a damaged file.
        raise InputError.of("", f"is not a readable workbook: {error}") from None
    return {name: _tidy(grid) for name, grid in grids.items()}


def parquet_grid(content: bytes) -> Grid2D:
    from pyarrow import parquet

    try:
        about = parquet.read_metadata(io.BytesIO(content))
        check_cells(about.num_rows * about.num_columns)
        frame = pd.read_parquet(io.BytesIO(content))
        frame = frame.reset_index(drop=isinstance(frame.index, pd.RangeIndex))
    except InputError:
        raise
    except Exception as error:  # As for workbooks.
        raise InputError.of("", f"is not a readable Parquet file: {error}") from None
    # A missing value is a gap, even where the whole row is missing.
    cells = frame.astype(object).where(frame.notna(), "null").to_numpy().tolist()
    return _tidy([list(frame.columns), *cells])


def _tidy(grid: Grid2D) -> Grid2D:
    return [list(map(_plain, row)) for row in grid]


def _plain(cell: object) -> object:
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, timedelta) and timedelta(0) <= cell <= timedelta(days=1):
        # A spreadsheet keeps 24:00 as a duration.
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell).strip() if isinstance(cell, _AS_TEXT) else cell


def _cells_spanned(content: bytes) -> int:
    """The reader fills the rectangle up to a sheet's farthest value, however small the file."""
    if not content.startswith(b"PK"):
        return 0
    total = 0
    with zipfile.ZipFile(io.BytesIO(content)) as book:
        for name in book.namelist():
            rows = columns = 0
            xml = book.read(name) if "worksheets/" in name else b""
            for cell in re.finditer(rb' r="([A-Z]{1,3})(\d{1,9})"[^>]{0,200}(?<!/)><', xml):
                column = sum((code - 64) * 26**at for at, code in enumerate(cell[1][::-1]))
                rows, columns = max(rows, int(cell[2])), max(columns, column)
            total += rows * columns
    return total
