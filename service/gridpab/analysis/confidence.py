"""How far a window supports its boundary set, by resampling it in blocks of consecutive points.

The blocks do not overlap, so each figure has a closed form over all possible resamples: nothing is
drawn at random, and the same window always gives the same answer.
"""

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from gridpab.arrays import Bools, Floats, Ints
from gridpab.messages.analysis import Confidence

LEVEL = 0.95
_TAIL = (1 - LEVEL) / 2
_MOST_BLOCKS = 32
_FEWEST_BLOCKS = 5
_MEMORIES_PER_BLOCK = 5
_FEW_EPISODES = 5
_DIGITS = 6


def summarise(errors_mw: Floats, out: Floats | None = None) -> Floats:
    """Each point's total error and size, from which `assess` judges how slowly errors change.

    The size counts since calm and gusty spells last even where the sign of the error does not.
    """
    summary_mw = np.empty((len(errors_mw), 2), order="F") if out is None else out
    total_mw, size_mw = summary_mw.T
    np.matmul(errors_mw, np.ones(errors_mw.shape[1]), out=total_mw)
    np.sqrt(np.einsum("ij,ij->i", errors_mw, errors_mw, out=size_mw), out=size_mw)
    return summary_mw


def assess(
    summary_mw: Floats, outside: Bools, crossed: Bools, *, exhaustive: bool = False
) -> tuple[Confidence, Floats, dict[str, int]]:
    """The confidence in a set, the stability of each boundary, and notes for `explain.notes`.

    The window is in time order and not empty. `crossed` is the set's boundaries, in its order, x
    the points outside. An `exhaustive` set holds every boundary of the region.
    """
    count = len(outside)
    memory = _memory(summary_mw)
    wanted = int(count / (_MEMORIES_PER_BLOCK * memory))
    blocks = min(count, max(_FEWEST_BLOCKS, min(wanted, _MOST_BLOCKS)))
    edges = _block_edges(count, blocks)
    sizes, block = edges[1:] - edges[:-1], outside.nonzero()[0] * blocks // count
    outside_by_block = np.bincount(block, minlength=blocks)
    low, high = _interval(outside_by_block, sizes, memory)

    # A boundary is needed in any window that keeps one of the blocks that call for it.
    called_for = _called_for(crossed, block, blocks)
    callers = called_for.sum(axis=1)
    stability = 1 - (1 - callers / blocks) ** blocks
    miss_rate = None
    if len(block):
        kept_without = callers[:, None] > called_for
        caught = (crossed & kept_without.take(block, axis=1)).any(axis=0)
        miss_rate = (
            0.0 if exhaustive else round(1 - int(np.count_nonzero(caught)) / len(caught), _DIGITS)
        )
    confidence = Confidence(
        share_outside=len(block) / count,
        share_outside_low=low,
        share_outside_high=high,
        level=LEVEL,
        miss_rate=miss_rate,
        block_points=int(sizes.max()),
    )
    notes: dict[str, int] = {
        "none_outside": not len(block),
        "few_spells": 0 < int(np.count_nonzero(outside_by_block)) < _FEW_EPISODES,
        "short_window": wanted < _FEWEST_BLOCKS,
    }
    return confidence, stability.round(_DIGITS), notes


def _block_edges(count: int, blocks: int) -> Ints:
    return np.arange(blocks - 1, (blocks + 1) * count + blocks - 1, count) // blocks


def _memory(summary_mw: Floats) -> float:
    """How many consecutive points say as much as one independent point; at least 1."""
    count = len(summary_mw)
    memory, centred, starts = 1.0, np.empty(count), _block_edges(count, _MOST_BLOCKS)[:-1]
    for series in summary_mw.T:
        np.subtract(series, series.sum() / count, out=centred)
        spread = float(centred @ centred)
        if spread <= 1e-18 * count:
            continue
        lag_one = min(float(centred[1:] @ centred[:-1]) / spread, 1 - 1 / count)
        memory = max(memory, (1 + lag_one) / (1 - lag_one))
        if count >= 2 * _MOST_BLOCKS:
            sums = np.add.reduceat(centred, starts)
            memory = max(memory, float(sums @ sums) / spread)
    return min(memory, count)


def _interval(outside_by_block: Ints, sizes: Ints, memory: float) -> tuple[float, float]:
    """A Clopper-Pearson interval on as many independent points as would vary as the blocks do."""
    count, blocks = int(sizes.sum()), len(sizes)
    share = int(outside_by_block.sum()) / count
    residuals = outside_by_block - share * sizes
    variance = float(residuals @ residuals) / count**2 * blocks / max(blocks - 1, 1)
    independent = min(count, share * (1 - share) / variance) if variance else count / memory
    if variance:
        # The variance is itself an estimate, from few blocks.
        independent *= (ndtri(_TAIL) / stdtrit(blocks - 1, _TAIL)) ** 2
    # A calm window understates the share and its variance together, and one with no point outside
    # shows no variance at all. So the upper end also allows for spells as long as the errors' own.
    cautious = min(independent, count / memory)
    low = betaincinv(share * independent, (1 - share) * independent + 1, _TAIL) if share else 0
    high = betaincinv(share * cautious + 1, (1 - share) * cautious, 1 - _TAIL) if share < 1 else 1
    return float(low), float(high)


def _called_for(crossed: Bools, block: Ints, blocks: int) -> Bools:
    """Boundaries x blocks: whether the block has a point that only this boundary excludes.

    A boundary that has no such point at all is called for by those that it is first to exclude.
    """
    called_for = np.zeros((len(crossed), blocks), dtype=bool)
    if crossed.size:
        first, crossings = crossed.argmax(axis=0), crossed.sum(axis=0, dtype=np.int32)
        alone, cell = crossings == 1, first * blocks + block
        called_for.put(cell.compress(alone), True)
        if not (is_called := called_for.any(axis=1)).all():
            called_for.put(cell.compress((crossings > 1) & ~is_called.take(first)), True)
    return called_for
