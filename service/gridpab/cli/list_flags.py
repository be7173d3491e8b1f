"""The flag that adds a contingency list to every base point that a command reads."""

import argparse
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path

from gridpab.files.contingencies import read_contingencies
from gridpab.messages.base_point import BasePoint
from gridpab.messages.network import Network


def add_list_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--contingencies",
        type=Path,
        metavar="FILE",
        nargs="+",
        action="extend",
        default=[],
        help="a list to add to the base point: PSS/E .con with .mon and .sub, a MATPOWER table, "
        "powsybl's JSON, or CSV",
    )


class AppliedList:
    """Adds the list, if one is given, to a run of base points, and counts what they leave out."""

    def __init__(self, files: list[Path], network: Network) -> None:
        self._list = read_contingencies(files, network) if files else None
        self._left_out: Counter[tuple[str, str]] = Counter()
        self._base_points = 0
        self.notes = self._list.notes if self._list else []

    def to(self, base_points: Iterable[BasePoint]) -> Iterator[BasePoint]:
        for base_point in base_points:
            if self._list:
                base_point = self._list.apply(base_point)
            self._base_points += 1
            self._left_out.update((c.id, c.reason) for c in base_point.contingencies_left_out)
            yield base_point

    def left_out(self) -> list[str]:
        total = self._base_points
        return [
            f"{id} {reason}" + f" in {count:,} of {total:,} base points" * (count < total)
            for (id, reason), count in self._left_out.items()
        ]
