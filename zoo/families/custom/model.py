"""The place of a user's PyMC model among the families, so that its results save and load."""

from dataclasses import dataclass
from typing import Any, NoReturn

from zoo.common.errors import DataError
from zoo.core.model import Model
from zoo.families.custom.data import Observations
from zoo.families.custom.results import BestDraw, CustomFit, CustomPosterior


def _refuse(*arguments: Any, **named: Any) -> NoReturn:
    raise DataError(
        "A result of zoo.sample keeps the draws, not the PyMC model. Build that again, and pass "
        "it to zoo.sample."
    )


@dataclass(frozen=True, kw_only=True, repr=False)
class Custom(Model[Observations, CustomFit, CustomPosterior], register=False):
    """A record of the PyMC model that was sampled. `extends` is the zoo model that it came from."""

    family = "pymc"
    title = "A model declared in PyMC"
    reference = "The user's own declaration"

    data_type = Observations
    estimate_type = BestDraw
    fit_type = CustomFit
    posterior_type = CustomPosterior

    extends: str | None = None

    prepare = estimate = default_priors = declare = sampler = _refuse
