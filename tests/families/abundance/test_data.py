import numpy as np
import pandas as pd
import pytest

import zoo
from zoo.families.abundance.ratios import log_counts

COUNTS = zoo.simulated_counts(4, seed=2)
CELLS = COUNTS.drop(columns="group")


def test_a_sheet_in_any_order_and_with_file_names_is_the_columns_beside_the_counts():
    sheet = pd.DataFrame({"file": "tubes/" + COUNTS.index + ".fcs", "group": COUNTS["group"].array})
    model = zoo.Abundance(samples=sheet[::-1], contrast="treated,control")
    found, expected = model.fit(CELLS, seed=1), zoo.Abundance().fit(COUNTS, seed=1)
    pd.testing.assert_frame_equal(found.table(), expected.table(), atol=0.01)


def test_totals_and_descriptions_are_not_populations():
    table = COUNTS.assign(CD45=CELLS.sum(axis=1), age=range(30, 38))
    data = zoo.Abundance(design="~ group").checked(table)
    assert data.populations == list(CELLS)
    assert "CD45 and age" in " ".join(data.notes)


def test_empty_and_unlisted_samples_are_counted_and_an_empty_population_keeps_its_row():
    table = CELLS.assign(Absent=0)
    table.loc["s1"] = 0
    fit = zoo.Abundance(samples=COUNTS[["group"]][:-1]).fit(table, seed=1)
    assert (fit.n_used, fit.n_dropped) == (6, 2)
    assert np.isnan(fit.table().loc["Absent", "p_change"])
    assert not fit.table().loc["Absent", "called"]


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (COUNTS.assign(B=COUNTS["B"] / 1000), {}, "column 'B'.* is not a count"),
        (COUNTS.assign(B=-COUNTS["B"]), {}, "is not a count"),
        (COUNTS.assign(B=COUNTS["B"].shift()), {}, "row s1, column 'B': the count is missing"),
        (COUNTS[["group", "B"]], {}, "two populations or more"),
        (CELLS, {}, "No column has groups"),
        (COUNTS.assign(sex=list("mf") * 4), {}, "could be group or sex"),
        (COUNTS.assign(run=COUNTS["group"]), {"design": "~ group + run"}, "confounded"),
        (CELLS[1:], {"samples": COUNTS[["group"]]}, "no sample 's1'"),
        (COUNTS, {"baseline": "beads"}, "no population 'beads'"),
        (COUNTS, {"design": "~ group + B", "columns": ["B", "NK"]}, "both a population and"),
        (COUNTS, {"priors": {"shift": zoo.Prior("Normal", mu=0, sigma=0)}}, "must be positive"),
    ],
)
def test_bad_input_is_refused_by_name(table, options, words):
    with pytest.raises(zoo.DataError, match=words):
        zoo.Abundance(**options).fit(table)


def test_a_large_count_gives_its_log_and_poissons_variance():
    counts = np.array([[5000.0, 9000, 4000], [7000, 3000, 8000]])
    values, variances = log_counts(counts)
    np.testing.assert_allclose(values, np.log(counts), atol=1e-5)
    np.testing.assert_allclose(variances, 1 / counts, rtol=0.01)
