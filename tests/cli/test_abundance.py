import json

import pandas as pd

import zoo


def test_counts_and_a_sheet_give_a_row_for_each_population(command):
    counts = zoo.simulated_counts(seed=1)
    counts.drop(columns="group").to_csv("counts.csv")
    counts[["group"]].assign(donor=list(range(6)) * 2).to_csv("sheet.csv")
    options = "--samples sheet.csv --contrast control,treated --fdr 0.05 --out out.csv --json"
    done = command("abundance", "counts.csv", "--design", "~ group + donor", *options.split())
    assert done.status == 0
    assert json.loads(done.out)["n_used"] == 12
    table = pd.read_csv("out.csv", index_col="population")
    assert list(table.index) == list(counts)[1:]
    assert list(table)[:6] == ["log2_fold_change", "lower", "upper", "p_change", "fdr", "called"]
    assert (table.loc[table["called"], "log2_fold_change"] > 0).to_dict() == {
        "Neutrophils": False,
        "B": True,
    }


def test_shares_are_refused_with_their_place(command):
    counts = zoo.simulated_counts(seed=1)
    counts.assign(B=counts["B"] + 0.5).to_csv("shares.csv")
    done = command("abundance", "shares.csv")
    assert done.status == 2
    assert "shares.csv, line 2, column 'B'" in done.err
