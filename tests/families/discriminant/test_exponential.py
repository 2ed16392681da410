import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from zoo.common.errors import DataError
from zoo.families.discriminant import exponential_log_odds

FIRST, SECOND = np.array([0.3, 1.1, 0.0, 2.4, 0.9]), np.array([4.0, 1.5, 7.2, 0.6, 3.3, 2.8, 5.1])
waits = st.lists(st.floats(0.01, 100), min_size=1, max_size=20)


@pytest.mark.parametrize("x", [0, 0.5, FIRST.mean(), SECOND.mean(), 20])
def test_ends_are_the_extreme_log_odds_on_the_likelihood_contour(x):
    best = np.log([FIRST.mean(), SECOND.mean()])

    def log_density(values, log_mean):
        return np.sum(-log_mean - values / np.exp(log_mean))

    def log_odds(theta):
        return log_density(x, theta[0]) - log_density(x, theta[1])

    def deviance(theta):
        return -2 * (log_density(FIRST, theta[0]) + log_density(SECOND, theta[1]))

    def on_contour(way):
        edge = deviance(best) + stats.chi2.ppf(0.9, 1)
        return best + way * optimize.brentq(lambda r: deviance(best + r * way) - edge, 0, 5)

    angles = np.linspace(0, 2 * np.pi, 500)
    around = [log_odds(on_contour(way)) for way in np.c_[np.cos(angles), np.sin(angles)]]
    found = exponential_log_odds(FIRST, SECOND, x, level=0.9).loc[x]
    np.testing.assert_allclose(found, [log_odds(best), min(around), max(around)], rtol=5e-4)


@given(waits, waits, st.floats(0, 100), st.floats(1e-6, 1e6))
def test_swapping_the_classes_negates_the_interval_in_any_unit(first, second, x, unit):
    estimate, lower, upper = exponential_log_odds(first, second, x).iloc[0]
    swapped = exponential_log_odds(np.multiply(second, unit), np.multiply(first, unit), x * unit)
    assert lower < estimate < upper
    np.testing.assert_allclose(swapped.iloc[0], [-estimate, -upper, -lower], rtol=1e-6, atol=1e-6)


def test_a_series_keeps_its_labels():
    found = exponential_log_odds(FIRST, SECOND, pd.Series({"A": 1.0, "B": 3.0}))
    assert list(found.index) == ["A", "B"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"first": []}, "first has no value above zero"),
        ({"second": [0, 0]}, "second has no value above zero"),
        ({"first": [1, -2]}, "Value 2 of first is -2"),
        ({"second": [1, None]}, "Value 2 of second is nan"),
        ({"x": np.inf}, "Value 1 of x is inf"),
        ({"x": ["soon"]}, "x must hold numbers"),
        ({"x": np.array([3], "timedelta64[h]")}, "durations"),
        ({"first": [[1, 2], [3, 4]]}, "one variable"),
        ({"level": 95}, "level must be a fraction"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(DataError, match=message):
        exponential_log_odds(**{"first": FIRST, "second": SECOND, "x": 1} | change)
