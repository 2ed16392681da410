"""The whole wait for a posterior, beside the same model in plain PyMC."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from reports.benchmarks.problems import PROBLEMS
from reports.recording import in_fresh_process, record

AIMS = dict.fromkeys(PROBLEMS, 3) | dict.fromkeys(["mixture", "expression", "discriminant"], 10)
REPEATS = 3
OURS = """
    from reports.benchmarks.problems import PROBLEMS

    model, data = PROBLEMS["{family}"]()
    posterior = model.sample(data.iloc[: {rows}], seed=1, progress=False)
    found.update(passes=posterior.converged, ess=posterior.diagnostics.min_ess_bulk)
"""
PLAIN = """
    import arviz as az
    from reports.benchmarks import baselines
    from reports.benchmarks.problems import PROBLEMS

    idata = baselines.sample("{family}", PROBLEMS["{family}"]()[1])
    rhat = max(float(v.max()) for v in az.rhat(idata).values())
    bulk, tail = (
        min(float(v.min()) for v in az.ess(idata, method=m).values()) for m in ("bulk", "tail")
    )
    smooth = not idata.sample_stats["diverging"].any()
    found.update(passes=rhat <= 1.01 and min(bulk, tail) >= 400 and smooth, ess=bulk)
"""


def measure(family):
    with TemporaryDirectory() as first, TemporaryDirectory() as second:

        def run(code, folder, rows=None):
            caches = {"NUMBA_CACHE_DIR": folder, "PYTENSOR_FLAGS": f"base_compiledir={folder}"}
            return in_fresh_process(code.format(family=family, rows=rows), **caches)

        def compiled():
            return {path: path.stat().st_mtime_ns for path in Path(first).rglob("*.nb[ic]")}

        cold, plain_cold = run(OURS, first), run(PLAIN, second)
        repeats = REPEATS if plain_cold["wall"] < 60 else 1
        warm, plain = (
            min((run(code, folder) for _ in range(n)), key=lambda found: found["wall"])
            for code, folder, n in [(OURS, first, REPEATS), (PLAIN, second, repeats)]
        )
        before = compiled()
        run(OURS, first, rows=-46 if family == "karyotype" else -1)
        again = compiled() != before
    waits = {
        "family": family,
        "cold (s)": cold["wall"],
        "PyMC, cold (s)": plain_cold["wall"],
        "times faster, cold": plain_cold["wall"] / cold["wall"],
        "warm (s)": warm["wall"],
        "PyMC, warm (s)": plain["wall"],
        "times faster, warm": plain["wall"] / warm["wall"],
        "aim": AIMS[family],
    }
    draws = {
        "family": family,
        "problem": PROBLEMS[family].__doc__,
        "effective draws a second": warm["ess"] / warm["wall"],
        "PyMC's": plain["ess"] / plain["wall"],
        "passes": "yes" if warm["passes"] else "no",
        "PyMC passes": "yes" if plain["passes"] else "no",
        "compiles again": "yes" if again else "no",
    }
    print(waits | draws, file=sys.stderr)
    return waits, draws


if __name__ == "__main__":
    waits, draws = zip(*map(measure, PROBLEMS), strict=True)
    record(
        __file__,
        "Posteriors: the whole wait, against plain PyMC",
        f"""From a fresh process to a posterior and its verdict, with imports and compilation.
        Both sides run four chains, and otherwise use their defaults: 1,000 draws a chain, but 500
        for zoo's expression model. The baselines are in `baselines.py`; `pm.sample` runs nutpie.
        They have the same likelihoods, with a PyMC user's usual priors. Cold caches
        are empty, for Numba and PyTensor alike. A warm time is the least of {REPEATS} runs, or one
        run where the baseline takes over a minute.""",
        pd.DataFrame(waits),
        """Effective draws are the least bulk ESS, over the whole warm wait. zoo's verdict includes
        Pareto k; the baseline is held only to R-hat, ESS and divergences, and its time counts
        whether it passes or not. The last column says whether a data set of another size wrote
        anything to zoo's cache.""",
        pd.DataFrame(draws),
    )
