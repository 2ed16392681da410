"""A consensus from raters who err (Dawid and Skene 1979; Kirby 1990, section 10.2)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.common.errors import DataError, require_count, require_fraction
from zoo.common.types import Array
from zoo.common.words import counted
from zoo.core.model import Model
from zoo.families.raters.data import MOST_CATEGORIES, Ratings, read_ratings, require_comparable
from zoo.families.raters.estimate import Rates, maximise
from zoo.families.raters.results import RatersFit, RatersPosterior
from zoo.families.raters.simulate import draw_ratings
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.raters.sampler import RatersSampler

RANDOM_STARTS = 20


@dataclass(frozen=True, kw_only=True, repr=False)
class DawidSkene(Model[Ratings, RatersFit, RatersPosterior]):
    """What is each item's true class, and how often does each rater err, with no gold standard?

    The data have a row for each rating (item, rater, rating), or a column for each rater.

    Options
    -------
    classes : the number of true classes; by default, one for each category of rating.
    item, rater, rating : those columns, where their headings are not the usual ones.
    columns : the raters' columns, in a table with one for each; by default, all but the item's.
    starts : runs of EM. By default there is one, from the vote shares, or 20 random ones if the
        classes are not the categories.
    level : of the intervals.
    priors : replacements for "prevalence" or "confusion". Only the posterior uses them.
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

    def declare(self, data: Ratings) -> pm.Model:
        import pymc as pm

        priors, raters = self.priors_for(data), data.padded(data.rater)
        coords = self._coords(data) | {"item": data.units.tolist(), "turn": range(raters.shape[1])}
        with pm.Model(coords=coords) as model:
            prevalence = priors["prevalence"].declare("prevalence", dims="class")
            confusion = priors["confusion"].declare("confusion", dims=("rater", "class", "rating"))
            pm.CustomDist(
                "ratings",
                prevalence,
                confusion,
                raters,
                logp=_log_chance,
                random=_random,
                signature="(j),(k,j,l),(t)->(t)",
                dtype="int64",
                observed=data.padded(data.rating),
                dims=("item", "turn"),
            )
        return model

    def default_priors(self, data: Ratings) -> dict[str, Prior]:
        """Where the classes are the categories, raters are expected to do better than chance."""
        classes, size = len(self._classes(data)), len(data.categories)
        a = np.ones((classes, size))
        if classes == size:
            a = np.where(np.eye(size), 3, min(1, 2 / (size - 1)))
        return {
            "prevalence": Prior("Dirichlet", a=np.ones(classes)),
            "confusion": Prior("Dirichlet", a=a),
        }

    def prepare(self, table: Table) -> Ratings:
        data = read_ratings(table, self)
        require_comparable(data)
        if self.classes and self.classes > (most := min(data.sample_size, MOST_CATEGORIES)):
            raise DataError(
                f"{self.classes:,} classes are too many for {counted(data.sample_size, 'item')}. "
                f"Ask for at most {most}."
            )
        return data

    def estimate(self, data: Ratings, rng: np.random.Generator) -> Rates:
        classes = len(self._classes(data))
        starts = self.starts or (1 if classes == len(data.categories) else RANDOM_STARTS)
        return maximise(data, classes, starts, rng)

    def sampler(self, fit: RatersFit) -> RatersSampler:
        from zoo.families.raters.sampler import RatersSampler

        return RatersSampler(fit)

    def _classes(self, data: Ratings) -> list[str]:
        if self.classes is None or self.classes == len(data.categories):
            return data.categories
        return [str(j + 1) for j in range(self.classes)]

    def _coords(self, data: Ratings) -> dict[str, Any]:
        return {"rater": data.raters, "class": self._classes(data), "rating": data.categories}


def _log_chance(ratings: Any, prevalence: Any, confusion: Any, raters: Any) -> Any:
    """Of each item's ratings, with its class summed out (10.4). A rater of -1 pads a row."""
    import pytensor.tensor as pt

    logs = pt.log(confusion.reshape(confusion.shape[-3:]))[raters, :, ratings]
    given_class = pt.where((raters >= 0)[..., None], logs, 0).sum(axis=-2)
    return pt.logsumexp(pt.log(prevalence) + given_class, axis=-1)


def _random(
    prevalence: Array, confusion: Array, raters: Array, rng: np.random.Generator, size: Any
) -> Array:
    item, confusion = np.indices(raters.shape)[0], confusion.reshape(confusion.shape[-3:])
    return np.where(raters >= 0, draw_ratings(prevalence.ravel(), confusion, item, raters, rng), -1)
