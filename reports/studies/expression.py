"""Do the expression models' calls hold their false discovery rate? After Lo (2009, 2.3 and 2.4)."""

import warnings
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import zoo
from reports.recording import EXTERNAL, batch, record
from reports.studies.limma import adjusted_p_values

GENES, SETS, FDR = 500, 100, 0.1
NOMINAL = np.array([0.01, 0.05, FDR, 0.15, 0.2, 0.3, 0.4])
SECOND = np.arange(6) >= 3
MODELS = {name: {"model": name} for name in ("trend", "gg", "lnn", "egg", "elnn", "logt")}
MODELS["egg penalised"] = {"model": "egg", "penalised": True}
METHODS = [*MODELS, "limma"]
SPIKE_INS = ["spikein_rma95", "spikein_rma133"]
PLOT = Path(__file__).with_suffix(".png")


def _by_sample(pairs, changed):
    """Each gene has two draws. The second condition takes the second if the gene has changed."""
    return np.where(changed[:, None] & SECOND, pairs[:, 1:], pairs[:, :1])


def _gamma(rng, changed, shape, a0, nu):
    rate = _by_sample(rng.gamma(a0, 1 / nu, (GENES, 2)), changed)
    return np.log(rng.gamma(shape, 1 / rate))


def _egg(rng, changed):
    return _gamma(rng, changed, rng.lognormal(2, 1, (GENES, 1)), a0=1, nu=20)


def _lnn(rng, changed):
    return rng.normal(_by_sample(rng.normal(5, np.sqrt(2), (GENES, 2)), changed), 0.5)


def _elnn(rng, changed, df=None):
    sd = rng.gamma(2, 1 / 0.5, (GENES, 2)) ** -0.5
    noise = rng.standard_t(df, (GENES, 6)) if df else rng.standard_normal((GENES, 6))
    return _by_sample(rng.normal(5, np.sqrt(12) * sd), changed) + _by_sample(sd, changed) * noise


def _shifted(rng, changed, fold):
    sd = 0.2 * np.sqrt(4 / rng.chisquare(4, (GENES, 1)))
    shift = np.log(fold) * changed * rng.choice([-1, 1], GENES)
    return rng.normal(rng.normal(5, np.sqrt(2), (GENES, 1)) + np.outer(shift, SECOND - 0.5), sd)


GENERATORS = {  # of natural logs, genes by samples
    "gg": partial(_gamma, shape=5, a0=0.8, nu=15),
    "lnn": _lnn,
    "egg": _egg,
    "elnn": _elnn,
    "logt": partial(_elnn, df=4),
    "1.5-fold": partial(_shifted, fold=1.5),
    "2-fold": partial(_shifted, fold=2),
    "4-fold": partial(_shifted, fold=4),
}


@dataclass(frozen=True)
class Setting:
    data: str
    p: float

    def __str__(self):
        return f"{self.data}, p = {self.p}"

    def draw(self, rng):
        changed = rng.random(GENES) < self.p
        return GENERATORS[self.data](rng, changed), changed


SETTINGS = [Setting(data, p) for data in list(GENERATORS)[:5] for p in (0.1, 0.2)]
SETTINGS += [Setting("1.5-fold", 0.3), Setting("4-fold", 0.02)]
SETTINGS += [Setting("2-fold", p) for p in (0.05, 0.1, 0.2, 0.4)]


def fitted(method, logs, groups):
    frame = pd.DataFrame(logs, columns=[f"sample {i}" for i in range(len(groups))])
    with warnings.catch_warnings(action="ignore"):  # convergence is counted instead
        return zoo.Expression(groups=list(groups), scale="ln", **MODELS[method]).fit(frame, seed=1)


def rates(method, logs, second):
    """The nominal FDR at which each gene is called, and whether the fit converged."""
    if method == "limma":
        return adjusted_p_values(logs, second), True
    fit = fitted(method, logs, second)
    return fit.table()["fdr"].to_numpy(), fit.converged


def calls(found, changed):
    """At each nominal rate: the share of calls that are false, and of changed genes found."""
    fdr, converged = found
    measures = {"unconverged": not converged}
    for nominal in NOMINAL:
        called = fdr <= nominal
        measures[f"false at {nominal}"] = called[~changed].sum() / max(called.sum(), 1)
        measures[f"power at {nominal}"] = called[changed].sum() / max(changed.sum(), 1)
    return measures


def _table(label, rows):
    return pd.DataFrame([[k, *row] for k, row in rows.items()], columns=[label, *METHODS])


def _cells(outcome):
    false, power = (outcome.loc[f"{kind} at {FDR}"].loc[METHODS] for kind in ("false", "power"))
    parts = 100 * false["mean"], 100 * false["mcse"], 100 * power["mean"]
    return map("{:.1f} ± {:.1f} ({:.0f})".format, *parts)


def _plot(outcomes):
    figure = Figure(figsize=(10, 9.5), layout="constrained")
    axes = figure.subplots(4, 4, sharex=True, sharey=True)
    for ax, (setting, outcome) in zip(axes.flat, outcomes.items(), strict=True):
        ax.axline((0, 0), slope=1, color="black", linestyle=":", linewidth=1)
        for method in METHODS:
            realised = [outcome["mean"][f"false at {nominal}", method] for nominal in NOMINAL]
            ax.plot(NOMINAL, realised, label=method, linewidth=2.5 if method == "trend" else 1)
        ax.set_title(setting, fontsize=10)
    figure.supxlabel("Nominal FDR")
    figure.supylabel("Realised FDR")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=len(METHODS))
    figure.savefig(PLOT, dpi=75)


def _simulation():
    study = zoo.Study(
        models={name: lambda logs, _, name=name: rates(name, logs, SECOND) for name in METHODS},
        data={str(setting): setting.draw for setting in SETTINGS},
        measures={"calls": calls},
        replicates=SETS,
    )
    table = study.run(batch("expression")).table()
    by_setting = table.set_index(["measure", "model"]).sort_index().groupby("data")
    outcomes = {name: by_setting.get_group(name) for name in study.data}
    _plot(outcomes)
    unsound = table.query("measure == 'unconverged'").set_index("model").eval("failed + mean * n")
    counts = unsound.groupby("model").sum().round().astype(int)[METHODS]
    rows = {setting: _cells(outcome) for setting, outcome in outcomes.items()}
    return _table("data", rows | {"failed or unconverged fits": counts.tolist()})


def _read(name):
    """Natural logs, and each probe's truth."""
    if name == "leukaemia":
        return zoo.datasets.load(name).select_dtypes("number").to_numpy() * np.log(2), None
    if name == "gould":
        return np.log(pd.read_csv(EXTERNAL / "gould.csv", index_col=0).to_numpy()), None
    frame = pd.read_csv(EXTERNAL / f"{name}.csv.gz", index_col=0)
    truth = np.select([frame["spiked"] == 1, frame.get("xhyb", frame["spiked"]) == 1], [1, -1])
    return frame.iloc[:, :6].to_numpy() * np.log(2), truth


def _spike_ins():
    """The calls, and a description of the genes that the thesis's models get wrong."""
    counts, described = {}, []
    for name in SPIKE_INS:
        logs, truth = _read(name)
        spiked, null = truth == 1, truth == 0
        called = {method: rates(method, logs, SECOND)[0] <= FDR for method in METHODS}
        counts[f"{name}, {spiked.sum()} spiked"] = [
            f"{c[spiked].sum()} / {c[null].sum()}" for c in called.values()
        ]
        a, b = logs[:, :3] / np.log(2), logs[:, 3:] / np.log(2)
        genes = pd.DataFrame(
            {
                "log2 level": (a + b).mean(axis=1) / 2,
                "log2 change": np.abs((b - a).mean(axis=1)),
                "log2 sd": np.sqrt((a.var(axis=1, ddof=1) + b.var(axis=1, ddof=1)) / 2),
            }
        )
        kinds = {
            "not spiked": null,
            "false calls of gg or lnn": null & (called["gg"] | called["lnn"]),
            "spiked, found by elnn": spiked & called["elnn"],
            "spiked, found by limma but not elnn": spiked & called["limma"] & ~called["elnn"],
        }
        described += [
            {"data": name, "genes": kind, "number": int(at.sum()), **genes[at].median()}
            for kind, at in kinds.items()
            if at.any()
        ]
    return _table("data", counts), pd.DataFrame(described)


def _splits(external):
    """By design: the logs, and each split as a mark on one side's samples."""
    leukaemia = _read("leukaemia")[0]
    halves = [np.isin(range(4), pair) for pair in combinations(range(4), 2)]
    designs = {
        "leukaemia B, 2 v 2": (leukaemia[:, :4], halves[:3]),
        "leukaemia T, 2 v 2": (leukaemia[:, 4:], halves[:3]),
        "leukaemia mixed, 4 v 4": (leukaemia, [np.r_[b, t] for b in halves[:3] for t in halves]),
    }
    if external:
        pairs = [np.isin(range(5), pair) for pair in combinations(range(5), 2)]
        designs["gould, 2 v 3"] = _read("gould")[0][:, 3:8], pairs
    return designs


def _no_change(external):
    rows = {}
    for name, (logs, splits) in _splits(external).items():
        found = [[rates(method, logs, split) for split in splits] for method in METHODS]
        calls = np.array([[(fdr <= FDR).sum() for fdr, _ in row] for row in found])
        rows[f"{name}: {len(splits)} splits of {len(logs):,} genes"] = [
            f"{(n > 0).sum()}; {np.median(n):,.0f}; {n.max():,}"
            + "*" * sum(not converged for _, converged in row)
            for n, row in zip(calls, found, strict=True)
        ]
    return _table("samples", rows)


def _bic(external):
    designs = {"leukaemia": "BBBBTTTT"}
    if external:
        designs |= {"gould": "1223333344"} | dict.fromkeys(SPIKE_INS, SECOND)
    rows = {}
    for name, groups in designs.items():
        logs = _read(name)[0]
        fits = [fitted(method, logs, groups) for method in MODELS]
        best = min(fit.bic for fit in fits)
        rows[name] = [f"{fit.bic - best:,.0f}" + "*" * (not fit.converged) for fit in fits] + [""]
    return _table("data", rows).drop(columns="limma")


def _external_blocks():
    counts, genes = _spike_ins()
    return [
        """True / false calls, three arrays against three. Likely cross-hybridisers are not
        counted.""",
        counts,
        """**These two sets are not an independent test of `trend`.** Several forms of it were tried
        on them. Normal effects gave these counts whatever the floor on their spread; heavy-tailed
        and non-local effects gave 10 / 2 or 10 / 3, and 31 / 0 to 33 / 0. No number in the model
        was fitted to them. The floor was chosen on simulations like the fixed folds above.""",
        """Why do the thesis's models fall short of limma? These are medians of the genes' mean
        level, absolute change, and standard deviation within conditions.""",
        genes,
        """The false calls of `gg` and `lnn` are about twice as noisy as the usual gene, which one
        variance for all cannot allow. The genes that `elnn` misses are bright, with ordinary noise
        and smaller changes than those it finds. That fits its prior, which draws a changed gene's
        second level afresh from all genes, so that landing close to a bright first level is
        improbable. It also estimates a changed gene's variance twice, from three values each time.
        We did not separate these two causes. On the second set it misses no gene that limma
        finds.""",
    ]


def main():
    external = all(
        (EXTERNAL / name).exists() for name in ["gould.csv", *(f"{s}.csv.gz" for s in SPIKE_INS)]
    )
    absent = "Skipped: gould and the spike-in sets do not come with zoo, and were not found."
    record(
        __file__,
        "False discovery rates of the thesis's expression models, and of `trend`",
        f"""Calls are at a nominal false discovery rate (FDR) of {FDR}, with default options.
        "limma" is [our own moderated t](limma.py) with Benjamini and Hochberg's rule, after Smyth
        (2004).""",
        "## Simulated data",
        f"""Each setting has {SETS} data sets of {GENES} genes, with three samples against three. A
        gene changes with probability p. The first four generators have the parameters of Lo (2009,
        section 2.4), and `logt` is `elnn` with t errors on 4 degrees of freedom. The others move
        a gene up or down by a fixed factor; the variances of its natural logs are scaled inverse
        chi-square, with 4 degrees of freedom and scale 0.04.""",
        f"![Realised against nominal FDR]({PLOT.name})",
        """A cell is the mean percentage of calls that are false ± its Monte Carlo standard error,
        then the percentage of changed genes found. An empty list has no false calls. Unconverged
        fits are included, and failed ones are not.""",
        _simulation(),
        """As in the thesis, `gg` and `lnn` exceed the nominal rate when genes differ in variance.
        The thesis's models find almost none of the smallest changes. With about ten changed genes
        (4-fold), every model exceeds the nominal rate, `trend` included, and limma holds it.
        `trend` also exceeds it when two fifths of the genes change twofold.""",
        "## Spike-ins",
        *(_external_blocks() if external else [absent]),
        "## Splits with no designed change",
        """Every split within leukaemia's B samples and within its T samples; every split with two
        B and two T samples on each side; and, if present, every split of the five replicates of
        gould's third condition. A cell is the number of splits with any call; the median number of
        calls; the largest. A star marks an unconverged fit. Splits share samples, so they are not
        independent.""",
        _no_change(external),
        """`trend` calls nothing in most splits, but when it errs the list can be long. Its calls
        come from B1 and B4 against B2 and B3, and from gould's two arrays labelled 758 against the
        three labelled 842. Those samples may really differ, but `trend` cannot tell a batch from a
        treatment. In both fits `extra_ratio` is at its floor, as it is in many sound fits.
        limma is the safer here.""",
        "## Fit to real data",
        """BIC above the best model's, so lower is better. gould has four conditions and all 15
        patterns. The penalised estimate is scored by the integrated likelihood, which it does not
        maximise. BIC also rewards a good fit to the spread of levels, which says little about
        calls.""",
        _bic(external),
        "## Which of these to use",
        """The evidence supports `trend`, on which [the default model](experiments.md) builds.
        Of the models that allow genes their own variances, it
        finds the most small changes. It stays within a point of the nominal rate or below it in 14
        of the 16 settings, and it makes calls in the fewest null splits. Its BIC is the best on
        three data sets, and second on gould. It gives up at most eight points of power to the true
        model, with outliers, where `logt` is better. It does not beat limma everywhere: limma holds
        its rate better when changes are very few or very many, finds more twofold changes when they
        are few, and makes far fewer calls in the worst null split.""",
    )


if __name__ == "__main__":
    main()
