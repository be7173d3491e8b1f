"""The few limits that have mattered so far. Proposals heed these alone; their checks heed all."""

import numpy as np

from gridpab.arrays import Bools, Ints

_MOST_KEPT = 600
_MOST_LEARNT_AT_ONCE = 60
_POINTS_LEARNT_FROM = 64


class Watchlist:
    """`keys` is replaced whenever it changes."""

    def __init__(self, keys: Ints) -> None:
        self.keys, self._known = keys, set(keys.tolist())

    def add(self, keys: list[int]) -> None:
        if new := [key for key in dict.fromkeys(keys) if key not in self._known]:
            self.keys = np.concatenate([self.keys, new])
            self._known.update(new)

    def learn(self, broken: Ints) -> Bools:
        """Takes a row of broken keys for each point, worst first and padded with -1, and adds those
        that matter most. False for a point that has nothing to teach."""
        votes: dict[int, float] = {}
        teaches = np.ones(len(broken), dtype=bool)
        for at, keys in enumerate(broken[:_POINTS_LEARNT_FROM].tolist()):
            new = [key for key in keys if key >= 0 and key not in self._known]
            teaches[at] = bool(new)
            for rank, key in enumerate(new, 1):
                votes[key] = votes.get(key, 0) + 1 / rank
        self.add(sorted(votes, key=votes.__getitem__, reverse=True)[:_MOST_LEARNT_AT_ONCE])
        return teaches

    def trim(self) -> None:
        """Forgets the oldest of too many. Not during a search, which might then never end."""
        if len(self.keys) > _MOST_KEPT:
            self.keys = self.keys[-_MOST_KEPT:]
            self._known = set(self.keys.tolist())
