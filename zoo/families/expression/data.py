"""A matrix of genes by samples, checked."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, override

import numpy as np

from zoo.common.errors import DataError, fold
from zoo.common.types import Array
from zoo.common.words import counted, listing
from zoo.core.data import Data
from zoo.families.expression.design import Design, patterns_of
from zoo.tables.labels import levels_of
from zoo.tables.table import TEXT, Table, is_identifier

SCALES = {"raw": None, "log2": np.log(2), "ln": 1.0}  # what turns a logged value into a natural log
FEWEST_GENES, FEW_GENES = 10, 100
LARGEST_LOG = 32  # no scanner reads an intensity of 2^32
SURELY_RAW = 150  # nor any instrument one of 2^150
_GENE = re.compile(
    r"(gene|probe|entrez|ensembl|feature|transcript|id|symbol)"
    r"([ _.]?(s|set|gene|id|ref|name|symbol|no|number))*"
)


@dataclass(frozen=True, kw_only=True, eq=False)
class Genes(Data):
    """An expression matrix with its samples' conditions, and the rows that can be modelled."""

    unit = "gene"

    values: Array  # (genes, samples) as given, with the rows that are not used
    used: Array
    labels: Array
    label_name: str
    samples: list[str]
    conditions: list[str]
    condition: Array
    patterns: Array
    scale: str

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
        """Natural logs (samples, genes used), with NaN where a value is missing."""
        used = self.values.T if self.used.all() else self.values.T.compress(self.used, axis=1)
        return to_logs(np.ascontiguousarray(used), self.scale)

    @cached_property
    def log_jacobians(self) -> Array:
        """Each gene's log Jacobian, from natural logs to its values as given."""
        factor = SCALES[self.scale]
        return np.nansum(-self.logs if factor is None else np.log(factor) + 0 * self.logs, axis=0)

    @override
    def observed(self) -> tuple[Sequence[str], Array]:
        return self.samples, self.values[self.used]

    @override
    def without(self, held: Array) -> Self:
        used = self.used.copy()
        used[self.used] = ~held
        return replace(self, used=used)


def to_logs(values: Array, scale: str) -> Array:
    """Convert values on one of the `SCALES` to natural logs."""
    factor = SCALES[scale]
    return np.log(values) if factor is None else values * factor


def from_logs(logs: Array, scale: str) -> Array:
    """Convert natural logs to values on one of the `SCALES`."""
    factor = SCALES[scale]
    return np.exp(logs.clip(-700, 700)) if factor is None else logs / factor


def read_genes(
    table: Table,
    groups: Sequence[str] | Mapping[str, str] | None,
    columns: Sequence[str] | None,
    scale: str | None,
    patterns: Sequence[str] | None,
) -> Genes:
    """Check a table with a row for each gene. The other arguments are `Expression`'s options."""
    notes = list(table.notes)
    wanted = columns or (list(groups) if isinstance(groups, Mapping) else ())
    table = with_gene_names(table, wanted)
    samples = table.find_all(wanted) or table.numeric_columns(notes)
    conditions, condition = _conditions(groups, samples, table.source, notes)
    values = np.array([table.numbers(name) for name in samples]).T
    scale = _scale(values, scale, notes)
    used, dropped = usable_rows(values, scale, table.index)
    if used.sum() < FEWEST_GENES:
        reasons = "".join(f" Left out {counted(n, 'row')} {why}." for why, n in dropped.items())
        raise DataError(
            f"{table.source} has {counted(int(used.sum()), 'usable gene')}, and the models learn "
            f"from at least {FEWEST_GENES}. Give a row for each gene and a column for each "
            f"sample.{reasons}"
        )
    data = Genes(
        source=table.source,
        dropped=dropped,
        notes=notes,
        values=values,
        used=used,
        labels=table.index,
        label_name=table.index_name or "gene",
        samples=samples,
        conditions=conditions,
        condition=condition,
        patterns=patterns_of(patterns, conditions, notes),
        scale=scale,
    )
    notes += _remarks(data)
    return data


def with_gene_names(table: Table, samples: Sequence[str]) -> Table:
    """Take the column that names the genes, repeated or not, as the row labels."""
    if table.annotations is not None:  # an AnnData has a row for each sample
        return table.transposed()
    if table.has_names or table.anonymous:
        return table
    first, head, taken = next(iter(table.columns)), table.take(slice(1000)), set(map(fold, samples))
    free = [name for name in table.columns if fold(name) not in taken]
    words = [
        name for name in free if not head.holds_numbers(name) and (head.text(name) != "").any()
    ]
    headed = [name for name in free if _GENE.fullmatch(fold(name)) or is_identifier(name)]
    found = [name for name in (*headed, *words) if name == first] + headed + words
    return table.indexed_by(found[0]) if found else table


def usable_rows(values: Array, scale: str, labels: Array) -> tuple[Array, dict[str, int]]:
    """Mark the rows of (genes, samples) that can be modelled, and count the others by reason."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    flaws = {
        "with an intensity of zero or less": (low <= 0) & (scale == "raw"),
        "with fewer than two values": np.isfinite(values).sum(axis=1) < 2,
        "whose values are all the same": low == high,
    }
    used, dropped = np.ones(len(values), dtype=bool), {}
    for why, flawed in flaws.items():
        if (rows := used & flawed).any():
            dropped[f"{why} ({listing(labels[rows])})"] = int(rows.sum())
        used &= ~flawed
    return used, dropped


def _conditions(
    groups: Sequence[str] | Mapping[str, str] | None,
    samples: list[str],
    source: str,
    notes: list[str],
) -> tuple[list[str], Array]:
    """List the conditions in the order in which they are first named, and find each sample's."""
    if isinstance(groups, Mapping):
        sheet = {fold(sample): group for sample, group in groups.items()}
        groups = [groups.get(sample, sheet.get(fold(sample), "")) for sample in samples]
    if groups is None or len(groups) != len(samples):
        given = f"{len(groups)} are given" if groups else "none is given"
        raise DataError(
            f"Each sample needs a group, such as --groups a,a,b,b. {source} has "
            f"{counted(len(samples), 'sample')} ({listing(samples, most=12)}), and {given}. "
            "`columns` chooses among them."
        )
    names, condition = levels_of(
        Table({"groups": np.array(groups, dtype=TEXT)}, np.arange(len(groups))), "groups", notes
    )
    if (condition < 0).any():
        raise DataError(
            f"There is no group for the sample {listing(np.compress(condition < 0, samples))}."
        )
    if len(names) < 2:
        raise DataError(
            f"All samples are in the group {names[0]!r}. Change needs two groups or more."
        )
    order = list(dict.fromkeys(condition.tolist()))
    return [names[c] for c in order], np.argsort(order)[condition]


def _scale(values: Array, stated: str | None, notes: list[str]) -> str:
    present = values[np.isfinite(values)] if np.isnan(values).any() else values.ravel(order="K")
    if present.size == 0:
        raise DataError("The samples' columns hold no values.")
    top = max(present.max(), -present.min())
    scale = stated or ("log2" if top <= LARGEST_LOG else "raw")
    if stated is None:
        notes.append(
            f"Took the values to be {scale}, as the largest is {top:,.4g}. State it with `scale`."
        )
    elif scale != "raw" and top > SURELY_RAW:
        raise DataError(
            f"The values look like raw intensities (up to {top:,.0f}), but the scale is given as "
            f"{scale}. Give the scale as raw."
        )
    return scale


def _remarks(data: Genes) -> list[str]:
    logs, remarks = data.logs, []
    absent = np.isnan(logs)
    for empty in np.flatnonzero(absent.all(axis=1)).tolist():
        raise DataError(
            f"The sample {data.samples[empty]!r} has no values. Leave it out with `columns`."
        )
    if absent.any():
        remarks.append(
            f"{counted(int(absent.any(axis=0).sum()), 'gene has', 'genes have')} missing values; "
            "the values present are used."
        )
    if data.labels.dtype.kind == "T" or data.label_name != "gene":
        names = data.labels.tolist()
        if len(set(names)) < len(names):
            repeated = [name for name, times in Counter(names).items() if times > 1]
            remarks.append(
                f"Some names are on several rows ({listing(repeated)}); each row is a gene of its "
                "own."
            )
    if data.n_used < FEW_GENES:
        remarks.append(
            f"With only {data.n_used} genes, the shared distributions are poorly known: prefer the "
            "posterior."
        )
    return remarks
