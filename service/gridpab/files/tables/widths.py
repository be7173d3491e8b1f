"""Rows with more or fewer cells than the others, whose values may stand under wrong headings."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np

from gridpab.files.tables.cells import Cells, kind_of, kind_of_column
from gridpab.files.tables.search import SAMPLE_ROWS, HeaderRow


class Widths:
    """The number of cells in each data row of a text file."""

    def __init__(self, found: HeaderRow) -> None:
        self._found = found
        self._rows: Counter[int] = Counter()
        self._first_lines: dict[int, int] = {}

    def see(self, line: int, width: int) -> None:
        self._rows[width] += 1
        self._first_lines.setdefault(width, line)

    def settle(self, cells: Cells, widths: list[int], lines: list[int]) -> list[str]:
        """Makes gaps of the rows that may have shifted, and returns warnings."""
        if not self._rows:
            return []
        headings, header = self._found.cells, self._found.header
        usual = max(self._rows, key=lambda each: (self._rows[each], -abs(each - len(headings))))
        is_usual = np.array(widths, dtype=int) == usual
        columns = enumerate(cells[np.flatnonzero(is_usual)[:SAMPLE_ROWS]].T)
        numbers = [at for at, column in columns if kind_of_column(column) == "number"]
        shifted = [
            row
            for row in np.flatnonzero(~is_usual)
            if any(kind_of(cell) != "number" for cell in cells[row, numbers])
            or (widths[row] > usual and self._splits_a_number(cells[row]))
        ]
        keys = {*header.plant_columns, *(each.at for each in header.time.parts.values())}
        for at in {*numbers, *header.value_columns} - keys:
            cells[shifted, at] = ""
        warnings = [
            f"Line {lines[row]} has {widths[row]} cells where most rows have {usual}, so its "
            "values may have shifted and are not read"
            for row in shifted
        ]
        named = max((at + 1 for at, heading in enumerate(headings) if heading != ""), default=0)
        for width, count in (self._rows - Counter(widths[row] for row in shifted)).items():
            if width < named or width not in (usual, len(headings)):
                warnings.insert(
                    0,
                    f"Rows with {width} cells under {named} headings are read from the left: "
                    f"{count}, from line {self._first_lines[width]}; check that no value shifted",
                )
        return warnings

    def _splits_a_number(self, row: Cells) -> bool:
        return self._found.sheet.separator == "," and any(
            re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}(\.\d+)?", f"{left},{right}")
            for left, right in pairwise(row)
        )
