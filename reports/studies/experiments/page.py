"""Run the study, and write its page."""

from pathlib import Path

import numpy as np
import pandas as pd

import zoo
from reports.recording import EXTERNAL, batch, record
from reports.studies.experiments import real
from reports.studies.experiments.simulated import GENES, RATES, SETTINGS, both, measures

SETS, EXCESS, ERRORS = 20, 1.2, 2
FACTORS = ["data", "changes", "changed", "samples"]
# The peers' recorded figures: limma 3.54.1 and edgeR 3.40.2, in R 4.2.2.
VOOM, VOOM_NULL = [(1425, 8), (1029, 2), (1672, 52)], [0, 0, 0, 0, 0, 30, 0]
TREAT = [(41, 8), (43, 0), (28, 0), (15, 4), (6, 36)]
SPIKE_INS = {
    "cp4p": "expression/cp4p_ratio2.csv.gz",
    "HG-U95": "spikein_rma95.csv.gz",
    "HG-U133": "spikein_rma133.csv.gz",
}


def _outcomes():
    """A row for each setting: the means of the measures, and their Monte Carlo errors."""
    study = zoo.Study(
        models={"both": both},
        data={str(setting): setting.draw for setting in SETTINGS},
        measures={"calls": measures},
        replicates=SETS,
    )
    table = study.run(batch("experiments")).table()
    wide = table.pivot_table(["mean", "mcse", "failed"], "data", "measure").loc[list(study.data)]
    wide.index = pd.MultiIndex.from_tuples([str(s).split(", ") for s in SETTINGS], names=FACTORS)
    return wide["mean"], wide["mcse"], int(wide["failed"].max(axis=1).sum())


def _by_factor(mean):
    rows = []
    for factor in FACTORS:
        for level, own in mean.groupby(level=factor, sort=False):
            cells = {"settings": f"{factor}: {level}"}
            for rate in RATES:
                false, peer = (100 * own[f"{name} false {rate}"] for name in ("zoo", "limma"))
                cells[f"false at {rate}"] = f"{false.mean():.1f} ({peer.mean():.1f})"
                power, peer = (100 * own[f"{name} power {rate}"] for name in ("zoo", "limma"))
                cells[f"found at {rate}"] = f"{power.mean():.1f} ({peer.mean():.1f})"
            rows.append(cells | {"least coverage": f"{100 * own['coverage'].min():.0f}"})
    return pd.DataFrame(rows)


def _over(mean, error, rate):
    return mean[f"zoo false {rate}"] - ERRORS * error[f"zoo false {rate}"] > EXCESS * rate


def _against_the_bars(mean, error):
    rows = []
    for rate in RATES:
        over, gain = _over(mean, error, rate), f"gain {rate}"
        holds = mean[f"limma false {rate}"] - ERRORS * error[f"limma false {rate}"] <= rate
        lower, higher = (holds & (s * mean[gain] > ERRORS * error[gain]) for s in (-1, 1))
        rows.append(
            {
                "nominal": rate,
                f"over {EXCESS} times nominal": int(over.sum()),
                "limma holds its rate": int(holds.sum()),
                "of those, more power": int(higher.sum()),
                "less power": int(lower.sum()),
                "their mean loss, in points": -100 * mean.loc[lower, gain].mean(),
                "the worst": f"{-100 * mean.loc[holds, gain].min():.1f} "
                f"({', '.join(mean.loc[holds, gain].idxmin())})",
            }
        )
    return pd.DataFrame(rows)


def _simulated():
    mean, error, failed = _outcomes()
    enough = mean.index.get_level_values("changed") != "1%"

    def names(settings):
        return "; ".join(map(", ".join, mean.index[settings])) or "none"

    return [
        "## Simulated experiments",
        f"""There are {len(SETTINGS)} settings, each with {SETS} data sets of {GENES:,} genes in two
        groups: every combination of the kind of data, the distribution of the changes, the share
        changed and the samples in a group ([the generators](experiments/simulated.py)). The peer is
        [our own moderated t](limma.py), or voom for counts, with Benjamini and Hochberg's rule. A
        cell is a mean percentage over settings, with the peer's in brackets. Coverage is of the
        changed genes by their 95% intervals, in the worst setting. Of the fits, {failed} failed and
        {round(mean["unconverged"].sum() * SETS)} did not converge.""",
        _by_factor(mean),
        f"""The aims are a realised rate of at most {EXCESS} times the nominal, and limma's power
        wherever limma holds its rate. These are the numbers of settings that differ by more than
        {ERRORS} Monte Carlo errors, as about {0.025 * len(SETTINGS):.0f} would by chance. Where 5%
        or more of the genes change, the least coverage is {mean.loc[enough, "coverage"].min():.0%},
        against an aim of 90%.""",
        _against_the_bars(mean, error),
        f"""The rate of 0.1 is exceeded in: {names(_over(mean, error, 0.1))}. Coverage is under 90%
        in: {names(enough & (mean["coverage"] < 0.9))}. When half of the genes change, most of them
        one way, TMM's factors are off, and voom suffers alike. The losses of power are mostly where
        few genes change, or many by less than three standard errors, so that their sizes are hard
        to learn.""",
    ]


def _with_totals(rows, columns):
    frame = pd.DataFrame(rows, columns=columns)
    totals = frame.select_dtypes("number").sum().to_dict()
    return pd.DataFrame(
        [*rows, ["all", *(totals.get(name, "") for name in columns[1:])]], columns=columns
    )


def _real():
    bladder, null = real.bladder(), real.yeast_null_splits()
    yeast = [
        [f"{mutant} v {wild}", *own, *peer]
        for (mutant, wild), own, peer in zip(
            real.YEAST, real.yeast_comparisons(), VOOM, strict=True
        )
    ]
    ramus = [
        [f"{high} - {low}", *real.ramus(high, low).values(), *peer]
        for (high, low), peer in zip(real.AMOUNTS, TREAT, strict=True)
    ]
    spikes = [
        [name, *np.concatenate([real.spike_in(EXTERNAL / file, m) for m in ("adaptive", "trend")])]
        for name, file in SPIKE_INS.items()
    ]
    return [
        "## Real experiments",
        """The peers' figures here are recorded, from limma 3.54.1 and edgeR 3.40.2. **None of these
        sets is an independent test.** The model's form was chosen on simulations, but bladder, cp4p
        and yeast were looked at in choosing the smallest size of change, the limit on `drift` and
        the prior's leaning to no change; and ramus in letting replicates share their gaps, and a
        minimum fold change widen `drift`.""",
        f"""**Bladder** (Dyrskjøt et al. 2004; 4,000 probes of Bioconductor's `bladderbatch`),
        Cancer - Normal under `~ cancer + batch`, at a rate of 0.05. The observed fold changes are
        within {bladder["largest gap"]:.5f} of limma's. There are {bladder["calls"]:,} calls, which
        include {bladder["limma's found"]:.0%} of limma's 2,101. The assessment is a
        {bladder["status"]}.""",
        """**Yeast** (Schurch et al. 2016), from raw counts, three Δsnf2 cultures against three
        wild-type, at a rate of 0.05. A call is true if 68 other cultures confirm its sign. The aim
        is voom's true calls, with under 5% false.""",
        _with_totals(yeast, ["cultures", "true", "false", "status", "voom true", "voom false"]),
        f"""Seven splits of the wild-type cultures should show nothing. The calls are
        {", ".join(str(calls) for calls, _ in null)}, and voom's {", ".join(map(str, VOOM_NULL))},
        so **the aim of no more calls than voom is missed**. The sixth split's cultures do differ:
        its assessment is a {null[5][1]}.
        A wider `drift` removes those calls, but many of the true calls above with them.""",
        """**Ramus** et al. (2016): 48 proteins spiked into yeast, from MaxQuant's own table, with
        `normalise="median"` and `min_fold_change=1.2`, at a rate of 0.1. The peer is limma's
        `treat` on centred runs, which cannot test a protein that one side lacks. The aims are more
        true calls than its 133, no more false than its 48, and 18 of the 22 absent spikes of
        5000 - 500.""",
        _with_totals(
            ramus,
            ["amol", "true", "false", "absent spikes found", "status", "treat true", "treat false"],
        ),
        """**The aim for false calls is missed.** The runs are technical replicates, and some yeast
        proteins do differ between them by well over 1.2-fold, or are seen in one set of runs alone.
        `treat` tests at the threshold itself, which is more cautious than the stated rate.""",
        """**Spike-ins**: UPS1 in yeast (Giai Gianetto et al. 2016) and Affymetrix's two Latin
        squares, three against three. Cells are true / false calls. The aim is to be no worse than
        `trend`.""",
        pd.DataFrame(
            spikes, columns=["data", "at 0.05", "at 0.1", "trend at 0.05", "trend at 0.1"]
        ),
    ]


def main():
    absent = "The real experiments are not ours to ship, and were not at hand."
    record(
        Path(__file__).parent,
        "The default expression model, beside limma and voom",
        """Does `adaptive` hold its false discovery rate, find what limma finds, and give intervals
        that cover? For its time and memory, see [the benchmark](../benchmarks/expression.md).""",
        *_simulated(),
        *(_real() if real.FOLDER.exists() else [absent]),
    )
