"""Every result says how far it can be trusted, in one form."""

import json
from pathlib import Path

import pytest

import zoo
from tests.contract.case import FAMILIES, fit_of

SAVED = Path(__file__).parents[1] / "saved" / "v1"
ORDER = ["pass", "caution", "fail"]


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("kind", ["fit", "posterior"])
def test_a_result_saved_before_assessments_has_one_that_its_summary_leads_with(family, kind):
    result = zoo.load(SAVED / f"{family}-{kind}.nc")
    found = json.loads(json.dumps(result.to_dict()))["assessment"]
    assert found == result.assessment
    assert all(list(check) == ["name", "status", "message"] for check in found["checks"])
    assert all(check["message"].endswith((".", "?")) for check in found["checks"])
    assert found["status"] == max((check["status"] for check in found["checks"]), key=ORDER.index)
    assert result.summary().split("\n\n")[1].startswith(f"Assessment: {found['status']}")
    assert {check.message for check in result.assessment.concerns} <= set(result.warnings)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_data_the_computation_and_the_fit_are_all_checked_and_named_on_the_card(family):
    fit = fit_of(family)
    groups = [fit.data_checks(), fit.computation_checks(), fit.fit_checks()]
    assert all(groups)
    card = (Path(__file__).parents[2] / "models" / family / "README.md").read_text(encoding="utf-8")
    own = {check.name for group in groups for check in group} - {"rows used", "convergence"}
    assert [name for name in own if f"`{name}`" not in card] == []
