import numpy as np
import pytest
from pydantic import ValidationError
from scipy.stats import norm

from gridpab import Calibration, InputError, Score


@pytest.mark.parametrize(("true_size", "limit"), [(0.8, 1.3), (1.4, 2.0), (1.4, -1.5)])
def test_the_spread_settles_at_the_true_size(true_size, limit):
    calibration = Calibration()
    for error in true_size * np.random.default_rng(0).standard_normal(8000):
        probability = float(norm.sf(limit / calibration.spread(300)))
        calibration = calibration.updated(probability, 300, error > limit)
    assert calibration.spread(300) == pytest.approx(true_size, rel=0.15)


def test_the_spread_is_bounded_and_survives_storage():
    calibration = fresh = Calibration()
    for notice_s in range(600, 60_000, 100):
        calibration = calibration.updated(0.0, notice_s, True).updated(0.5, 300, False)
    assert (calibration.spread(300), calibration.spread(86_400)) == pytest.approx((2 / 3, 2))
    assert len(calibration.log_spreads) == 13
    assert fresh.spread(300) == 1
    assert Calibration.model_validate_json(calibration.model_dump_json()) == calibration
    with pytest.raises(ValidationError):
        Calibration(log_spreads={1: 5.0})


def test_the_score_is_briers_over_every_point():
    score = Score()
    assert (score.brier, score.skill) == (None, None)
    score = score.updated(0.1, False)
    assert score.skill is None
    score = score.updated(0.8, True).updated(0.5, 1 / 3, points=3)
    said, came = np.array([0.1, 0.8, 0.5, 0.5, 0.5]), np.array([0, 1, 1, 0, 0])
    assert (score.predicted, score.seen) == pytest.approx((said.sum(), came.sum()))
    assert score.brier == pytest.approx(np.mean((said - came) ** 2))
    assert score.skill == pytest.approx(1 - score.brier / came.var())


def test_shares_beyond_0_and_1_are_refused():
    with pytest.raises(InputError, match="probability"):
        Calibration().updated(float("nan"), 300, True)
    with pytest.raises(InputError, match="outside"):
        Score().updated(0.5, 2)
