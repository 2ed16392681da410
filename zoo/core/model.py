"""A model: options, and two ways from data to an answer."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from zoo.common.errors import ConvergenceWarning, DataError, require_count
from zoo.core.compat import MODEL_HOOKS, alias_hooks
from zoo.core.data import Data
from zoo.inference.priors import Prior, replace_priors
from zoo.tables.table import Table, as_table

if TYPE_CHECKING:
    import pymc as pm

    from zoo.core.posterior import Posterior
    from zoo.core.results import Fit, Result
    from zoo.inference.sampler import Sampler


@dataclass(frozen=True, kw_only=True, repr=False)
class Model[D: Data, F: Fit[Any, Any, Any], P: Posterior[Any]](ABC):
    """The options of one family's model. It is immutable and holds no data."""

    family: ClassVar[str]
    title: ClassVar[str]
    reference: ClassVar[str]
    registry: ClassVar[dict[str, type[Model[Any, Any, Any]]]] = {}

    data_type: ClassVar[type[Data]]
    estimate_type: ClassVar[type[Any]]
    fit_type: ClassVar[type[Any]]
    posterior_type: ClassVar[type[Any]]

    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        alias_hooks(cls, MODEL_HOOKS)
        if "family" in vars(cls):
            Model.registry[cls.family] = cls

    def __post_init__(self) -> None:
        if not isinstance(self.priors, Mapping) or not all(
            isinstance(prior, Prior) for prior in self.priors.values()
        ):
            hint = " For the classes' shares, use class_priors." * hasattr(self, "class_priors")
            raise DataError(f"priors must map names to zoo.Prior('Normal', ...) or the like.{hint}")
        self.set_option("priors", dict(self.priors))

    def __repr__(self) -> str:
        default = vars(type(self)())
        changed = [f"{key}={value!r}" for key, value in vars(self).items() if value != default[key]]
        return f"{type(self).__name__}({', '.join(changed)})"

    def fit(self, data: Any, *, seed: int | None = None) -> F:
        """Estimate by the fast path. Without a seed, one is drawn and kept in the result."""
        return _announce(self.fit_quietly(data, seed))

    def sample(
        self,
        data: Any,
        *,
        method: str = "auto",
        draws: int | None = None,
        tune: int | None = None,
        chains: int = 4,
        target_accept: float | None = None,
        seed: int | None = None,
        progress: bool = True,
    ) -> P:
        """Draw from the posterior, starting from the fast path.

        A conjugate posterior is drawn exactly, unless `method` is "nuts". "laplace" is a quick
        approximation, whose verdict says whether it can be trusted.
        `draws` and `tune` are per chain; they and `target_accept` default to what suits the
        family. Progress goes to standard error.
        """
        from zoo.inference.sampling import Settings, sample

        settings = Settings(draws, tune, chains, target_accept, progress, method)
        fit = self.fit_quietly(data, seed)
        posterior: P = self.posterior_type(fit, sample(self.sampler(fit), settings))
        return _announce(posterior)

    def pymc(self, data: Any) -> pm.Model:
        """The model on these data as a plain `pm.Model`, to inspect or extend."""
        return self.declare(self.checked(data))

    def fit_quietly(self, data: Any, seed: int | None) -> F:
        if seed is None:
            seed = int(np.random.default_rng().integers(2**31))
        require_count("seed", seed, least=0)
        prepared = self.checked(data)
        if self.priors:
            self.priors_for(prepared)  # a misnamed prior is refused before any work
        estimate = self.estimate(prepared, np.random.default_rng(seed))
        return self.fit_type(self, prepared, estimate, int(seed))

    def checked(self, data: Any) -> D:
        return data if isinstance(data, self.data_type) else self.prepare(as_table(data))  # type: ignore[return-value]

    def priors_for(self, data: D) -> dict[str, Prior]:
        return replace_priors(self.default_priors(data), self.priors)

    def set_option(self, option: str, value: object) -> None:
        """Put an option in its standard form, during `__post_init__`."""
        object.__setattr__(self, option, value)

    def set_labels(self, *options: str) -> None:
        """Put options that list labels, if they are given, in their standard form."""
        for option in options:
            if (names := getattr(self, option)) is not None:
                several = isinstance(names, Iterable) and not isinstance(names, str)
                self.set_option(option, tuple(map(str, names if several else [names])))
                if not getattr(self, option):
                    raise DataError(f"{option} is empty. Name at least one, or leave it out.")

    def to_options(self) -> dict[str, Any]:
        """The options as JSON values."""
        options = {option.name: getattr(self, option.name) for option in fields(self)}
        return options | {"priors": {name: vars(prior) for name, prior in self.priors.items()}}

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        saved = options["priors"].items()
        priors = {name: Prior(p["distribution"], **p["arguments"]) for name, p in saved}
        return cls(**options | {"priors": priors})

    @abstractmethod
    def prepare(self, table: Table) -> D:
        """Check the table and keep what the model uses."""

    @abstractmethod
    def estimate(self, data: D, rng: np.random.Generator) -> Any:
        """Run the fast path, which never imports PyMC."""

    @abstractmethod
    def default_priors(self, data: D) -> dict[str, Prior]:
        """The priors by name, scaled to the data."""

    @abstractmethod
    def declare(self, data: D) -> pm.Model:
        """The model in PyMC."""

    @abstractmethod
    def sampler(self, fit: F) -> Sampler[F]:
        """What the sampler needs."""


alias_hooks(Model, MODEL_HOOKS)


def _announce[R: Result](result: R) -> R:
    if not result.converged:
        warnings.warn(result.verdict, ConvergenceWarning, stacklevel=3)
    return result
