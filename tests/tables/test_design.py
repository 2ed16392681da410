import time

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

from zoo import DataError
from zoo.tables.design import contrast_pairs, design_of
from zoo.tables.sheet import sheet_of

RNG = np.random.default_rng(1)
Y, AGE = RNG.normal(size=12), RNG.normal(50, 10, 12)
TREATED, LATE = np.tile([False, True], 6), np.arange(12) >= 4
COLUMNS = {
    "sample": [f"s{i}" for i in range(12)],
    "drug": np.where(TREATED, "treated", "vehicle"),
    "time": np.where(LATE, "late", "early"),
    "donor": np.repeat(np.arange(1, 7), 2),
    "batch": np.repeat(list("xyz"), 4),
    "dose": np.tile([0, 5, 10], 4),
    "age": AGE,
}


def design(formula, contrasts=None, notes=None, **columns):
    notes = [] if notes is None else notes
    return design_of(sheet_of(COLUMNS | columns), formula, contrasts, notes)


def estimates(found, y=Y):
    return found.contrasts @ np.linalg.lstsq(found.matrix, y)[0]


def effect(among):
    return Y[among & TREATED].mean() - Y[among & ~TREATED].mean()


def test_the_matrix_is_the_one_built_by_hand():
    found = design("drug + log2(age) + batch")
    y, z = (COLUMNS["batch"] == level for level in "yz")
    np.testing.assert_allclose(found.matrix.T, [np.ones(12), TREATED, np.log2(AGE), y, z])
    assert found.coefficients == ["Intercept", "drug[treated]", "log2(age)", "batch[y]", "batch[z]"]
    assert found.contrasts.tolist() == [[0, 1, 0, 0, 0]]
    assert (found.term, found.contrast_names) == ("drug", ["treated - vehicle"])
    assert found.factors == {name: COLUMNS[name].tolist() for name in ("drug", "batch")}
    assert found.covariates == {"log2(age)": np.log2(AGE).tolist()}


@pytest.mark.parametrize(
    "formula",
    [
        "~ drug + donor",
        "~ 0 + Drug + C(donor)",
        "drug + donor - 1",
        "drug + batch + donor",
        "drug + batch/donor",
        "drug + Spender",
        "drug + Patient ID",
        "drug + `pair (no.)`",
    ],
)
def test_pairs_give_the_paired_t(formula):
    codes = COLUMNS["donor"]
    more = {"Spender": codes, "Patient ID": codes**2 + 100, "pair (no.)": codes * 3}
    found = design(formula, **more)
    (c,), x = found.contrasts, found.matrix
    variance = np.linalg.lstsq(x, Y)[1][0] / (12 - x.shape[1]) * c @ np.linalg.solve(x.T @ x, c)
    expected = stats.ttest_rel(Y[TREATED], Y[~TREATED]).statistic
    assert estimates(found) / np.sqrt(variance) == pytest.approx([expected])


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-12, 0), (1, 2e7)])
def test_a_covariate_gives_the_adjusted_difference_of_ancova(unit, origin):
    within = AGE - np.where(TREATED, AGE[TREATED].mean(), AGE[~TREATED].mean())
    gap = AGE[TREATED].mean() - AGE[~TREATED].mean()
    found = design("drug + age", age=AGE * unit + origin)
    coefficients = np.linalg.lstsq(found.matrix / found.matrix.max(axis=0), Y)[0]
    expected = effect(True) - gap * (within @ Y) / (within @ within)
    assert found.contrasts @ coefficients == pytest.approx([expected])


def test_interacting_factors_give_an_equal_average_or_a_difference_of_differences():
    notes = []
    found = design("drug * time", notes=notes)
    assert estimates(found) == pytest.approx([(effect(LATE) + effect(~LATE)) / 2])
    assert "averaged equally over the levels of 'time'" in notes[0]
    for formula in ["drug:time + drug + time", "drug:time", "drug:time + drug + donor"]:
        found = design(formula)
        assert found.contrast_names == ["(treated - vehicle):(late - early)"]
        assert estimates(found) == pytest.approx([effect(LATE) - effect(~LATE)])
    found = design("drug:batch + drug + batch", [("z", "y")])
    y, z = (COLUMNS["batch"] == level for level in "yz")
    assert estimates(found) == pytest.approx([effect(z) - effect(y)])


def test_a_factor_and_a_number_give_what_separate_lines_do():
    one, other = (np.polyfit(AGE[rows], Y[rows], 1) for rows in (TREATED, ~TREATED))
    assert estimates(design("drug * age")) == pytest.approx([np.polyval(one - other, AGE.mean())])
    assert estimates(design("age * drug")) == pytest.approx([(one[0] + other[0]) / 2])
    assert estimates(design("drug:age + drug + age")) == pytest.approx([one[0] - other[0]])


def test_doses_are_a_slope_unless_they_are_made_a_factor():
    notes, dose = [], COLUMNS["dose"]
    found = design("dose", notes=notes)
    assert found.contrast_names == ["dose"]
    assert estimates(found) == pytest.approx([np.polyfit(dose, Y, 1)[0]])
    assert "C(dose)" in notes[0]
    assert design("C(dose)").contrast_names == ["5 - 0", "10 - 0"]
    found = design("dose", [("10.0", "5")])
    assert estimates(found) == pytest.approx([Y[dose == 10].mean() - Y[dose == 5].mean()])


def test_codes_and_redundancy_are_noted_and_quantities_stay_slopes():
    notes, codes = [], COLUMNS["donor"]
    design("drug + donor + batch", notes=notes)
    assert "I(donor)" in notes[0]
    assert "Dropped batch[y] and batch[z]" in notes[1]
    for term in ["I(donor)", "day", "donor_age"]:
        assert design(f"drug + {term}", day=codes, donor_age=codes + 40).matrix.shape == (12, 3)


def test_a_power_has_the_terms_of_the_product():
    high, crossed = design("(drug + time + age)**99"), design("drug * time * age")
    assert sorted(high.coefficients) == sorted(crossed.coefficients)
    assert design("(drug + time + age)^2").matrix.shape == (12, 7)


@pytest.mark.parametrize(
    ("formula", "contrasts", "message"),
    [
        ("time + drug + batch", None, "'time' is confounded with 'batch', so"),
        ("time:batch", None, "'time' and 'batch' are confounded"),
        ("drug * donor", None, "no residual degrees of freedom"),
        ("drug + dnor", None, "Did you mean 'donor'"),
        ("drug", [("treatd", "vehicle")], "Did you mean 'treated'"),
        ("drug", [("Treated", "treated")], "twice"),
        ("age", [("old", "young")], "is a number"),
        ("drug + stray", None, "sample s11 has 'old' in the column 'stray'"),
        ("drug + gap", None, "no value for 1 sample: s11"),
        ("drug + same", None, "'x' for every sample"),
        ("log(dose)", None, "s0 has '0' .* no log"),
        ("drug + (1|donor)", None, "no random effects"),
        ("y ~ drug", None, "nothing before"),
        ("drug + print(age)", None, "cannot use"),
        ("drug + {1 + 1}", None, "no column"),
        ("drug +", None, "Cannot read"),
        ("~ 1", None, "Cannot read"),
        ("sample * donor * batch * C(age) * drug", None, "combinations of levels"),
    ],
)
def test_a_bad_design_is_refused_with_its_cause(formula, contrasts, message):
    with pytest.raises(DataError, match=message):
        design(formula, contrasts, stray=[*AGE[1:], "old"], gap=[*AGE[1:], None], same=["x"] * 12)


def test_ages_typed_with_their_unit_are_not_a_factor():
    with pytest.raises(DataError, match=f"s0 has '{AGE[0]:.0f} y' in the column 'age'"):
        design("drug + age", age=[f"{age:.0f} y" for age in AGE])


def test_only_the_contrasts_asked_for_need_be_estimable():
    assert design("batch + time", [("z", "y")]).contrast_names == ["z - y"]


def test_contrasts_may_be_written_in_several_ways():
    for one in [("A", "B"), "A, B", ["A,B"], [["A", "B"], "A,B"]]:
        assert contrast_pairs(one) == (("A", "B"),)
    for two in [[("A", "B"), ("C", "B")], ["A,B", "C,B"]]:
        assert contrast_pairs(two) == (("A", "B"), ("C", "B"))
    assert contrast_pairs((10, 0)) == (("10", "0"),)
    for bad in ["A", "A,A", "A,", ["A", "B", "C"], 3]:
        with pytest.raises(DataError, match="two different conditions"):
            contrast_pairs(bad)


def test_least_squares_gives_limmas_fold_changes(external):
    values = pd.read_csv(external("expression/bladder.csv.gz"), index_col=0)
    limma = pd.read_csv(external("expression/bladder_limma.csv.gz"), index_col=0)
    sheet = sheet_of(pd.read_csv(external("expression/bladder_samples.csv")), list(values))
    found = design_of(sheet, "~ cancer + batch", [("Cancer", "Normal")], [])
    (changes,) = estimates(found, values.loc[limma.index, sheet["sample"]].to_numpy().T)
    np.testing.assert_allclose(changes, limma["logFC"], atol=1e-4)


PIECES = [*COLUMNS, *"+-*:/()^`~01 .|,'\n", "**99", "C(", "log(", "(drug-drug)", "*age", "+dose"]


@st.composite
def mutated(draw):
    text = draw(st.sampled_from(["drug + donor", "~ drug*time + log(age)", "(drug+batch+age)**2"]))
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.sampled_from(PIECES)) + text[at + draw(st.integers(0, 1)) :]
    return text


SOUND = st.recursive(
    st.sampled_from(list(COLUMNS)),
    lambda part: st.tuples(part, st.sampled_from("+-*:/"), part).map(lambda p: f"({''.join(p)})"),
    max_leaves=6,
)


@settings(max_examples=300)
@given(mutated() | SOUND)
@example("(drug+time+age)**99")
@example("((drug*time*age*dose*batch)**99)**99")
@example("(drug-drug)/age")
@example("(" * 400 + "drug" + ")" * 400)
def test_any_formula_quickly_gives_a_sound_design_or_a_data_error(formula):
    import formulaic  # noqa: F401  (not to be timed)

    start = time.process_time()
    try:
        found = design(formula)
    except DataError:
        found = None
    assert time.process_time() - start < 3
    if found is not None:
        assert np.linalg.matrix_rank(found.matrix) == len(found.coefficients) < 12
        assert (found.matrix[:, 0] == 1).all()
        assert found.contrasts.any(axis=1).all()
