"""The part of a family's checked data that the core relies on."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from zoo.common.errors import DataError
from zoo.common.types import Array
from zoo.core.compat import DATA_HOOKS, alias_hooks


@dataclass(frozen=True, kw_only=True, eq=False)
class Data(ABC):
    """A table once a family has checked it. Its fields are saved with every result."""

    unit: ClassVar[str]  # what cross-validation leaves out: an event, a patient

    source: str
    dropped: dict[str, int] = field(default_factory=dict)  # reason -> number of rows
    notes: list[str] = field(default_factory=list)  # what was changed or assumed

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        alias_hooks(cls, DATA_HOOKS)

    @property
    @abstractmethod
    def n_used(self) -> int:
        """The number of rows that enter the likelihood."""

    @property
    @abstractmethod
    def units(self) -> Array:
        """The labels of the units that have a pointwise log-likelihood."""

    @abstractmethod
    def observed(self) -> tuple[Sequence[str], Array]:
        """The names of the modelled columns, and the rows used, as the user gave them."""

    @property
    def sample_size(self) -> int:
        """The n of BIC."""
        return self.n_used

    def strata_and_groups(self) -> tuple[Array, Array | None]:
        """Each unit's stratum, to be spread over the folds, and any group that must stay whole."""
        return np.zeros(len(self.units), dtype=int), None

    def without(self, held: Array) -> Self:
        """The data to learn from while the units that this mask marks are held out."""
        raise DataError(f"A {self.unit} cannot be held out.")

    def drop_units(self, held: Array, *by_unit: str) -> Self:
        """Without those units in the fields named, each of which has a row for each or is None."""
        kept: dict[str, Any] = {
            name: values[~held] for name in by_unit if (values := getattr(self, name)) is not None
        }
        return replace(self, **kept)

    def fingerprint(self) -> str:
        """A digest that two results share if their likelihoods are of the same observations."""
        columns = np.asarray(self.observed()[1], dtype=float).T + 0.0  # -0.0 becomes 0.0
        digests = sorted(hashlib.sha256(column.tobytes()).digest() for column in columns)
        return hashlib.sha256(b"".join(digests)).hexdigest()


alias_hooks(Data, DATA_HOOKS)
