"""A consensus from raters who err (Dawid and Skene 1979; Kirby 1990, section 10.2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, override

import numpy as np

from zoo.common.errors import DataError, require_count, require_fraction
from zoo.common.words import counted
from zoo.core.model import Model
from zoo.families.raters.data import MOST_CATEGORIES, Ratings, read_ratings, require_comparable
from zoo.families.raters.estimate import Rates, maximise
from zoo.families.raters.results import RatersFit, RatersPosterior
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.raters.sampler import RatersSampler

RANDOM_STARTS = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class DawidSkene(Model[Ratings, RatersFit, RatersPosterior]):
    """Dawid and Skene's latent class model of raters who err.

    Estimates each item's true class and each rater's error rates, with no gold standard. The data
    have a row for each rating (item, rater, rating), or a row for each item and a column for each
    rater. Labels can be anything, and ratings can be missing or repeated. Raters are taken to err
    independently, given the class.

    Parameters
    ----------
    classes : int, optional
        The number of true classes. By default, one for each category of rating. With any other
        number, they are called 1, 2, ... in order of mean rating.
    item, rater, rating : str, optional
        Those columns, where their headings are not the usual ones.
    columns : sequence of str, optional
        The raters' columns, in a table with one for each. By default, all but the item's.
    starts : int, optional
        The number of runs of EM, of which the best is kept. By default there is one, from the
        vote shares, or 20 random ones if the classes are not the categories.
    level : float, default 0.95
        The probability of the intervals.
    priors : mapping of str to Prior, optional
        Replacements for the Dirichlet priors of "prevalence" or "confusion". Only the posterior
        uses them.

    Notes
    -----
    `fit` and `sample` give results with the same methods. `table()` has a row for each item, with
    its `consensus`, `p_<class>` for every class and its number of `ratings`; `predict(data)` gives
    that for new items. `prevalence()`, `error_rates()` and `confusion()` give estimates with
    intervals, and `identifiability` says whether the ratings determine them. `plot(kind)` draws
    "error_rates" or "consensus". There are also `summary()`, `report(path)`, `simulate()` and
    `save(path)`.

    References
    ----------
    Dawid, A. P. and Skene, A. M. (1979). Maximum likelihood estimation of observer error-rates
    using the EM algorithm. Applied Statistics, 28, 20-28.

    Kirby, S. (1990). Statistical Discrimination in the Automation of Cytogenetics and Cytology.
    PhD thesis, University of Edinburgh. Section 10.2.

    Examples
    --------
    >>> import zoo
    >>> ratings = zoo.simulated_smears(306, seed=1)[["A", "B", "C", "D"]]
    >>> fit = zoo.DawidSkene().fit(ratings, seed=1)
    >>> fit.error_rates().loc["A"].round(2)
               correct  estimate  lower  upper
    class
    abnormal  abnormal      0.34   0.26   0.44
    normal      normal      0.07   0.03   0.13
    """

    family = "raters"
    title = "Consensus of raters"
    reference = "Kirby 1990, section 10.2"

    data_type = Ratings
    estimate_type = Rates
    fit_type = RatersFit
    posterior_type = RatersPosterior

    classes: int | None = None
    item: str | None = None
    rater: str | None = None
    rating: str | None = None
    columns: Sequence[str] | None = None
    starts: int | None = None
    level: float = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        self.set_labels("columns")
        require_fraction("level", self.level)
        if self.classes is not None:
            require_count("classes", self.classes, least=2)
        if self.starts is not None:
            require_count("starts", self.starts)
        if self.columns and (self.rater or self.rating):
            raise DataError(
                "Give `columns` for a table with a column per rater, or `rater` and `rating` for "
                "one with a row per rating, but not both."
            )

    @override
    def declare(self, data: Ratings) -> pm.Model:
        from zoo.families.raters.declaration import declare

        return declare(data, self.classes, self.priors_for(data))

    @override
    def default_priors(self, data: Ratings) -> dict[str, Prior]:
        # Where the classes are the categories, raters are expected to do better than chance.
        classes, size = len(data.class_names(self.classes)), len(data.categories)
        a = np.ones((classes, size))
        if classes == size:
            a = np.where(np.eye(size), 3, min(1, 2 / (size - 1)))
        return {
            "prevalence": Prior("Dirichlet", a=np.ones(classes)),
            "confusion": Prior("Dirichlet", a=a),
        }

    @override
    def prepare(self, table: Table) -> Ratings:
        data = read_ratings(table, self)
        require_comparable(data)
        if self.classes and self.classes > (most := min(data.sample_size, MOST_CATEGORIES)):
            raise DataError(
                f"{self.classes:,} classes are too many for {counted(data.sample_size, 'item')}. "
                f"Ask for at most {most}."
            )
        return data

    @override
    def estimate(self, data: Ratings, rng: np.random.Generator) -> Rates:
        classes = len(data.class_names(self.classes))
        starts = self.starts or (1 if classes == len(data.categories) else RANDOM_STARTS)
        return maximise(data, classes, starts, rng)

    @override
    def sampler(self, fit: RatersFit) -> RatersSampler:
        from zoo.families.raters.sampler import RatersSampler

        return RatersSampler(fit)
