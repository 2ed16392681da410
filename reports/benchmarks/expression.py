"""The expression models against direct maximisation in NumPy; growth with genes; memory."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, gammaln

import zoo
from reports.recording import fastest, in_fresh_process, record

GENES, BLOCKS = 22_300, [slice(0, 6), slice(0, 3), slice(3, 6)]


def simulated(genes):
    rng = np.random.default_rng(1)
    sd = rng.gamma(3, 1 / 0.1, (genes, 1)) ** -0.5
    change = (rng.random((genes, 1)) < 0.05) * rng.normal(0, 1.5, (genes, 1)) * np.repeat([0, 1], 3)
    return np.exp(rng.normal(5, 1.3, (genes, 1)) + change + sd * rng.standard_normal((genes, 6)))


def gg(theta, n, mean, squares, total):
    a, a0, nu = np.exp(theta)
    constant = gammaln(n * a + a0) - n * gammaln(a) - gammaln(a0) + a0 * np.log(nu)
    return constant + a * n * mean - (n * a + a0) * np.log(nu + total)


def lnn(theta, n, mean, squares, total):
    variance, prior = np.exp(theta[1:])
    volume = n * np.log(2 * np.pi) + (n - 1) * np.log(variance) + np.log(variance + n * prior)
    return -(volume + squares / variance + n * (mean - theta[0]) ** 2 / (variance + n * prior)) / 2


def elnn(theta, n, mean, squares, total):
    k, alpha, beta = np.exp(theta[1:])
    rate = beta + (squares + n * (mean - theta[0]) ** 2 / (1 + n * k)) / 2
    constant = gammaln(alpha + n / 2) - gammaln(alpha) + alpha * np.log(beta)
    return constant - (n * np.log(2 * np.pi) + np.log1p(n * k)) / 2 - (alpha + n / 2) * np.log(rate)


DIRECT = {"gg": (gg, [2, 0, 2]), "lnn": (lnn, [5, -2, 0]), "elnn": (elnn, [5, 3, 1, -2])}


def direct(name, x):
    """BFGS with numerical gradients, on sufficient statistics. Returns the log-likelihood."""
    (block, start), y = DIRECT[name], np.log(x)
    parts = [(y[:, b], x[:, b].sum(axis=1)) for b in BLOCKS]
    statistics = [
        (v.shape[1], v.mean(axis=1), v.var(axis=1) * v.shape[1], total) for v, total in parts
    ]

    def log_likelihood(theta):
        (both, first, second), p = (block(theta[:-1], *s) for s in statistics), expit(theta[-1])
        return np.logaddexp(np.log1p(-p) + both, np.log(p) + first + second).sum()

    with np.errstate(all="ignore"):
        return (
            -minimize(lambda theta: -log_likelihood(theta), [*start, -2], method="BFGS").fun
            - y.sum()
        )


def fit(name, x):
    return zoo.Expression(groups="a,a,a,b,b,b", scale="raw", model=name, share_prior=False).fit(x)


def timings():
    x, ten_times, rows = simulated(GENES), simulated(10 * GENES), []
    for name in ["gg", "lnn", "elnn", "egg", "logt", "trend"]:
        found = fit(name, x)
        assert found.converged
        jobs = [lambda n=name: fit(n, x), lambda: fit("elnn", x), lambda n=name: fit(n, ten_times)]
        own, elnn_time, large, *peer = fastest(
            *jobs, *[lambda n=name: direct(n, x)] * (name in DIRECT)
        )
        rows.append(
            {
                "model": name,
                "zoo (s)": own,
                "direct (s)": peer[0] if peer else np.nan,
                "ratio to direct": own / peer[0] if peer else np.nan,
                "log-likelihood above direct": f"{found.log_likelihood - direct(name, x):.4f}"
                if peer
                else "",
                "ratio to elnn": own / elnn_time,
                "ten times the genes, ratio": large / own,
            }
        )
    return pd.DataFrame(rows)


def posterior():
    code = """
        import zoo
        model = zoo.Expression(groups="B,B,B,B,T,T,T,T", scale="log2")
        posterior = model.sample(zoo.datasets.load("leukaemia"), seed=1, progress=False)
        found["called"] = int(posterior.table()["called"].sum())
        found["passed"] = posterior.diagnostics.passed
    """
    found = in_fresh_process(code)
    names = {"wall": "time (s)", "peak_mb": "peak memory (MB)", "passed": "passes the verdict"}
    return pd.DataFrame([found]).rename(columns=names)


if __name__ == "__main__":
    record(
        __file__,
        "Differential expression: speed and memory",
        f"""{GENES:,} simulated genes in two triplicates, from the array to a converged fit, checks
        of the input included. The peer is SciPy's BFGS with numerical gradients, on the same
        likelihood in NumPy. Each time is the least of five. The aims are a tenth of the peer's
        time, 20 times `elnn`'s for `egg` and `logt`, and at most about ten times as long for ten
        times the genes.""",
        timings(),
        "The default posterior for `leukaemia`, with its table and verdict, in a fresh process.",
        posterior(),
    )
