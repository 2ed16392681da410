import numpy as np
import pytest
from scipy import integrate, stats

from zoo.families.discriminant.intervals.pearson import quantiles

CHANCES = (0.005, 0.025, 0.5, 0.975, 0.995)
TYPES = {
    "normal": stats.norm(3, 2),
    "I": stats.beta(3, 8),
    "I, J-shaped": stats.beta(0.8, 5),
    "I, U-shaped": stats.beta(0.5, 0.7),
    "II": stats.beta(4, 4),
    "III": stats.gamma(5),
    "III, beyond the table": stats.gamma(0.3),
    "V": stats.invgamma(12),
    "VI": stats.betaprime(5, 14),
    "VII": stats.t(7),
    "VII, beyond the table": stats.t(4.2),
}


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", TYPES)
def test_quantiles_are_scipys_for_each_type(name, sign):
    mean, variance, skewness, kurtosis = TYPES[name].stats("mvsk")
    cumulants = [sign * mean, variance, sign * skewness * variance**1.5, kurtosis * variance**2]
    found = quantiles(np.array(cumulants), CHANCES)
    expected = sign * TYPES[name].ppf(CHANCES)[::sign]
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-3 * np.sqrt(variance))


@pytest.mark.parametrize(("power", "tilt"), [(5, 3), (4, -6), (20, 10)])
def test_type_four_quantiles_cut_off_the_right_areas(power, tilt):
    def area(weight, end=np.inf):
        return integrate.quad(
            lambda x: weight(x) * np.exp(tilt * np.arctan(x)) / (1 + x * x) ** power, -np.inf, end
        )[0]

    total = area(np.ones_like)
    mean = area(lambda x: x) / total
    m2, m3, m4 = (area(lambda x, r=r: (x - mean) ** r) / total for r in (2, 3, 4))
    found = quantiles(np.array([mean, m2, m3, m4 - 3 * m2**2]), CHANCES)
    np.testing.assert_allclose([area(np.ones_like, q) / total for q in found], CHANCES, atol=1e-4)


def test_no_variance_gives_the_mean_and_unknown_moments_give_nothing():
    found = quantiles(np.array([[2, 0, 0, 0], [2, 1, 0, np.nan], [2, np.nan, 0, 0]]).T, (0.1,))
    np.testing.assert_array_equal(found, [[2, np.nan, np.nan]])
