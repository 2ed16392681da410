"""A study's findings, laid out for its page."""

import numpy as np
import pandas as pd


def means_of(findings):
    """A row for each data set and a column for each measure, where one model never failed."""
    if len(failures := findings.failures()):
        raise RuntimeError(failures.to_string())
    table = findings.table()
    wide = table.pivot(index="data", columns="measure", values="mean")
    return wide.loc[table["data"].unique(), table["measure"].unique()]


def with_errors(table, measures):
    """A row for each model, and a column of means ± errors for each data set and measure."""
    sets, wide = table["data"].unique(), {"model": table["model"].unique()}
    for name in sets:
        part = table[table["data"] == name]
        failed = part.groupby("model")["failed"].max()
        for measure in measures:
            rows = part[part["measure"] == measure].set_index("model").reindex(wide["model"])
            wide[f"{name}: {measure}" if len(sets) > 1 else measure] = [
                plus_minus(row["mean"], row["mcse"])
                + (f" ({failed[model]} failed)" if failed.get(model) else "")
                for model, row in rows.iterrows()
            ]
    return pd.DataFrame(wide)


def plus_minus(mean, error):
    """Rounded to the error's first figure."""
    if np.isnan(mean):
        return ""
    places = int(np.clip(-np.floor(np.log10(error)), 0, 4)) if error > 0 else 1
    return f"{mean:,.{places}f}" + (f" ± {error:,.{places}f}" if error > 0 else "")
