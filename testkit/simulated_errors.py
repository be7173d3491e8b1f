"""Series of errors whose true share outside is known, to judge the confidence figures by."""

import numpy as np
from scipy.signal import lfilter
from scipy.stats import beta

from gridpab.analysis.confidence import assess, summarise

# Lag-one correlation of the errors themselves, and of the logarithm of their size.
PROCESSES = {
    "independent": (0.0, None),
    "correlation 0.9": (0.9, None),
    "correlation 0.99": (0.99, None),
    "gusty spells": (0.5, 0.98),
}


def autoregressive(random, count, width, correlation):
    shocks = random.standard_normal((count, width))
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], shocks, axis=0)


def simulate(random, count, width, correlation, gust_correlation):
    errors = autoregressive(random, count, width, correlation)
    if gust_correlation is None:
        return errors
    return errors * np.exp(0.5 * autoregressive(random, count, 1, gust_correlation))


def under_caps(random, errors_mw, share):
    """What is measured if each plant has a cap in this share of all hours, and where it binds.

    A cap lies from four standard deviations below the forecast to one above it.
    """
    shape = len(errors_mw) // 12 + 1, errors_mw.shape[1]
    caps_mw = random.uniform(-4, 1, shape) * errors_mw.std(axis=0)
    caps_mw = np.where(random.random(shape) < share, caps_mw, np.inf)
    caps_mw = caps_mw.repeat(12, axis=0)[: len(errors_mw)]
    return np.minimum(errors_mw, caps_mw), errors_mw >= caps_mw


def interval_coverage(process, count, share, runs):
    """How often the block interval, and one that takes points as independent, hold the truth."""
    random = np.random.default_rng(0)
    correlation, gusts = PROCESSES[process]
    normal = np.array([1.0, -0.4])
    limit = np.quantile(simulate(random, 2_000_000, 2, 0, gusts and 0.0) @ normal, 1 - share)
    held = np.zeros(2)
    for _ in range(runs):
        errors = simulate(random, count, 2, correlation, gusts)
        outside = errors @ normal > limit
        hits = int(outside.sum())
        found, *_ = assess(summarise(errors), outside, np.ones((1, hits), dtype=bool))
        low = beta.ppf(0.025, hits, count - hits + 1) if hits else 0
        high = beta.ppf(0.975, hits + 1, count - hits) if hits < count else 1
        held += found.share_outside_low <= share <= found.share_outside_high, low <= share <= high
    return held / runs
