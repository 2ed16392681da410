from scipy import integrate, stats
from scipy.special import expit


def by_quadrature(b, scale, df):
    """The chance that the logit exceeds a logistic variable: the same mean, by another integral."""

    def integrand(y):
        return stats.t.cdf((b - y) / scale, df) * expit(y) * expit(-y)

    return integrate.quad(integrand, -90, 90, points=[0, b], epsabs=0, epsrel=1e-10, limit=200)[0]
