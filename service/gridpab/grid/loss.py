"""What contingencies lose, as rows of the branches and of the `Feeders`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridpab.arrays import Ints
from gridpab.lazy import lazy


class Loss(NamedTuple):
    """One contingency."""

    id: str
    branches: tuple[int, ...]
    feeders: tuple[int, ...] = ()
    monitored: tuple[int, ...] | None = None


@dataclass(frozen=True, eq=False)
class Losses:
    """A sequence of `Loss`, held by column since there can be tens of thousands.

    Most lose a single `branch` and say nothing more. The `others` are kept whole, by their place,
    and have branch -1.
    """

    ids: list[str]
    branch: Ints
    others: dict[int, Loss]

    @classmethod
    def of(cls, losses: Sequence[Loss]) -> "Losses":
        branch = [
            loss.branches[0]
            if len(loss.branches) == 1 and not (loss.feeders or loss.monitored)
            else -1
            for loss in losses
        ]
        others = {at: losses[at] for at, row in enumerate(branch) if row < 0}
        return cls([loss.id for loss in losses], np.array(branch, dtype=np.int64), others)

    def take(self, places: Ints) -> "Losses":
        branch = self.branch[places]
        others = {at: self.others[places.item(at)] for at in np.flatnonzero(branch < 0).tolist()}
        return Losses(list(map(self.ids.__getitem__, places.tolist())), branch, others)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, at: int) -> Loss:
        return self.others.get(at) or Loss(self.ids[at], (self.branch.item(at),))

    def __iter__(self) -> Iterator[Loss]:
        return map(self.__getitem__, range(len(self)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Losses) and (self._key, self.ids) == (other._key, other.ids)

    def __hash__(self) -> int:
        return self._hash

    @lazy
    def _key(self) -> tuple[bytes, tuple[Loss, ...]]:
        return self.branch.tobytes(), tuple(self.others.values())

    @lazy
    def _hash(self) -> int:
        return hash((self._key, *self.ids))
