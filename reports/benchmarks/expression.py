"""The expression models against direct maximisation in NumPy; growth with genes; memory."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, gammaln

import zoo
from reports.recording import fastest, in_fresh_process, record
from reports.studies.limma import adjusted_p_values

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


def arrays(genes, samples):
    rng, second = np.random.default_rng(1), np.arange(samples) >= samples // 2
    logs = rng.standard_normal((genes, samples))
    logs *= 0.25 * np.sqrt(6 / rng.chisquare(6, (genes, 1)))
    logs += rng.normal(8, 2, (genes, 1))
    logs[: genes // 10, second] += rng.normal(0, 1, (genes // 10, 1))
    return logs, second


def answered(logs, second):
    return zoo.Expression(groups=list(second), scale="log2").fit(logs).build_table()


def default_model():
    logs, second = arrays(20_000, 12)
    model = zoo.Expression(groups=list(second), scale="log2")
    found = model.fit(logs)
    steps = {
        "moderated t in NumPy": lambda: adjusted_p_values(logs, second),
        "the fit and its table": lambda: answered(logs, second),
        "the fit alone": lambda: model.fit(logs),
        "one pass over the genes": lambda: found.gene_likelihood.at(found.parameter_sets[0]),
    }
    times = np.array(fastest(*steps.values()))
    return pd.DataFrame({"step": list(steps), "time (s)": times, "ratio": times / times[0]})


def growth():
    code = """
        import time
        from reports.benchmarks.expression import answered, arrays
        answered(*arrays(500, 6))
        data, start = arrays({}, {}), time.perf_counter()
        answered(*data)
        found["time (s)"] = time.perf_counter() - start
    """
    sizes = [(60_000, 1000), (15_000, 1000), (60_000, 250)]
    rows = [{"genes": g, "samples": n} | in_fresh_process(code.format(g, n)) for g, n in sizes]
    return pd.DataFrame(rows).drop(columns="wall").rename(columns={"peak_mb": "peak memory (MB)"})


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
        """The default model, on 20,000 simulated genes in 12 samples, warm. The aim is under twice
        the time of a plain moderated t, and it is missed. The moderated t needs one distribution
        function for each gene. Here each pass over the genes evaluates 22 t densities and their
        gradients, learning their weights takes some 12 passes, and each gene's fold change and
        interval sum over the 22 again.""",
        default_model(),
        """The same, larger, each in a fresh process that also holds the input. The aims are under
        3 GB, and time that grows no faster than the genes or the samples.""",
        growth(),
        f"""The other models: {GENES:,} simulated genes in two triplicates, from the array to a
        converged fit, checks of the input included. The peer
        is SciPy's BFGS with numerical gradients, on the same
        likelihood in NumPy. Each time is the least of five. The aims are a tenth of the peer's
        time, 20 times `elnn`'s for `egg` and `logt`, and at most about ten times as long for ten
        times the genes.""",
        timings(),
        "The default posterior for `leukaemia`, with its table and verdict, in a fresh process.",
        posterior(),
    )
