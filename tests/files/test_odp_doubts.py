"""Values that do not look like errors in MW draw a warning, and sound ones do not."""

import numpy as np
import pandas as pd
import pytest

from testkit.grids import changed
from testkit.tables import BASE_POINT, TIMES, said


def test_suspicious_values_draw_warnings(read):
    plants = [changed(plant, capacity_mw=100) for plant in BASE_POINT.plants]
    assert "units" in read("W1,W2\n-5500,1", changed(BASE_POINT, plants=plants)).warnings[0]
    assert "--actuals" in read("W1,W2\n" + "61,58\n" * 12).warnings[0]
    assert read("W1,W2\n" + "6,-5\n" * 12).warnings == []


def sized(*sizes_mw):
    """A base point whose plants have these pairs of forecast and capacity."""
    plants = [
        changed(plant, forecast_mw=forecast_mw, capacity_mw=capacity_mw)
        for plant, (forecast_mw, capacity_mw) in zip(BASE_POINT.plants, sizes_mw, strict=True)
    ]
    return changed(BASE_POINT, plants=plants)


def swinging(peaks, hours):
    """Hourly errors that swing between each plant's peak and its negative."""
    times = pd.date_range(TIMES[0], periods=hours, freq="h", name="time")
    return pd.DataFrame(np.outer(np.resize([1, -1], hours), peaks), times, ["W1", "W2"]).to_csv()


@pytest.mark.parametrize(
    ("sizes_mw", "peaks", "hours", "is_doubted"),
    [
        pytest.param([(130, 240), (100, 200)], (0.39, 0.3), 8, True, id="per unit"),
        pytest.param([(60, None), (60, None)], (0.39, 0.3), 8, True, id="no capacities"),
        pytest.param([(100, 200), (2, 4)], (0.39, 0.3), 8, True, id="one small plant"),
        pytest.param([(900, 2000), (800, 900)], (3.5, 2), 8, True, id="on 100 MVA"),
        pytest.param([(0, 100), (0, 100)], (0.39, 0.3), 24, True, id="a whole day, seen at night"),
        pytest.param([(0, 100), (0, 100)], (0.2, 0.1), 14, False, id="a night"),
        pytest.param([(2, 100), (1, 100)], (0.2, 0.1), 14, False, id="dawn"),
        pytest.param([(80, 100), (80, 100)], (0, 0), 8, False, id="zeros"),
        pytest.param([(0, 100), (60, 100)], (0.1, 9), 24, False, id="one idle plant"),
        pytest.param([(1, 2), (3, 5)], (0.2, 0.39), 24, False, id="small plants"),
        pytest.param([(500, 500), (3, 5)], (0, 0.39), 24, False, id="one steady plant"),
        pytest.param([(130, 240), (100, 200)], (0.39, 0.3), 2, False, id="two calm points"),
    ],
)
def test_a_table_of_tiny_errors_draws_a_warning(read, sizes_mw, peaks, hours, is_doubted):
    warnings = read(swinging(peaks, hours), sized(*sizes_mw)).warnings
    assert ["per unit" in each for each in warnings] == [True] * is_doubted


def test_a_huge_error_is_quoted_with_its_sign(read):
    base_point = sized((60, 100), (60, 100))
    [warning] = read("W1,W2\n-9999,1\n5,2", base_point).warnings
    assert "an error of -9999," in warning
    assert "missing value" in warning


def test_actuals_are_not_suspected_of_being_actuals(read):
    warnings = read("W1,W2\n" + "95,98\n" * 12, actuals=True).warnings
    assert warnings == ["Every actual is taken against the base point's forecast"]


@pytest.mark.parametrize(
    ("header", "row", "options", "doubt"),
    [
        ("W1,W2", "0.3,0.8", {"actuals": True}, "No value is larger than 0.8"),
        ("W1,W2", "60000,50", {"actuals": True}, "W1 has an output of 60000"),
        ("W1 actual,W2 actual,W1 forecast,W2 forecast", "60,50,0.6,0.5", {}, "No forecast in"),
        ("W1 actual,W2 actual,W1 forecast,W2 forecast", "9e4,5,9e4,5", {}, "a forecast of 90000"),
    ],
)
def test_outputs_and_forecasts_are_doubted_themselves(read, header, row, options, doubt):
    table = read(f"{header}\n" + f"{row}\n" * 6, sized((60, 100), (60, 100)), **options)
    assert said(table, doubt)
