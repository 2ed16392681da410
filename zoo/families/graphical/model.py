"""Conditional Gaussian graphical models (Saldanha 1998, chapters 2 and 3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from zoo.classification.model import ClassifierModel
from zoo.common.errors import DataError, choose, require_fraction
from zoo.common.threads import serial_blas
from zoo.common.types import Array
from zoo.families.graphical.data import Records
from zoo.families.graphical.fitting import Estimate, estimate, learn
from zoo.families.graphical.posterior import GraphicalPosterior
from zoo.families.graphical.results import GraphicalFit
from zoo.families.graphical.roles import records_for
from zoo.families.graphical.selection import CRITERIA
from zoo.families.graphical.variables import Variables
from zoo.inference.priors import Prior, replace_priors
from zoo.tables.table import Table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.families.graphical.sampler import GraphicalSampler


@dataclass(frozen=True, kw_only=True, repr=False)
class ConditionalGaussian(ClassifierModel[Records, GraphicalFit, GraphicalPosterior]):
    """Which of these discrete and continuous measurements depend on which?

    Options
    -------
    discrete, continuous : the variables. Those that a formula names need not be listed. With no
        formula or graph, the columns of a kind that is not listed are guessed.
    log : whether to model the continuous variables' natural logs, or the variables to log.
    model : Edwards's formula, or a key of `SHORTHANDS`. By default, the saturated model or the
        largest simpler one that the data allow.
    graph : the edges to keep, as pairs of names or a NetworkX graph.
    homogeneous : whether all cells have one covariance matrix.
    select : choose edges by "chi2", "aic", "bic" or "nic".
    direction : "backward" from the model, or "forward" towards it.
    significance : of the tests of "chi2".
    protect : the edges that selection keeps.
    remedy : for a likelihood with no maximum, "map" or "kernel".
    prior_size : the cases that the prior of "map" is worth.
    bandwidth : of "kernel", from 0.5 (uniform) to 1 (none); by default, cross-validated.
    target : the discrete variable to predict. Rows in which it is empty are allocated.
    plug_in : whether to treat the estimates as true; the default rule is predictive.
    class_priors, costs, doubt, together : as for `Discriminant`.
    level : of the intervals.
    priors : replacements for the posterior's "discrete", "linear", "quadratic" or "pivot".
    """

    family = "graphical"
    title = "Conditional Gaussian graphical model"
    reference = "Saldanha 1998, chapters 1 to 3"

    data_type = Records
    estimate_type = Estimate
    fit_type = GraphicalFit
    posterior_type = GraphicalPosterior

    discrete: Sequence[str] | None = None
    continuous: Sequence[str] | None = None
    log: bool | Sequence[str] = False
    model: str | None = None
    graph: Any = None
    homogeneous: bool = False
    select: str | None = None
    direction: str = "backward"
    significance: float = 0.05
    protect: Any = None
    remedy: str | None = None
    prior_size: float = 1.0
    bandwidth: float | None = None
    plug_in: bool = False
    level: float = 0.95

    def __post_init__(self) -> None:
        super().__post_init__()
        for kind in ("discrete", "continuous"):  # an empty list says that there is none
            names = getattr(self, kind)
            self.set_option(
                kind,
                None
                if names is None
                else tuple(map(str, [names] if isinstance(names, str) else names)),
            )
        self.set_labels(*(() if isinstance(self.log, bool) else ("log",)))
        for option in ("graph", "protect"):
            self.set_option(option, _as_edges(option, getattr(self, option)))
        if not isinstance(self.model, str | None):
            raise DataError("model must be a formula, such as 'A/AX,Y/XY'. Give edges as `graph`.")
        choose("direction", self.direction, dict.fromkeys(["backward", "forward"]))
        for option, known in [("select", CRITERIA), ("remedy", ["map", "kernel"])]:
            if getattr(self, option) is not None:
                choose(f"choice of {option}", getattr(self, option), dict.fromkeys(known))
        require_fraction("significance", self.significance)
        require_fraction("level", self.level)
        if not (isinstance(self.prior_size, Real) and 0 < self.prior_size < np.inf):
            raise DataError(f"prior_size must be above 0, not {self.prior_size!r}.")
        if self.bandwidth is not None and not (
            self.remedy == "kernel"
            and isinstance(self.bandwidth, Real)
            and 0.5 <= self.bandwidth <= 1
        ):
            raise DataError("bandwidth goes with the remedy 'kernel', and lies from 0.5 to 1.")

    def declare(self, data: Records) -> pm.Model:
        from zoo.families.graphical.declaration import declare

        variables, theta = self._variables(data)
        return declare(variables, replace_priors(variables.priors(theta), self.priors), data)

    def default_priors(self, data: Records) -> dict[str, Prior]:
        variables, theta = self._variables(data)
        return variables.priors(theta)

    def _variables(self, data: Records) -> tuple[Variables, Array]:
        """Those of the formula that the fast path settles on, and its estimate."""
        with serial_blas():
            solution = learn(self, data).solution
        return Variables(solution.expansion), solution.theta

    def sampler(self, fit: GraphicalFit) -> GraphicalSampler:
        from zoo.families.graphical.sampler import GraphicalSampler

        return GraphicalSampler(fit)

    def prepare(self, table: Table) -> Records:
        data = records_for(self, table)
        if self.target:
            j = data.discrete.index(table.find_all([self.target])[0])
            self.check_decisions(data.levels[j], np.bincount(data.codes[:, j]))
        return data

    def estimate(self, data: Records, rng: np.random.Generator | None = None) -> Estimate:
        with serial_blas():
            return estimate(self, data)


def _as_edges(option: str, edges: Any) -> tuple[str, ...] | None:
    """Pairs of names, or a graph, in the notation of formulas."""
    if edges is None:
        return None
    try:
        items = [edges] if isinstance(edges, str) else list(getattr(edges, "edges", edges))
        return tuple(
            e if isinstance(e, str) else ":".join(f"`{str(n).replace('`', '``')}`" for n in e)
            for e in items
        )
    except TypeError:
        raise DataError(f"{option} must list edges, such as [('smoke', 'low')].") from None
