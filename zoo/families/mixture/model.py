"""Mixtures of multivariate t distributions after a Box-Cox transformation (Lo 2009, chapter 3)."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, override

import numpy as np

from zoo.common.chunks import thin_indices
from zoo.common.errors import DataError, require_count, require_count_or_auto, suggestion, unknown
from zoo.common.words import counted, listing
from zoo.core.model import Model
from zoo.families.mixture.data import MixtureData, prepare
from zoo.families.mixture.estimate import (
    LONG_EVENTS,
    MixtureEstimate,
    Search,
    estimate,
    with_merges,
)
from zoo.families.mixture.fitting.sharing import (
    SIGNED_LAMBDA_RANGE,
)
from zoo.families.mixture.likelihood.scaling import Scaling, robust_sd
from zoo.families.mixture.outliers import OutlierRule
from zoo.families.mixture.results import MixtureFit, MixturePosterior
from zoo.families.mixture.template import Template, estimate_from
from zoo.inference.priors import Prior
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.mixture.sampler import MixtureSampler


@dataclass(frozen=True, kw_only=True, repr=False)
class TMixture(Model[MixtureData, MixtureFit, MixturePosterior]):
    """Cluster events by a mixture of multivariate t distributions after a Box-Cox transformation.

    Which populations do these events form, and which does each belong to? The transformation takes
    up skew, and the t's tails take up outliers. `fit` finds the maximum likelihood, and `sample`
    the posterior at the chosen k.

    The data have a row for each event and a numeric column for each channel: a DataFrame, a mapping
    of columns or an array. `zoo.read` gives such a table from an FCS file. Events with a missing
    value are left out, and counted.

    Parameters
    ----------
    k : int or sequence of int, default 1 to 8
        The number of components. Of several, the smallest within 10 of the best `criterion` is
        chosen.
    columns : sequence of str, optional
        The channels to model, 100 at most. By default, every numeric column but time, event
        numbers and a cytometer's other bookkeeping.
    nu : float or {"inf", "shared", "each"}, default 4
        The degrees of freedom: fixed, "inf" for normal components, or estimated for all the
        components together or for each.
    boxcox : float or {"none", "shared", "each"}, default "shared"
        The power lambda: fixed, no transformation, or estimated for all the components together or
        for each.
    criterion : {"bic", "icl"}, default "bic"
        How k is chosen. ICL favours well-separated clusters.
    merge : int or "auto", optional
        Merge overlapping components, by entropy, into so many populations; "auto" chooses how many.
    template : MixtureFit or MixturePosterior, optional
        A reference sample's result, which gives k, the channels, lambda, nu, the populations and
        the priors. Clusters keep its numbers, and `fit` finds the posterior mode.
    template_strength : float, default 0.1
        What the template's priors are worth, as a share of this sample's events.
    pile : int or None, default 10
        Events on a channel's minimum or maximum are set aside if at least this many sit there.
        None keeps them.
    outlier_quantile : float, default 0.9
        An event outside this quantile region of its cluster is an outlier.
    outlier_u : float, optional
        If given, an event whose weight u is below this is an outlier instead. At squared
        Mahalanobis distance d in p channels, u = (nu + p) / (nu + d).
    outlier_z : float, default 0
        An event whose probability of membership is below this is an outlier too.
    starts : int, optional
        The number of short runs of EM. By default 24 to 200, the more the smaller the data.
    max_iterations : int, default 2000
        The most steps in one run of the optimiser.
    priors : mapping of str to Prior, optional
        Replacements for "weights", "location", "sd", "lambda" or "nu"; with a template, for
        "weights", "shift" or "stretch". The defaults scale with the data.

    See Also
    --------
    Gating : A sequence of mixtures, applied to many samples.

    Notes
    -----
    A result numbers its clusters from 1, the largest first. Besides `summary`, `report`, `save`,
    `simulate` and `parameters`, it offers:

    - `table()` and `predict(data)`: each event's `cluster`, `probability`, `outlier`,
      `uncertainty` and `u`; after merging, also `population` and `population_probability`.
    - `clusters()`, `populations()`, `selection()` and `merging()`: tables of the clusters, the
      merged populations, the scores of each k, and the merges.
    - `memberships()`, `density(points)` and `with_outliers(...)`.
    - `plot(kind)`: "scatter", "events", "contour", "image", "density", "heatmap", "bic", "entropy"
      or "uncertainty".

    References
    ----------
    Lo, C. H. (2009). Statistical Methods for High Throughput Genomics. PhD thesis, University of
    British Columbia. Chapter 3.

    Lo, K., Brinkman, R. R. and Gottardo, R. (2008). Automated gating of flow cytometry data via
    robust model-based clustering. Cytometry Part A, 73A(4), 321-332.

    Examples
    --------
    >>> import zoo
    >>> cells = zoo.datasets.load("gvhd_pos")
    >>> fit = zoo.TMixture(k=2, columns=["CD4", "CD3"]).fit(cells, seed=1)
    >>> fit.clusters()[["weight", "CD4", "CD3"]].round({"weight": 2, "CD4": 0, "CD3": 0})
             weight    CD4    CD3
    cluster
    1           0.9  283.0  175.0
    2           0.1  125.0  228.0
    >>> list(fit.table())
    ['cluster', 'probability', 'outlier', 'uncertainty', 'u']
    """

    family = "mixture"
    title = "t mixture with Box-Cox transformation"
    reference = "Lo 2009, chapter 3"

    data_type = MixtureData
    estimate_type = MixtureEstimate
    fit_type = MixtureFit
    posterior_type = MixturePosterior

    k: int | Sequence[int] = (1, 2, 3, 4, 5, 6, 7, 8)
    columns: Sequence[str] | None = None
    nu: float | str = 4.0
    boxcox: float | str | None = "shared"
    criterion: str = "bic"
    merge: int | str | None = None
    template: Any = field(default=None, hash=False)
    template_strength: float = 0.1
    pile: int | None = 10
    outlier_quantile: float = 0.9
    outlier_u: float | None = None
    outlier_z: float = 0.0
    starts: int | None = None
    max_iterations: int = 2000

    def __post_init__(self) -> None:
        super().__post_init__()
        ks: list[Any] = (
            list(self.k)
            if isinstance(self.k, Iterable) and not isinstance(self.k, str)
            else [self.k]
        )
        for k in ks or [self.k]:
            require_count("k", k)
        ks = sorted({int(k) for k in ks})
        self.set_option("k", ks[0] if len(ks) == 1 else tuple(ks))
        if self.columns is not None:
            self.set_option("columns", _names(self.columns))
        self.set_option(
            "nu", _number_or_word("nu", self.nu, ["inf", "shared", "each"], (0, math.inf))
        )
        boxcox = "none" if self.boxcox is None else self.boxcox
        self.set_option(
            "boxcox", _number_or_word("boxcox", boxcox, ["none", "shared", "each"], (-10, 10))
        )
        if self.criterion not in ("bic", "icl"):
            raise unknown("criterion", self.criterion, ["bic", "icl"])
        require_count("max_iterations", self.max_iterations)
        for name in ("pile", "starts"):
            if getattr(self, name) is not None:
                require_count(name, getattr(self, name), least=2 if name == "pile" else 1)
        require_count_or_auto("merge", self.merge)
        if self.merge not in (None, "auto") and int(self.merge) > max(self._ks):
            raise DataError(f"merge = {self.merge} needs a k at least as large.")
        if self.template is not None:
            self._follow(Template.of(self.template))
        self.outlier_rule.require_valid(normal=self.nu == "inf")

    def _follow(self, template: Template) -> None:
        """Take the options that a template decides."""
        self.set_option("template", template)
        if not (isinstance(self.template_strength, Real) and 0 <= self.template_strength < 1e6):
            raise DataError(f"template_strength must be 0 or more, not {self.template_strength!r}.")
        settled = template.options | {"columns": tuple(template.options["columns"]), "merge": None}
        for name, value in settled.items():
            if getattr(self, name) not in (value, getattr(TMixture, name)):
                raise DataError(f"The template decides {name}. Set it when you fit the template.")
            self.set_option(name, value)

    @override
    def declare(self, data: MixtureData) -> pm.Model:
        from zoo.families.mixture.declaration import declare

        if not isinstance(self.k, int):
            raise DataError("A PyMC model needs one k. Fit first, then give the k that was chosen.")
        return declare(data, self.k, self.priors_for(data), Search.of(self, data), self.template)

    @override
    def default_priors(self, data: MixtureData) -> dict[str, Prior]:
        if self.template:
            return self.template.priors(data.n_used, self.template_strength)
        search = Search.of(self, data)
        scaling = Scaling.of(data.values, search.transformed)
        y = scaling.transform(data.values[:: max(1, data.n_used // 20_000)], search.lam.value)
        width = np.maximum(robust_sd(y), 1e-6)
        reach = np.maximum(3 * width, np.ptp(y, axis=0) / 2)
        priors = {
            "weights": Prior("Dirichlet", a=np.full(max(self._ks), 2.0)),
            "location": Prior("Normal", mu=np.median(y, axis=0), sigma=reach),
            "sd": Prior("LogNormal", mu=np.log(width / 2), sigma=1),
        }
        if search.lam.free:
            priors["lambda"] = Prior("Normal", mu=0.5, sigma=1)
            if search.lam.bounds == SIGNED_LAMBDA_RANGE:
                priors["lambda"] = Prior("Gamma", alpha=3, beta=3)
        if search.nu.free:
            priors["nu"] = Prior("Gamma", alpha=2, beta=0.1)  # Juarez and Steel 2010
        return priors

    @override
    def prepare(self, table: Table) -> MixtureData:
        data = prepare(table, self.columns, self.pile)
        n, p = data.values.shape
        most = math.inf if self.template else n // (p + 1)
        if min(self._ks) > most:
            raise DataError(
                f"{counted(n, 'event')} are too few for {min(self._ks)} components in "
                f"{counted(p, 'channel')}: each needs {p + 1}. Lower k to {most} or less."
            )
        notes = list(data.notes)
        if too_large := [k for k in self._ks if k > most]:
            notes.append(f"Skipped k = {listing(too_large)}: there are too few events.")
        if self.transformed and (zeros := int((data.values == 0).sum())):
            notes.append(
                f"Took {counted(zeros, 'exact zero')} to be half the smallest other magnitude in "
                "the channel, since the Box-Cox density is not finite at 0."
            )
        lam = Search.of(self, data).lam
        if not lam.free and np.min(lam.value) <= 0 and (data.values < 0).any():
            column = data.columns[(data.values < 0).any(axis=0).argmax()]
            raise DataError(
                f"Column {column!r} has negative values, which need a positive boxcox, not "
                f"{np.min(lam.value):g}."
            )
        return replace(data, notes=notes)

    @override
    def estimate(self, data: MixtureData, rng: np.random.Generator) -> MixtureEstimate:
        if self.template:
            priors, defaults = self.priors_for(data), self.default_priors(data)
            if not all(priors[name].is_like(prior) for name, prior in defaults.items()):
                raise DataError("With a template, a prior may change its numbers but not its kind.")
            return estimate_from(self.template, data.values, priors, self.max_iterations)
        ks = [k for k in self._ks if k * (len(data.columns) + 1) <= data.n_used]
        found = estimate(data.values, ks, self.criterion, Search.of(self, data), rng)
        if self.merge is None:
            return found
        scaling = Scaling(found.origin, found.unit, found.zero, self.transformed)
        sample = scaling.events(data.values[thin_indices(data.n_used, LONG_EVENTS)])
        return with_merges(found, sample, data.n_used, self.merge)

    @override
    def sampler(self, fit: MixtureFit) -> MixtureSampler:
        from zoo.families.mixture.sampler import MixtureSampler, TemplateSampler

        kind = TemplateSampler if self.template else MixtureSampler
        return kind(fit.with_fields(model=replace(self, k=fit.k, merge=None)))

    @override
    def to_options(self) -> dict[str, Any]:
        return super().to_options() | {"template": self.template and vars(self.template)}

    @property
    def _ks(self) -> Sequence[int]:
        return [self.k] if isinstance(self.k, int) else self.k

    @property
    def transformed(self) -> bool:
        """Whether there is a Box-Cox transformation. With lambda fixed at 1 there is none."""
        return self.boxcox not in ("none", 1.0)

    @property
    def outlier_rule(self) -> OutlierRule:
        """The three outlier options together."""
        return OutlierRule(self.outlier_quantile, self.outlier_u, self.outlier_z)


def cluster_numbers(text: str) -> list[int]:
    """Parse the values of k from text such as `3`, `1-8` or `2,4,6`."""
    numbers: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*(\d{1,4})\s*(?:[-:]\s*(\d{1,4})\s*)?", part)
        span = range(int(ends[1]), int(ends[2] or ends[1]) + 1) if ends else range(0)
        if not span:
            raise DataError(f"k takes a number or a rising range, as 3 or 1-8, not {text!r}.")
        numbers += span
    return numbers


def _names(columns: Any) -> tuple[str, ...]:
    if not isinstance(columns, Iterable):
        raise DataError(f"columns must be a list of names, not {columns!r}.")
    names = (columns,) if isinstance(columns, str) else tuple(map(str, columns))
    if not names:
        raise DataError("columns is empty. Name at least one, or leave it out for all.")
    for name in names:
        if names.count(name) > 1:
            raise DataError(f"columns has {name!r} more than once. Name each channel once.")
    return names


def _number_or_word(
    name: str, value: Any, words: list[str], limits: tuple[float, float]
) -> float | str:
    if str(value) in words:
        return str(value)
    try:
        number = float(value) if isinstance(value, Real | str) else math.nan
    except ValueError:
        number = math.nan
    if isinstance(value, bool) or not limits[0] < number < limits[1]:
        numbers = "a positive number" if limits[0] == 0 else "a number between {} and {}"
        choices = listing([numbers.format(*limits), *map(repr, words)], "or")
        hint = suggestion(str(value).lower(), words)
        raise DataError(f"{name} must be {choices}, not {value!r}.{hint}")
    return number
