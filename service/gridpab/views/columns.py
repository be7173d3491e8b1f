"""Plain lines and columns of text, for a terminal."""

from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.text import Text

from gridpab.views.printable import printable


def print_remarks(console: Console, title: str, remarks: Sequence[str]) -> None:
    if remarks:
        console.print()
        say(console, title, "bold")
    for remark in remarks:
        say(console, f"- {remark}")


def say(console: Console, text: str, style: str = "") -> None:
    console.print(Text(printable(text), style=style), soft_wrap=True)


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,}" if isinstance(value, int) else f"{value:z,.2f}"
    return "-" if value is None else printable(str(value))


def print_table(console: Console, header: list[str], rows: list[list[object]]) -> None:
    """Never wraps or cuts an id, and stays quick on 50,000 rows, unlike a rich Table."""
    lines = [header, *([_cell(value) for value in row] for row in rows)]
    widths = [max(cell_len(line[at]) for line in lines) for at in range(len(header))]
    is_text = [isinstance(value, str | bool) for value in (rows[0] if rows else header)]
    texts = [
        "  ".join(
            set_cell_size(cell, width) if left else cell.rjust(width)
            for cell, width, left in zip(line, widths, is_text, strict=True)
        ).rstrip()
        for line in lines
    ]
    say(console, texts[0], "bold")
    console.file.writelines(f"{text}\n" for text in texts[1:])
