"""Tables that are too large are refused quickly, and odd ones cleanly."""

import io

import openpyxl
import pandas as pd
import pytest

from gridpab import InputError, read_odps
from gridpab.files.tables import limits


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(501 * 10**6)
    with pytest.raises(InputError, match="larger than the limit of 500 MB"):
        read_odps(tmp_path / "large.csv")


def test_a_small_workbook_with_one_far_cell(read):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "W1", 1
    book.save(content)
    with pytest.raises(InputError, match="limit of 50,000,000 cells"):
        read(content.getvalue())


@pytest.mark.parametrize(
    ("limit", "content", "what"),
    [
        ("MOST_LINES", "W1,W2" + "\n" * 11, "lines"),
        ("LONGEST_LINE", "W1,W2\n1,2,3,4,5,6,7", "characters in one line"),
        ("MOST_CELLS", "W1,W2\n" + "1,2\n" * 6, "cells"),
        ("MOST_CELLS", pd.DataFrame({"W1": [1] * 6, "W2": 2}).to_parquet(), "cells"),
        ("MOST_TABLES", "W1,W2\n1,2\nW2,W1\n1,2\n" * 6, "tables"),
    ],
    ids=range(5),
)
def test_each_limit_holds(read, monkeypatch, limit, content, what):
    monkeypatch.setattr(limits, limit, 10)
    with pytest.raises(InputError, match=f"limit of 10 {what}"):
        read(content)
