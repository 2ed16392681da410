"""A matrix of genes by samples, checked."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, override

import numpy as np

from zoo.common.types import Array
from zoo.core.data import Data
from zoo.families.expression.design import Design
from zoo.families.expression.linear.detection import Detection
from zoo.families.expression.normalisation import Normalisation
from zoo.families.expression.scales import from_logs, log_slopes, to_logs
from zoo.tables.design import LinearDesign
from zoo.tables.table import TEXT


@dataclass(frozen=True, kw_only=True, eq=False)
class Genes(Data):
    """An expression matrix with its samples' design, and the rows that can be modelled."""

    unit = "gene"

    values: Array  # (genes, samples) as given, with the rows that are not used; NaN if missing
    used: Array
    labels: Array
    label_name: str
    samples: list[str]
    conditions: list[str]  # with a formula, its first term's levels, or a number's two halves
    condition: Array
    patterns: Array
    scale: str
    scale_from_format: bool = False  # as when the table is MaxQuant's
    formula: LinearDesign | None = None
    normalisation: Normalisation | None = None
    detection: Detection | None = None  # if values are missing because they were faint
    annotation_names: list[str] = field(default_factory=list)
    annotations: Array | None = None  # (annotation, genes), text
    set_aside: list[str] = field(default_factory=list)  # the reasons in `dropped` that lose nothing

    @property
    @override
    def n_used(self) -> int:
        return int(self.used.sum())

    @cached_property
    @override
    def units(self) -> Array:
        """The genes' names, with a number after any that is repeated."""
        names, seen = self.labels[self.used].tolist(), Counter[object]()
        if len(set(names)) == len(names):
            return self.labels[self.used]
        for row, name in enumerate(names):
            seen[name] += 1
            names[row] = f"{name} ({seen[name]})" if seen[name] > 1 else str(name)
        return np.array(names, dtype=TEXT)

    @cached_property
    def design(self) -> Design:
        """The conditions and their patterns of equality."""
        return Design(self.conditions, self.condition, self.patterns)

    @cached_property
    def logs(self) -> Array:
        """Normalised natural logs (samples, genes used), with NaN where a value is missing."""
        return self.to_logs(self.values if self.used.all() else self.values[self.used])

    @cached_property
    def log_jacobians(self) -> Array:
        """Each gene's log Jacobian, from natural logs to its values as given."""
        total = np.zeros(self.n_used)
        for sample in self.values.T:
            values = sample[self.used]
            total += np.where(np.isnan(values), 0, log_slopes(values, self.scale, np))
        return total

    def to_logs(self, values: Array) -> Array:
        """Convert values as given (genes, samples) to normalised natural logs (samples, genes)."""
        logs = to_logs(np.ascontiguousarray(values.T), self.scale)
        return self.normalisation.apply(logs) if self.normalisation else logs

    def from_logs(self, logs: Array) -> Array:
        """Undo `to_logs`."""
        return from_logs(
            self.normalisation.undo(logs) if self.normalisation else logs, self.scale
        ).T

    @override
    def observed(self) -> tuple[Sequence[str], Array]:
        return self.samples, self.values[self.used]

    @override
    def without(self, held: Array) -> Self:
        used = self.used.copy()
        used[self.used] = ~held
        return replace(self, used=used)

    @override
    def fingerprint(self) -> str:
        """Digest the values, and mark a likelihood that is not simply their density."""
        marks = {
            "and absences": self.detection is not None,
            "by quantiles": self.normalisation and self.normalisation.quantiles is not None,
            "by contrast": self.formula and len(self.formula.contrasts) > 1,
        }
        return " ".join([super().fingerprint(), *(mark for mark in marks if marks[mark])])
