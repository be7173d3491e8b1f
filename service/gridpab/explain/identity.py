"""A boundary's id: a hash of the limits reached and of the controls still free to move."""

from hashlib import blake2b

import numpy as np

from gridpab.arrays import Floats
from gridpab.model.constraints import Constraints
from gridpab.model.controls import Controls
from gridpab.model.facet import Facet

_EFFECT_DIGITS = 7


def hashed(stem: str, parts: list[str]) -> str:
    return f"{stem}-{blake2b(repr(parts).encode(), digest_size=5).hexdigest()}"


class Marginals:
    """Finds the controls that set a facet's slope. Of those that act alike on its limits, the one
    with the least id stands for all."""

    def __init__(self, controls: Controls, constraints: Constraints) -> None:
        self._constraints, up, down = constraints, constraints.levers.up, constraints.levers.down
        ids = controls.id if up is down else controls.id * 2
        last_first = np.array(sorted(range(len(ids)), key=ids.__getitem__), dtype=np.int64)[::-1]
        self._ids = np.array(ids, dtype=object)[last_first]
        self._lever = np.concatenate([up, down])[last_first]

    def of(self, facets: list[Facet], prices: Floats) -> list[list[str]]:
        """For each facet, their ids in order. `prices` holds the facets' prices of the levers."""
        keys = [facet.keys.tolist() for facet in facets]
        place = {key: at for at, key in enumerate(set().union(*keys))}
        rows = self._constraints.rows(np.array(list(place), dtype=np.int64))
        effects, found = rows.levers.round(_EFFECT_DIGITS) + 0.0, list[list[str]]()
        for own, is_free in zip(keys, (prices == 0).take(self._lever, axis=1), strict=True):
            if not own:
                found.append([])
                continue
            (free,) = is_free.nonzero()
            by_key = effects.take([place[key] for key in own], 0).take(self._lever[free], 1)
            as_bytes = by_key.T.ravel().view(f"V{by_key.itemsize * len(own)}").tolist()
            least = dict(zip(as_bytes, self._ids[free].tolist(), strict=True))
            found.append(sorted(least.values()))
        return found
